global:
  scrape_interval: 15s
  evaluation_interval: 15s
rule_files: [alerts.yml]
scrape_configs:
  - job_name: skyweir
    # Compose gives a service's name one address for each of its containers.
    dns_sd_configs:
      - { names: [reader, worker, hydrator, api], type: A, port: 3000, refresh_interval: 15s }
    relabel_configs:
      - { source_labels: [__meta_dns_name], target_label: role }
