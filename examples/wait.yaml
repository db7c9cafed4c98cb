description: One branch waits for a file that the other delivers a moment later.
type: graph
steps:
  - id: pause
    action: wait.duration
    with:
      duration: 500ms
  - id: deliver
    depends: pause
    run: echo arrived > part && mv part delivery
  - id: watch
    action: wait.file
    with:
      path: delivery
      poll_interval: 100ms
    timeout_sec: 60
  - id: collect
    depends: watch
    run: cat delivery
