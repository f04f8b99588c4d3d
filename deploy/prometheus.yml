global:
  scrape_interval: 15s

scrape_configs:
  # With an API key, add:  authorization: {credentials_file: /path/to/key}
  - job_name: gramserve
    dns_sd_configs:
      - names: [gramserve]
        type: A
        port: 8000
