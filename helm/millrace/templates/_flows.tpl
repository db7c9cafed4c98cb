{{/* The volumes that flows need; none if they are in the image. */}}
{{- define "millrace.flowsVolume" -}}
{{- $name := include "millrace.name" . -}}
{{- with .Values.flows -}}
{{- if .existingClaim }}
- name: flows
  persistentVolumeClaim: { claimName: {{ quote .existingClaim }} }
{{- else if .files }}
- name: flows
  configMap:
    name: {{ $name }}-flows
    defaultMode: 365 # r-x, since some are scripts
    items:
      {{- range $path, $_ := .files }}
      - { key: {{ include "millrace.fileKey" $path | quote }}, path: {{ quote $path }} }
      {{- end }}
{{- else if .existingConfigMap }}
- name: flows
  configMap:
    name: {{ quote .existingConfigMap }}
    defaultMode: 365 # r-x, since some are scripts
    {{- with .items }}
    items:
      {{- toYaml . | nindent 6 }}
    {{- end }}
{{- else if .git.repo }}
- { name: flows, emptyDir: {} }
- { name: git-tmp, emptyDir: {} }
{{- with .git.sshSecret }}
- name: git-ssh
  secret:
    secretName: {{ quote . }}
    defaultMode: 288 # r-- for the owner and the group
{{- end }}
{{- end -}}
{{- end -}}
{{- end -}}

{{/* Takes root and once: the first checkout is made before Millrace starts. */}}
{{- define "millrace.gitSync" -}}
{{- $git := .root.Values.flows.git -}}
- name: {{ .once | ternary "git-clone" "git-sync" }}
  image: {{ quote $git.image }}
  args:
    - {{ printf "--repo=%s" $git.repo | quote }}
    - {{ printf "--ref=%s" $git.ref | quote }}
    - --root=/flows
    - --link=current
    - --stale-worktree-timeout={{ $git.keepCheckouts }}
    {{- if .once }}
    - --one-time
    {{- else }}
    - --period={{ $git.period }}
    # If it exited, the pod would not be ready for as long as the git server is away.
    - --max-failures=-1
    {{- end }}
  {{- with $git.envSecret }}
  envFrom:
    - secretRef: { name: {{ quote . }} }
  {{- end }}
  securityContext:
    {{- /* The image's own user: ssh needs one that is in /etc/passwd. */}}
    {{- merge (dict "runAsUser" 65533) .root.Values.securityContext | toYaml | nindent 4 }}
  resources:
    {{- toYaml $git.resources | nindent 4 }}
  volumeMounts:
    - { name: flows, mountPath: /flows }
    - { name: git-tmp, mountPath: /tmp }
    {{- if $git.sshSecret }}
    - { name: git-ssh, mountPath: /etc/git-secret, readOnly: true }
    {{- end }}
{{- end -}}
