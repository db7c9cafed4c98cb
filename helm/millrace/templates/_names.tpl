{{/* Short enough for every suffix, a pool's name included. */}}
{{- define "millrace.name" -}}
{{- $usual := contains "millrace" .Release.Name | ternary .Release.Name (printf "%s-millrace" .Release.Name) -}}
{{- $name := .Values.fullnameOverride | default $usual -}}
{{- if gt (len $name) 35 -}}
{{- printf "%s-%s" (trunc 28 $name | trimSuffix "-") (sha256sum $name | trunc 6) -}}
{{- else -}}
{{- $name -}}
{{- end -}}
{{- end -}}

{{- define "millrace.releaseSelector" -}}
app.kubernetes.io/name: millrace
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end -}}

{{/* Takes root, component and perhaps pool. */}}
{{- define "millrace.selector" -}}
{{ include "millrace.releaseSelector" .root }}
app.kubernetes.io/component: {{ .component }}
{{- with .pool }}
millrace/pool: {{ . | quote }}
{{- end }}
{{- end -}}

{{- define "millrace.labels" -}}
{{ include "millrace.releaseSelector" . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
helm.sh/chart: {{ printf "millrace-%s" .Chart.Version | replace "+" "_" }}
{{- end -}}

{{/* An object's name, namespace and labels. Takes the root and a suffix. */}}
{{- define "millrace.metadata" -}}
{{- $root := first . -}}
name: {{ include "millrace.name" $root }}{{ with last . }}-{{ . }}{{ end }}
namespace: {{ $root.Release.Namespace | quote }}
labels:
  {{- include "millrace.labels" $root | nindent 2 }}
{{- end -}}

{{- define "millrace.authSecret" -}}
{{ .Values.auth.existingSecret | default (printf "%s-auth" (include "millrace.name" .)) }}
{{- end -}}

{{/* What the Prometheus Operator calls the job of our PodMonitor. */}}
{{- define "millrace.job" -}}
{{ .Release.Namespace }}/{{ include "millrace.name" . }}
{{- end -}}

{{/* A ConfigMap's key for a path, which may hold characters that a key may not. */}}
{{- define "millrace.fileKey" -}}
{{ regexReplaceAll "[^A-Za-z0-9_.-]" (base .) "_" | trunc 200 }}-{{ sha256sum . | trunc 8 }}
{{- end -}}
