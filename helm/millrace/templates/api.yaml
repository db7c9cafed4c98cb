{{- define "millrace.apiSettings" -}}
MILLRACE_AUTH_USER:
  valueFrom:
    secretKeyRef: { name: {{ include "millrace.authSecret" . | quote }}, key: username }
MILLRACE_AUTH_PASSWORD:
  valueFrom:
    secretKeyRef: { name: {{ include "millrace.authSecret" . | quote }}, key: password }
{{- with .Values.basePath }}
MILLRACE_BASE_PATH: {{ quote . }}
{{- end }}
{{- end -}}

{{- $own := deepCopy .Values.api -}}
{{- if not .Values.auth.existingSecret -}}
{{- /* A new login restarts the pods, which read it only at their start. */ -}}
{{- $_ := set $own.podAnnotations "checksum/auth" (printf "%s %s" .Values.auth.username (sha256sum .Values.auth.password | trunc 4) | sha256sum) -}}
{{- end -}}
{{- $api := dict "root" . "component" "api" "suffix" "api" "own" $own "graceSeconds" 30 -}}
{{- $_ := set $api "port" (dict "name" "http" "containerPort" 3000) -}}
{{- $_ := set $api "settings" (include "millrace.apiSettings" . | fromYaml) -}}
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "millrace.metadata" (list . "api") | nindent 2 }}
spec:
  replicas: {{ .Values.api.replicas }}
  strategy:
    rollingUpdate: { maxUnavailable: 0, maxSurge: 1 }
  selector:
    matchLabels:
      {{- include "millrace.selector" $api | nindent 6 }}
  template:
    {{- include "millrace.pod" $api | nindent 4 }}
---
{{ include "millrace.disruptionBudget" $api }}
---
apiVersion: v1
kind: Service
metadata:
  {{- include "millrace.metadata" (list . "") | nindent 2 }}
  {{- with .Values.service.annotations }}
  annotations:
    {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  type: {{ .Values.service.type }}
  ports:
    - { name: http, port: {{ .Values.service.port }}, targetPort: http }
  selector:
    {{- include "millrace.selector" $api | nindent 4 }}
---
# A worker that has lost the database asks an API whether all have, which is just when no API is ready.
apiVersion: v1
kind: Service
metadata:
  {{- include "millrace.metadata" (list . "witness") | nindent 2 }}
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  ports:
    - { name: http, port: 3000, targetPort: http }
  selector:
    {{- include "millrace.selector" $api | nindent 4 }}
