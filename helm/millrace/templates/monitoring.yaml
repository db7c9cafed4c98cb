{{- with .Values.monitoring }}
{{- if .podMonitor.enabled }}
---
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  {{- merge (include "millrace.metadata" (list $ "") | fromYaml) (dict "labels" .labels) | toYaml | nindent 2 }}
spec:
  selector:
    matchLabels:
      {{- include "millrace.releaseSelector" $ | nindent 6 }}
  podMetricsEndpoints:
    - port: http
      interval: {{ .podMonitor.interval }}
      {{- with .podMonitor.tokenSecret }}
      authorization:
        credentials: { name: {{ quote . }}, key: token }
      {{- else }}
      basicAuth:
        username: { name: {{ include "millrace.authSecret" $ | quote }}, key: username }
        password: { name: {{ include "millrace.authSecret" $ | quote }}, key: password }
      {{- end }}
      relabelings:
        - { action: replace, targetLabel: role, replacement: api }
    - port: metrics
      interval: {{ .podMonitor.interval }}
      relabelings:
        - { action: replace, targetLabel: role, replacement: worker }
        - { action: replace, targetLabel: pool, sourceLabels: [__meta_kubernetes_pod_label_millrace_pool] }
{{- end }}
{{- if .prometheusRule.enabled }}
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  {{- merge (include "millrace.metadata" (list $ "") | fromYaml) (dict "labels" .labels) | toYaml | nindent 2 }}
spec:
  {{- $job := printf "job=%q" (include "millrace.job" $) }}
  {{- $.Files.Get "files/alerts.yml" | replace `job="millrace"` $job | fromYaml | toYaml | nindent 2 }}
{{- end }}
{{- end }}
