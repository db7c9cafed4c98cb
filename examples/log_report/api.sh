#!/usr/bin/env bash
# What this flow's scripts share.
set -euo pipefail

run_url=$MAXQ_API/runs/$MAXQ_RUN_ID

# get ROUTE, and send METHOD ROUTE with the body on standard input. Routes are below this run's.
get() { curl -fsS "$run_url$1"; }
send() { curl -fsS -o /dev/null -X "$1" --data-binary @- "$run_url$2"; }

# Publishes the JSON object on standard input as this step's fields.
publish() { jq '{fields: .}' | send POST "/steps/$MAXQ_STEP_ID/fields"; }
