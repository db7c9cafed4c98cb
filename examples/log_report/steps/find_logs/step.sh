#!/usr/bin/env bash
source ../../api.sh

files=("$FOLDER"/*.log)
if [[ ! -f ${files[0]} ]]; then
  echo "there is no .log file in $FOLDER" >&2
  exit 1
fi
echo "found ${#files[@]} logs in $FOLDER"
jq -n '{files: $ARGS.positional}' --args "${files[@]}" | publish
