#!/usr/bin/env bash
echo "Goodbye from run $MAXQ_RUN_ID."
