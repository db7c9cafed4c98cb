#!/usr/bin/env bash
# The second stage is made from what the first one found. Input: {"folder": "/var/log/nginx"}, optional.
source ./api.sh

[[ -z $MAXQ_FAILED_STAGE ]] || exit 0

case $MAXQ_COMPLETED_STAGE in
  "")
    get "" | jq --arg samples "$PWD/logs" '{stage: "discover", final: false, steps: [
      {id: "find", name: "find_logs", env: {FOLDER: (.input.folder // $samples)}}]}'
    ;;
  discover)
    get "/fields?stepId=find" | jq '
      [.fields[0].fields.files | to_entries[] | {id: "count-\(.key + 1)", name: "count", maxRetries: 2, env: {FILE: .value}}]
      | {stage: "analyse", final: true, steps: (. + [{id: "report", name: "report", dependsOn: map(.id)}])}'
    ;;
esac | send POST /steps
