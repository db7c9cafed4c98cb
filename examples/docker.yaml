description: Runs one step in a container of its own. Needs a Docker Engine.
type: chain
params:
  - name: image
    default: busybox
steps:
  - id: inside
    action: docker.run
    with:
      image: ${params.image}
      auto_remove: true
      container:
        env: [GREETING=hello]
      host:
        network_mode: none
      shell: sh -e
      command: echo "$GREETING from $(uname -s)"
    output: SAID
  - id: outside
    run: echo "the container said ${SAID}"
