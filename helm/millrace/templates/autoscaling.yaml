{{- range $pool, $own := include "millrace.pools" . | fromYaml }}
{{- $suffix := printf "worker-%s" $pool }}
{{- $target := printf "%s-%s" (include "millrace.name" $) $suffix }}
{{- with $own.autoscaling }}
{{- if eq .metric "cpu" }}
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  {{- include "millrace.metadata" (list $ $suffix) | nindent 2 }}
spec:
  scaleTargetRef: { apiVersion: apps/v1, kind: Deployment, name: {{ $target }} }
  minReplicas: {{ .minReplicas }}
  maxReplicas: {{ .maxReplicas }}
  metrics:
    - type: Resource
      resource:
        name: cpu
        target: { type: Utilization, averageUtilization: {{ .cpuPercent }} }
{{- else if eq .metric "queue" }}
{{- $job := include "millrace.job" $ }}
{{- /* With the depth alone, a pool that is just keeping up would be scaled down. */}}
{{- $busy := printf "(sum(millrace_worker_slots_busy{job=%q, pool=%q}) or vector(0))" $job $pool }}
---
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata:
  {{- include "millrace.metadata" (list $ $suffix) | nindent 2 }}
spec:
  scaleTargetRef: { name: {{ $target }} }
  minReplicaCount: {{ .minReplicas }}
  maxReplicaCount: {{ .maxReplicas }}
  triggers:
    - type: prometheus
      metadata:
        serverAddress: {{ quote .prometheusUrl }}
        query: {{ .query | default (printf "max(millrace_queue_depth{job=%q}) + %s" $job $busy) | quote }}
        threshold: {{ quote $own.slots }}
        # No answer means that the database or the API is away, not that the workers are idle.
        ignoreNullValues: "false"
{{- end }}
{{- end }}
{{- end }}
