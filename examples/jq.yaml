description: Picks the parts that are running out from a JSON document.
type: chain
steps:
  - id: stock
    run: |
      echo '[{"name": "bolt", "left": 12}, {"name": "nut", "left": 2}, {"name": "pin", "left": 4}]'
    output: STOCK
  - id: low
    action: jq.filter
    with:
      filter: map(select(.left < 5) | .name) | join(", ")
      data: ${STOCK}
      raw: true
    output: LOW
  - id: report
    run: echo "order ${LOW}"
