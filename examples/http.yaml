description: Asks a server whether it is healthy. By default that is Millrace itself.
type: chain
params:
  - name: url
    default: http://127.0.0.1:3000/healthz
steps:
  - id: ask
    action: http.request
    with:
      method: GET
      url: ${params.url}
      headers:
        Accept: application/json
      timeout: 10
      silent: true
    retry_policy:
      limit: 2
      interval_sec: 1
    output: ANSWER
  - id: report
    run: echo "it answered ${ANSWER}"
