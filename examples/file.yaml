description: Writes, copies, lists and reads files in the run's own folder, with no shell.
type: chain
steps:
  - id: write
    action: file.write
    with:
      path: reports/today.txt
      content: "all is well\n"
      create_dirs: true
      mode: "0644"
  - id: copy
    action: file.copy
    with:
      source: reports
      destination: backup
      recursive: true
  - id: list
    action: file.list
    with:
      path: backup
      pattern: "*.txt"
    output: FOUND
  - id: read
    action: file.read
    with:
      path: ${FOUND.entries[0].path}
