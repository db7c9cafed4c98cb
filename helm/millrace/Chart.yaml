apiVersion: v2
name: millrace
description: A workflow engine for shell scripts, on Postgres, safe under crashes
type: application
version: 0.1.0
appVersion: 0.1.0
kubeVersion: ">=1.25.0-0"
keywords: [workflow, scheduler, cron, shell]
