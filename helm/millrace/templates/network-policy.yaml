{{- with .Values.networkPolicy }}
{{- if .enabled }}
{{- $own := list (dict "podSelector" (dict "matchLabels" (include "millrace.releaseSelector" $ | fromYaml))) }}
{{- $rules := dict
  "api" (dict "port" "http" "from" (and .apiFrom (concat $own .apiFrom .metricsFrom)))
  "worker" (dict "port" "metrics" "from" .metricsFrom) }}
{{- if not $.Values.database.existingSecret }}
{{- $_ := set $rules "postgres" (dict "port" "postgres" "from" $own) }}
{{- end }}
{{- range $component, $rule := $rules }}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "millrace.metadata" (list $ $component) | nindent 2 }}
spec:
  podSelector:
    matchLabels:
      {{- include "millrace.selector" (dict "root" $ "component" $component) | nindent 6 }}
  policyTypes: [Ingress]
  ingress:
    - ports:
        - port: {{ $rule.port }}
      {{- with $rule.from }}
      from:
        {{- toYaml . | nindent 8 }}
      {{- end }}
{{- end }}
{{- end }}
{{- end }}
