description: Mails a report, and an alarm if the run fails. Needs an SMTP server.
type: chain
params:
  - name: smtp_host
    default: 127.0.0.1
  - name: smtp_port
    default: "1025"
smtp:
  host: ${params.smtp_host}
  port: ${params.smtp_port}
mail_on:
  failure: true
error_mail:
  from: jobs@example.com
  to: ops@example.com
  prefix: "[failed]"
  attach_logs: true
steps:
  - id: count
    run: seq 42 | tee rows.csv | tail -n 1
    output: ROWS
  - id: send
    action: mail.send
    with:
      from: jobs@example.com
      to: team@example.com
      subject: Loaded ${ROWS} rows
      message: |
        Loaded <b>${ROWS}</b> rows.
        They are attached.
      attachments: [rows.csv]
