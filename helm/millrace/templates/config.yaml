{{- with .Values.baseConfig }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "millrace.metadata" (list $ "base") | nindent 2 }}
data:
  base.yaml: {{ toYaml . | toJson }}
{{- end }}
{{- with .Values.flows.files }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "millrace.metadata" (list $ "flows") | nindent 2 }}
data:
  {{- range $path, $content := . }}
  {{ include "millrace.fileKey" $path | quote }}: {{ toJson $content }}
  {{- end }}
{{- end }}
