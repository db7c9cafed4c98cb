{{- if not .Values.auth.existingSecret }}
---
apiVersion: v1
kind: Secret
metadata:
  {{- include "millrace.metadata" (list . "auth") | nindent 2 }}
type: kubernetes.io/basic-auth
data:
  username: {{ b64enc .Values.auth.username | quote }}
  password: {{ include "millrace.password" (dict "root" . "secret" (include "millrace.authSecret" .) "given" .Values.auth.password) | quote }}
{{- end }}
{{- if not .Values.database.existingSecret }}
{{- $secret := printf "%s-postgres" (include "millrace.name" .) }}
---
apiVersion: v1
kind: Secret
metadata:
  {{- include "millrace.metadata" (list . "postgres") | nindent 2 }}
  annotations:
    # The volume outlives an uninstall, and opens only with this password.
    helm.sh/resource-policy: keep
data:
  password: {{ include "millrace.password" (dict "root" . "secret" $secret "given" .Values.postgres.password) | quote }}
{{- end }}
