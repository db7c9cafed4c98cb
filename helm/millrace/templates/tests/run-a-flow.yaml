apiVersion: v1
kind: Pod
metadata:
  {{- include "millrace.metadata" (list . "test") | nindent 2 }}
  annotations:
    helm.sh/hook: test
    helm.sh/hook-delete-policy: before-hook-creation
spec:
  restartPolicy: Never
  activeDeadlineSeconds: 280
  enableServiceLinks: false
  automountServiceAccountToken: false
  securityContext:
    {{- toYaml .Values.podSecurityContext | nindent 4 }}
  {{- with .Values.imagePullSecrets }}
  imagePullSecrets:
    {{- toYaml . | nindent 4 }}
  {{- end }}
  containers:
    - name: test
      {{- include "millrace.image" (list . dict) | nindent 6 }}
      command:
        - bash
        - -c
        # Kubernetes reads $(NAME) as a variable of the container, and $$ as $.
        - {{ .Files.Get "files/test.sh" | replace "$" "$$" | toJson }}
      env:
        - { name: API, value: "http://{{ include "millrace.name" . }}:{{ .Values.service.port }}{{ .Values.basePath }}" }
        - { name: FLOW, value: {{ quote .Values.testFlow }} }
        {{- range list "username" "password" }}
        - name: {{ upper . }}
          valueFrom:
            secretKeyRef: { name: {{ include "millrace.authSecret" $ | quote }}, key: {{ . }} }
        {{- end }}
      securityContext:
        {{- toYaml .Values.securityContext | nindent 8 }}
      resources:
        requests: { cpu: 10m, memory: 32Mi }
      volumeMounts:
        - { name: tmp, mountPath: /tmp }
  volumes:
    - { name: tmp, emptyDir: {} }
