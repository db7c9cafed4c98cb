description: Writes a line to the log, with no shell.
params:
  - name: who
    default: world
steps:
  - id: greet
    action: log.write
    with:
      message: Hello, ${params.who}, from ${context.dag.name}
