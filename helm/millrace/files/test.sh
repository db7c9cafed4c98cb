#!/usr/bin/env bash
# What `helm test` runs. It is given API, USERNAME, PASSWORD and FLOW.
set -euo pipefail

ask() { curl -sS --fail-with-body --max-time 30 --user "$USERNAME:$PASSWORD" "${@:2}" "$API/api/v1$1"; }

if ! ask /workers | jq -e 'any(.workers[]; .status == "live" and .fault == null)' >/dev/null; then
  echo "The API does not answer, or no worker takes steps."
  exit 1
fi
echo "The API accepts the login, and a worker is live."

[[ $FLOW ]] || exit 0
if ! answer=$(ask "/flows/$(jq -rn 'env.FLOW | @uri')/runs" --data '{}'); then
  [[ $answer == *FLOW_NOT_FOUND* ]] || { echo "$answer" && exit 1; }
  echo "There is no flow named $FLOW, so none was run. Set testFlow to have one run."
  exit 0
fi

id=$(jq -r .id <<<"$answer")
until run=$(ask "/runs/$id") && jq -e .completedAt <<<"$run" >/dev/null; do sleep 1; done
echo "The run $id of $FLOW has $(jq -r .state <<<"$run")."
jq -e '.status == "completed"' <<<"$run" >/dev/null
