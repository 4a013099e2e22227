# A whole configuration, or parts for yours. The rules rely on the job's name.
global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: mbmsgw
    static_configs:
      - targets: ["127.0.0.1:8380"]
    # With api.token_file and api.tls:
    # authorization: {credentials_file: /etc/prometheus/mbmsgw.token}
    # scheme: https
