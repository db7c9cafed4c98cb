{{- /* What values.schema.json cannot say in plain words. */ -}}
{{- with .Values.flows -}}
{{- if gt (list .existingClaim .files .existingConfigMap .git.repo | compact | len) 1 -}}
{{- fail "flows come from one place: set only one of flows.existingClaim, flows.files, flows.existingConfigMap and flows.git.repo" -}}
{{- end -}}
{{- end -}}
{{- with (.Values.storage).s3 -}}
{{- if and .url $.Values.storage.existingClaim -}}
{{- fail "files are stored in one place: set only one of storage.existingClaim and storage.s3.url" -}}
{{- end -}}
{{- if and (or .endpoint .region .existingSecret) (not .url) -}}
{{- fail "the values under storage.s3 need storage.s3.url" -}}
{{- end -}}
{{- end -}}
{{- if and .Values.ingress.enabled (not .Values.ingress.host) -}}
{{- fail "ingress.enabled needs ingress.host" -}}
{{- end -}}
{{- $isScraped := .Values.monitoring.podMonitor.enabled -}}
{{- if and .Values.monitoring.prometheusRule.enabled (not $isScraped) -}}
{{- fail "monitoring.prometheusRule needs monitoring.podMonitor.enabled, since the alerts read its job" -}}
{{- end -}}
{{- range $name, $pool := include "millrace.pools" . | fromYaml -}}
{{- with $pool.autoscaling -}}
{{- if and (ne .metric "none") (gt (int .minReplicas) (int .maxReplicas)) -}}
{{- fail (printf "the pool %s has autoscaling.minReplicas above its maxReplicas" $name) -}}
{{- end -}}
{{- if and (eq .metric "cpu") (or (not .minReplicas) (not (dig "resources" "requests" "cpu" "" $pool))) -}}
{{- fail (printf "the pool %s scales on cpu, which needs resources.requests.cpu and a minReplicas of 1 or more" $name) -}}
{{- end -}}
{{- if and (eq .metric "queue") (or (not .prometheusUrl) (not (or .query $isScraped))) -}}
{{- fail (printf "the pool %s scales on the queue, which needs autoscaling.prometheusUrl, and monitoring.podMonitor.enabled or autoscaling.query" $name) -}}
{{- end -}}
{{- end -}}
{{- end -}}
