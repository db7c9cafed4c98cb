#!/usr/bin/env bash
# Millrace calls this when a run starts and after each stage. Each call posts what comes next.
set -euo pipefail

post() { curl -fsS -o /dev/null --data-binary "$1" "$MAXQ_API/runs/$MAXQ_RUN_ID/steps"; }

[[ -z $MAXQ_FAILED_STAGE ]] || exit 0

case $MAXQ_COMPLETED_STAGE in
  "") post '{"stage": "greeting", "final": false, "steps": [{"id": "greet", "name": "greet"}]}' ;;
  greeting) post '{"stage": "parting", "final": true, "steps": [{"id": "farewell", "name": "farewell"}]}' ;;
esac
