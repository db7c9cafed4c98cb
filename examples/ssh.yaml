description: Runs a command on another machine, whose key must be in known_hosts. Needs an SSH server.
params:
  - name: host
    default: 127.0.0.1
  - name: port
    default: "22"
  - name: key
    default: ~/.ssh/id_ed25519
  - name: known_hosts
    default: ~/.ssh/known_hosts
steps:
  - id: disk
    action: ssh.run
    with:
      host: ${params.host}
      port: ${params.port}
      key: ${params.key}
      known_host_file: ${params.known_hosts}
      shell: sh -e
      command: df -h / | tail -n 1
