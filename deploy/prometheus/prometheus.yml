# Any one API process answers for the whole deployment.
global:
  scrape_interval: 15s
  evaluation_interval: 15s
rule_files: [alerts.yml]
scrape_configs:
  - job_name: cobatt
    authorization:
      credentials_file: /etc/prometheus/cobatt-token  # an operator's token
    static_configs:
      - targets: ["127.0.0.1:8000"]
