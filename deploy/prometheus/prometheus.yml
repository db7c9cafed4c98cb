global:
  scrape_interval: 5s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  # The alerts and the dashboard expect the APIs and the workers of a cluster in one job.
  - job_name: millrace
    # Docker answers a service's name with the address of each of its containers.
    dns_sd_configs:
      - { names: [api], type: A, port: 3000, refresh_interval: 5s }
      - { names: [worker], type: A, port: 3001, refresh_interval: 5s }
    relabel_configs:
      - { source_labels: [__meta_dns_name], target_label: role }
