global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  # The alerts and the dashboard look for this job.
  - job_name: talkburst
    file_sd_configs:
      - files: [targets.yml]
