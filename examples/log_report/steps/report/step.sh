#!/usr/bin/env bash
source ../../api.sh

counts=$(get /fields | jq '[.fields[] | select(.stepName == "count").fields]')
jq -r '.[] | "\(.file): \(.errors) of \(.requests) requests failed"' <<<"$counts"
jq '{output: {requests: map(.requests) | add, errors: map(.errors) | add, worst: max_by(.errors).file}}' <<<"$counts" |
  send PATCH ""
