description: Runs every step in one container. Needs a Docker Engine.
type: chain
params:
  - name: image
    default: busybox
container:
  image: ${params.image}
  working_dir: /tmp
steps:
  - id: write
    run: sh -c "hostname > note"
  - id: read
    run: cat note
    output: HOST
  - id: report
    run: echo both steps ran in ${HOST}
