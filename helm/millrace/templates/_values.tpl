{{/* Every pool, with the shared values filled in, as YAML. */}}
{{- define "millrace.pools" -}}
{{- $pools := dict -}}
{{- range $name, $own := .Values.workers.pools -}}
{{- if kindIs "map" $own -}}
{{- $_ := set $pools $name (mergeOverwrite (omit $.Values.workers "pools" | deepCopy) (deepCopy $own)) -}}
{{- /* A volume has one kind, so a pool's is not merged with the shared one. */ -}}
{{- with $own.dataVolume }}{{ $_ := set (get $pools $name) "dataVolume" . }}{{ end -}}
{{- end -}}
{{- end -}}
{{- toYaml $pools -}}
{{- end -}}

{{/* Helm reads every number as a float, and would print a million as 1e+06. */}}
{{- define "millrace.text" -}}
{{ if kindIs "string" . }}{{ . }}{{ else }}{{ toJson . }}{{ end }}
{{- end -}}

{{/* A map as k=v,k=v. */}}
{{- define "millrace.pairs" -}}
{{- $pairs := list -}}
{{- range $key, $value := . -}}
{{- $pairs = append $pairs (printf "%s=%s" $key (include "millrace.text" $value)) -}}
{{- end -}}
{{- join "," $pairs -}}
{{- end -}}

{{/* A container's `env` from a list of maps, of which a later one wins. */}}
{{- define "millrace.env" -}}
{{- $all := dict -}}
{{- range . }}{{ range $name, $value := . }}{{ $_ := set $all $name $value }}{{ end }}{{ end -}}
{{- $entries := list -}}
{{- range $name, $value := $all -}}
{{- if kindIs "map" $value -}}
{{- $entries = append $entries (dict "name" $name "valueFrom" $value.valueFrom) -}}
{{- else if not (kindIs "invalid" $value) -}}
{{- $entries = append $entries (dict "name" $name "value" (include "millrace.text" $value)) -}}
{{- end -}}
{{- end -}}
{{- toYaml $entries -}}
{{- end -}}

{{/* The password that was given, else the one in the cluster, else a new one. Takes root, secret and given. */}}
{{- define "millrace.password" -}}
{{- if .given -}}
{{- .given | b64enc -}}
{{- else -}}
{{- lookup "v1" "Secret" .root.Release.Namespace .secret | dig "data" "password" (randAlphaNum 32 | b64enc) -}}
{{- end -}}
{{- end -}}
