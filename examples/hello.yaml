description: The smallest useful YAML flow, with a parameter, an output and a dependency.
params:
  - name: who
    default: world
steps:
  - id: clock
    run: date +%A
    output: DAY
  - id: greet
    depends: clock
    run: echo "Hello, ${params.who}. It is $DAY."
