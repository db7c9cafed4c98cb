{{/* Takes the root and the parts of the image that differ. */}}
{{- define "millrace.image" -}}
{{- $root := first . -}}
{{- $image := mergeOverwrite (deepCopy $root.Values.image) (last . | default dict) -}}
image: {{ printf "%s:%s" $image.repository (include "millrace.text" ($image.tag | default $root.Chart.AppVersion)) | quote }}
imagePullPolicy: {{ $image.pullPolicy }}
{{- end -}}

{{- define "millrace.sharedSettings" -}}
{{- $name := include "millrace.name" . -}}
{{- with .Values.database }}
MILLRACE_DATABASE_CONNECTIONS: {{ .connections }}
{{- if .existingSecret }}
MILLRACE_DATABASE_URL:
  valueFrom:
    secretKeyRef: { name: {{ quote .existingSecret }}, key: {{ quote .key }} }
{{- else }}
MILLRACE_DATABASE_URL: postgres://millrace@{{ $name }}-postgres/millrace
PGPASSWORD:
  valueFrom:
    secretKeyRef: { name: {{ $name }}-postgres, key: password }
{{- end }}
{{- end }}
{{- if .Values.flows.git.repo }}
MILLRACE_FLOWS_ROOT: {{ printf "/flows/current/%s" .Values.flows.git.path | clean | quote }}
{{- end }}
{{- if .Values.baseConfig }}
MILLRACE_BASE_CONFIG: /etc/millrace/base.yaml
{{- end }}
{{- with .Values.queueLimits }}
MILLRACE_QUEUE_LIMITS: {{ include "millrace.pairs" . | quote }}
{{- end }}
{{- include "millrace.storageSettings" . }}
{{- end -}}

{{/*
The pod of an API or a worker. Takes root, component, pool, own (its values), settings (its variables), port
and graceSeconds.
*/}}
{{- define "millrace.pod" -}}
{{- $root := .root -}}
{{- $values := $root.Values -}}
{{- $name := include "millrace.name" $root -}}
{{- $flowsVolume := include "millrace.flowsVolume" $root -}}
{{- $storageClaim := include "millrace.storageClaim" $root -}}
metadata:
  labels:
    {{- merge (include "millrace.selector" . | fromYaml) .own.podLabels | toYaml | nindent 4 }}
  {{- with .own.podAnnotations }}
  annotations:
    {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  # Or a Service named millrace would set MILLRACE_PORT to an address.
  enableServiceLinks: false
  automountServiceAccountToken: {{ not (empty .own.serviceAccountName) }}
  terminationGracePeriodSeconds: {{ .graceSeconds }}
  securityContext:
    {{- toYaml $values.podSecurityContext | nindent 4 }}
  {{- range $key, $value := pick .own "serviceAccountName" "priorityClassName" "nodeSelector" "tolerations" "affinity" }}
  {{- if $value }}
  {{- dict $key $value | toYaml | nindent 2 }}
  {{- end }}
  {{- end }}
  {{- if not .own.affinity }}
  affinity:
    podAntiAffinity:
      preferredDuringSchedulingIgnoredDuringExecution:
        - weight: 50
          podAffinityTerm:
            topologyKey: kubernetes.io/hostname
            labelSelector:
              matchLabels:
                {{- include "millrace.selector" . | nindent 16 }}
  {{- end }}
  {{- with $values.imagePullSecrets }}
  imagePullSecrets:
    {{- toYaml . | nindent 4 }}
  {{- end }}
  {{- if or $values.flows.git.repo (not $values.database.existingSecret) }}
  initContainers:
    {{- if not $values.database.existingSecret }}
    # Millrace would exit, and Kubernetes would wait ever longer between tries.
    - name: wait-for-postgres
      {{- include "millrace.image" (list $root .own.image) | nindent 6 }}
      command: [timeout, "600", bash, -c, 'until (: </dev/tcp/{{ $name }}-postgres/5432) 2>/dev/null; do sleep 1; done']
      securityContext:
        {{- toYaml $values.securityContext | nindent 8 }}
      resources:
        {{- toYaml .own.resources | nindent 8 }}
    {{- end }}
    {{- if $values.flows.git.repo }}
    {{- include "millrace.gitSync" (dict "root" $root "once" true) | nindent 4 }}
    {{- end }}
  {{- end }}
  containers:
    - name: {{ .component }}
      {{- include "millrace.image" (list $root .own.image) | nindent 6 }}
      args: [{{ .component }}]
      env:
        {{- $shared := include "millrace.sharedSettings" $root | fromYaml }}
        {{- include "millrace.env" (list $shared .settings $values.env .own.env) | nindent 8 }}
      {{- with .own.envFrom }}
      envFrom:
        {{- toYaml . | nindent 8 }}
      {{- end }}
      ports:
        - {{ toJson .port }}
      # A migration comes before the port opens.
      startupProbe:
        httpGet: { path: /healthz, port: {{ .port.name }} }
        periodSeconds: 2
        timeoutSeconds: 2
        failureThreshold: 300
      # It does not depend on the database: a restart during an outage would end the steps that can outlast it.
      livenessProbe:
        httpGet: { path: /healthz, port: {{ .port.name }} }
        timeoutSeconds: 5
        failureThreshold: 6
      readinessProbe:
        httpGet: { path: /readyz, port: {{ .port.name }} }
        periodSeconds: 5
        timeoutSeconds: 5
      {{- if eq .component "api" }}
      # Requests keep coming until every node has heard that the pod is going.
      lifecycle:
        preStop:
          exec: { command: [sleep, "5"] }
      {{- end }}
      securityContext:
        {{- toYaml $values.securityContext | nindent 8 }}
      resources:
        {{- toYaml .own.resources | nindent 8 }}
      volumeMounts:
        - { name: data, mountPath: /data }
        - { name: tmp, mountPath: /tmp }
        - { name: home, mountPath: /home/node }
        {{- if $flowsVolume }}
        - { name: flows, mountPath: /flows, readOnly: {{ empty $values.flows.existingClaim }} }
        {{- end }}
        {{- if $storageClaim }}
        - { name: file-store, mountPath: /storage }
        {{- end }}
        {{- if $values.baseConfig }}
        - { name: base, mountPath: /etc/millrace, readOnly: true }
        {{- end }}
        {{- with .own.volumeMounts }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
    {{- if $values.flows.git.repo }}
    {{- include "millrace.gitSync" (dict "root" $root "once" false) | nindent 4 }}
    {{- end }}
  volumes:
    - {{ merge (dict "name" "data") (.own.dataVolume | default (dict "emptyDir" dict)) | toJson }}
    - { name: tmp, emptyDir: {} }
    - { name: home, emptyDir: {} }
    {{- with $flowsVolume }}
    {{- trim . | nindent 4 }}
    {{- end }}
    {{- with $storageClaim }}
    - { name: file-store, persistentVolumeClaim: { claimName: {{ quote . }} } }
    {{- end }}
    {{- if $values.baseConfig }}
    - { name: base, configMap: { name: {{ $name }}-base } }
    {{- end }}
    {{- with .own.volumes }}
    {{- toYaml . | nindent 4 }}
    {{- end }}
{{- end -}}

{{/* Takes root, component, pool, own and suffix. */}}
{{- define "millrace.disruptionBudget" -}}
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  {{- include "millrace.metadata" (list .root .suffix) | nindent 2 }}
spec:
  maxUnavailable: {{ .own.maxUnavailable }}
  selector:
    matchLabels:
      {{- include "millrace.selector" . | nindent 6 }}
{{- end -}}
