{{/* `helm upgrade --reuse-values` gives no `storage` to a release that is older than it. */}}
{{- define "millrace.storageClaim" -}}
{{ (.Values.storage).existingClaim | default "" }}
{{- end -}}

{{/* The variables that lead the API and every worker to one store. */}}
{{- define "millrace.storageSettings" -}}
{{- if include "millrace.storageClaim" . }}
MILLRACE_STORAGE_URL: file:///storage
{{- end }}
{{- with (.Values.storage).s3 }}
{{- range $name, $value := dict "MILLRACE_STORAGE_URL" .url "AWS_ENDPOINT_URL_S3" .endpoint "AWS_REGION" .region }}
{{- if $value }}
{{ $name }}: {{ quote $value }}
{{- end }}
{{- end }}
{{- with $secret := .existingSecret }}
{{- range list "AWS_ACCESS_KEY_ID" "AWS_SECRET_ACCESS_KEY" }}
{{ . }}:
  valueFrom:
    secretKeyRef: { name: {{ quote $secret }}, key: {{ . }} }
{{- end }}
{{- end }}
{{- end }}
{{- end -}}
