{{- range $pool, $own := include "millrace.pools" . | fromYaml }}
{{- $suffix := printf "worker-%s" $pool }}
{{- $worker := dict "root" $ "component" "worker" "pool" $pool "suffix" $suffix "own" $own }}
{{- $_ := set $worker "port" (dict "name" "metrics" "containerPort" 3001) }}
{{- /* After draining, it needs time to end the steps that are left and hand them back. */}}
{{- $_ := set $worker "graceSeconds" (add $own.drainSeconds 20) }}
{{- $_ := set $worker "settings" (dict
  "MILLRACE_URL" (printf "http://%s-witness:3000%s" (include "millrace.name" $) $.Values.basePath)
  "MILLRACE_SLOTS" $own.slots
  "MILLRACE_LABELS" (include "millrace.pairs" $own.labels)
  "MILLRACE_DRAIN_MS" (mul $own.drainSeconds 1000)) }}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "millrace.metadata" (list $ $suffix) | nindent 2 }}
spec:
  {{- if eq $own.autoscaling.metric "none" }}
  replicas: {{ $own.replicas }}
  {{- end }}
  selector:
    matchLabels:
      {{- include "millrace.selector" $worker | nindent 6 }}
  template:
    {{- include "millrace.pod" $worker | nindent 4 }}
---
{{ include "millrace.disruptionBudget" $worker }}
{{- end }}
