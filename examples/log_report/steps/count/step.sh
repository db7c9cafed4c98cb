#!/usr/bin/env bash
source ../../api.sh

# In the common log format, the status is the ninth word.
jq -Rn --arg file "${FILE##*/}" '[inputs | split(" ")[8] | tonumber?]
  | {file: $file, requests: length, errors: map(select(. >= 500)) | length}' "$FILE" | publish
