{{- if not .Values.database.existingSecret }}
{{- $name := printf "%s-postgres" (include "millrace.name" .) }}
{{- $selector := include "millrace.selector" (dict "root" . "component" "postgres") }}
{{- $own := .Values.postgres }}
apiVersion: v1
kind: Service
metadata:
  {{- include "millrace.metadata" (list . "postgres") | nindent 2 }}
spec:
  clusterIP: None
  ports:
    - { name: postgres, port: 5432 }
  selector:
    {{- $selector | nindent 4 }}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  {{- include "millrace.metadata" (list . "postgres") | nindent 2 }}
spec:
  replicas: 1
  serviceName: {{ $name }}
  selector:
    matchLabels:
      {{- $selector | nindent 6 }}
  template:
    metadata:
      labels:
        {{- $selector | nindent 8 }}
    spec:
      enableServiceLinks: false
      automountServiceAccountToken: false
      securityContext:
        {{- merge (dict "runAsUser" $own.uid "runAsGroup" $own.uid "fsGroup" $own.uid) .Values.podSecurityContext | toYaml | nindent 8 }}
      {{- range $key, $value := dict "nodeSelector" $own.nodeSelector "tolerations" $own.tolerations "imagePullSecrets" .Values.imagePullSecrets }}
      {{- if $value }}
      {{- dict $key $value | toYaml | nindent 6 }}
      {{- end }}
      {{- end }}
      containers:
        - name: postgres
          image: {{ quote $own.image }}
          args: [postgres, -c, max_connections={{ $own.maxConnections }}]
          env:
            - { name: POSTGRES_USER, value: millrace }
            - name: POSTGRES_PASSWORD
              valueFrom:
                secretKeyRef: { name: {{ $name }}, key: password }
            # The default has the major version in it, so a newer image would start empty instead of refusing the old files.
            - { name: PGDATA, value: /var/lib/postgresql/millrace }
          ports:
            - { name: postgres, containerPort: 5432 }
          # Over TCP, since the server that runs during the first set-up has only a socket.
          readinessProbe:
            exec: { command: [pg_isready, --host=127.0.0.1, --username=millrace] }
            periodSeconds: 3
            timeoutSeconds: 5
          securityContext:
            {{- toYaml .Values.securityContext | nindent 12 }}
          resources:
            {{- toYaml $own.resources | nindent 12 }}
          volumeMounts:
            - { name: data, mountPath: /var/lib/postgresql }
            - { name: sockets, mountPath: /var/run/postgresql }
            - { name: tmp, mountPath: /tmp }
            - { name: shm, mountPath: /dev/shm }
      volumes:
        - { name: sockets, emptyDir: {} }
        - { name: tmp, emptyDir: {} }
        - { name: shm, emptyDir: { medium: Memory } }
  volumeClaimTemplates:
    - apiVersion: v1
      kind: PersistentVolumeClaim
      metadata: { name: data }
      spec:
        accessModes: [ReadWriteOnce]
        {{- with $own.storageClass }}
        storageClassName: {{ quote . }}
        {{- end }}
        resources:
          requests: { storage: {{ quote $own.storage }} }
{{- end }}
