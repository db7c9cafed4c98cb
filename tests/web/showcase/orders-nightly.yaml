description: Load the day's orders into the warehouse and publish the reports
group: Data
labels: [warehouse, nightly]
schedule: "15 3 * * *"
params:
  - { name: region, enum: [north, south, east], default: north, description: Whose orders to load }
  - { name: batch_size, type: integer, default: 500, minimum: 1, maximum: 5000 }
  - { name: dry_run, type: boolean, default: false }
handler_on:
  failure:
    run: echo "paging the data team"
steps:
  - id: fetch_orders
    run: sleep 0.8; echo 18342
    output: ORDERS
  - id: fetch_rates
    run: sleep 0.4; echo "31 currencies"
  - id: validate
    depends: [fetch_orders, fetch_rates]
    run: sleep 0.5; echo "$ORDERS orders are well formed"
  - id: load_orders
    depends: validate
    retry_policy: { limit: 1 }
    run: |
      exec >&2
      printf '\033[1mloading %s orders\033[0m for region %s\n' "$ORDERS" "${params.region}"
      for batch in 1 2 3 4 5 6 7 8; do
        sleep 0.1
        printf '\033[32mok\033[0m    batch %s of 37: %s rows copied to orders_staging\n' "$batch" "${params.batch_size}"
      done
      [ "${params.region}" = south ] || exit 0
      printf '\033[33mwarn\033[0m  batch 9 of 37: 2 rows have no postcode\n'
      printf '\033[31merror\033[0m batch 9 of 37: duplicate key value violates unique constraint "orders_pkey"\n'
      printf '      Key (order_id)=(S-204117) already exists.\n'
      exit 1
  - id: load_refunds
    depends: validate
    run: sleep 0.6; echo "212 refunds"
  - id: publish
    depends: [load_orders, load_refunds]
    run: sleep 0.3; echo published
