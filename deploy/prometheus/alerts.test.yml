# promtool test rules alerts.test.yml
# Each alert is quiet at first, and then fires for the faulty series and not for the sound one.
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - interval: 1m
    input_series:
      - series: up{job="talkburst", instance="a"}
        values: 1x4 0x10
      - series: up{job="talkburst", instance="b"}
        values: 1x15
    alert_rule_test:
      - {alertname: TalkburstDown, eval_time: 5m}
      - alertname: TalkburstDown
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: critical, job: talkburst, instance: a}
            exp_annotations:
              summary: a does not answer scrapes
              description: Unless a standby took over, its calls are silent.

  - interval: 1m
    input_series:
      - series: up{job="talkburst", instance="a"}
        values: 1 1 stale
    alert_rule_test:
      - {alertname: TalkburstAbsent, eval_time: 6m}
      - alertname: TalkburstAbsent
        eval_time: 8m
        exp_alerts:
          - exp_labels: {severity: critical, job: talkburst}
            exp_annotations:
              summary: Prometheus knows of no talkburst node
              description: Check the targets, and that the job is named talkburst.

  - interval: 1m
    input_series:
      - series: talkburst_process_start_time_seconds{job="talkburst", instance="a"}
        values: 0+60x10
      - series: talkburst_process_start_time_seconds{job="talkburst", instance="b"}
        values: 0 60x10
    alert_rule_test:
      - {alertname: TalkburstRestarting, eval_time: 3m}
      - alertname: TalkburstRestarting
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: warning, job: talkburst, instance: a}
            exp_annotations:
              summary: a keeps restarting
              description: A reload counts as a start too. Read its log.

  - interval: 1m
    input_series:
      - series: talkburst_store_failing{job="talkburst", instance="a"}
        values: 0 1x10
      - series: talkburst_store_failing{job="talkburst", instance="b"}
        values: 0 1 0x10
    alert_rule_test:
      - {alertname: TalkburstStoreFailing, eval_time: 1m}
      - alertname: TalkburstStoreFailing
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: critical, job: talkburst, instance: a}
            exp_annotations:
              summary: a cannot write to its store
              description: Calls go on, but the API refuses changes.

  - interval: 1m
    input_series:
      - series: talkburst_store_damaged_records{job="talkburst", instance="a"}
        values: 0 0 2x5
      - series: talkburst_store_damaged_records{job="talkburst", instance="b"}
        values: 0x7
    alert_rule_test:
      - {alertname: TalkburstDamagedRecords, eval_time: 1m}
      - alertname: TalkburstDamagedRecords
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: warning, job: talkburst, instance: a}
            exp_annotations:
              summary: a could not restore some records
              description: They are set aside in the store, and the log names them.

  - interval: 1m
    input_series:
      - series: talkburst_cluster_slots_unheld{job="talkburst", instance="a"}
        values: 0 1x10
      - series: talkburst_cluster_slots_unheld{job="talkburst", instance="b"}
        values: 0 1x10
    alert_rule_test:
      - {alertname: TalkburstSlotUnheld, eval_time: 1m}
      - alertname: TalkburstSlotUnheld
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: critical, job: talkburst}
            exp_annotations:
              summary: Some sessions have no node
              description: Their calls are silent. Start the node that held them, or a standby.

  - interval: 1m
    input_series:
      - series: talkburst_cluster_standbys{job="talkburst", instance="a"}
        values: 1 0x20
      - series: talkburst_cluster_standbys{job="never-had-one", instance="b"}
        values: 0x20
    alert_rule_test:
      - {alertname: TalkburstNoStandbyLeft, eval_time: 10m}
      - alertname: TalkburstNoStandbyLeft
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: warning, job: talkburst}
            exp_annotations:
              summary: The cluster had a standby and has none now
              description: The next node to fail will not be replaced.

  - interval: 1m
    input_series:
      - series: talkburst_cluster_takeovers_total{job="talkburst", instance="a"}
        values: 0 0 1x5
      - series: talkburst_cluster_takeovers_total{job="talkburst", instance="b"}
        values: 1x7
    alert_rule_test:
      - {alertname: TalkburstTookOver, eval_time: 1m}
      - alertname: TalkburstTookOver
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: warning, job: talkburst, instance: a}
            exp_annotations:
              summary: a took over from another node
              description: Find out why that node lost its lease.

  - interval: 1m
    input_series:
      - series: talkburst_draining{job="talkburst", instance="a"}
        values: 1x400
      - series: talkburst_draining{job="talkburst", instance="b"}
        values: 1x60 0x340
    alert_rule_test:
      - {alertname: TalkburstLeftDraining, eval_time: 5h}
      - alertname: TalkburstLeftDraining
        eval_time: 361m
        exp_alerts:
          - exp_labels: {severity: info, job: talkburst, instance: a}
            exp_annotations:
              summary: a has been draining for six hours
              description: It takes no new session until DELETE /v1/drain.

  - interval: 1m
    input_series:
      - series: talkburst_worker_busy_seconds_total{job="talkburst", instance="a", worker="0"}
        values: 0+48x20
      - series: talkburst_worker_busy_seconds_total{job="talkburst", instance="a", worker="1"}
        values: 0+36x20
    alert_rule_test:
      - {alertname: TalkburstWorkerBusy, eval_time: 10m}
      - alertname: TalkburstWorkerBusy
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: warning, job: talkburst, instance: a, worker: "0"}
            exp_annotations:
              summary: Worker 0 of a is over 70% busy
              description: Add workers or nodes, or set max-worker-packet-rate.

  - interval: 1m
    input_series:
      - series: talkburst_packets_dropped_total{job="talkburst", instance="a", reason="overload"}
        values: 0+60x10
      - series: talkburst_packets_dropped_total{job="talkburst", instance="a", reason="late"}
        values: 0+60x10
    alert_rule_test:
      - {alertname: TalkburstSheddingMedia, eval_time: 3m}
      - alertname: TalkburstSheddingMedia
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: critical, job: talkburst, instance: a, reason: overload}
            exp_annotations:
              summary: a is overloaded and sheds media
              description: Listeners hear gaps. Drain the node or add capacity.

  - interval: 1m
    input_series:
      - series: talkburst_socket_drops_total{job="talkburst", instance="a"}
        values: 0+60x10
      - series: talkburst_socket_drops_total{job="talkburst", instance="b"}
        values: 0 60x10
    alert_rule_test:
      - {alertname: TalkburstSocketDrops, eval_time: 5m}
      - alertname: TalkburstSocketDrops
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: warning, job: talkburst, instance: a}
            exp_annotations:
              summary: The kernel of a drops datagrams at full sockets
              description: Check net.core.rmem_max, the load, and whether a port is flooded.

  - interval: 1m
    input_series:
      - series: talkburst_send_errors_total{job="talkburst", instance="a", reason="unreachable"}
        values: 0+20x10
      - series: talkburst_send_errors_total{job="talkburst", instance="b", reason="unreachable"}
        values: 0+5x10
      - series: talkburst_packets_sent_total{job="talkburst", instance="a", kind="media"}
        values: 0+1000x10
      - series: talkburst_packets_sent_total{job="talkburst", instance="b", kind="media"}
        values: 0+1000x10
    alert_rule_test:
      - {alertname: TalkburstSendErrors, eval_time: 5m}
      - alertname: TalkburstSendErrors
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: warning, job: talkburst, instance: a}
            exp_annotations:
              summary: The kernel of a refuses over 1% of sends
              description: The reason label of talkburst_send_errors_total says why.

  - interval: 1m
    input_series:
      - series: talkburst_request_to_grant_seconds_bucket{job="talkburst", instance="a", le="0.025"}
        values: 0+90x15
      - series: talkburst_request_to_grant_seconds_bucket{job="talkburst", instance="b", le="0.025"}
        values: 0+100x15
      - series: talkburst_request_to_grant_seconds_bucket{job="talkburst", instance="a", le="0.1"}
        values: 0+100x15
      - series: talkburst_request_to_grant_seconds_bucket{job="talkburst", instance="b", le="0.1"}
        values: 0+100x15
      - series: talkburst_request_to_grant_seconds_bucket{job="talkburst", instance="a", le="+Inf"}
        values: 0+100x15
      - series: talkburst_request_to_grant_seconds_bucket{job="talkburst", instance="b", le="+Inf"}
        values: 0+100x15
    alert_rule_test:
      - {alertname: TalkburstSlowGrants, eval_time: 10m}
      - alertname: TalkburstSlowGrants
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: warning, job: talkburst, instance: a}
            exp_annotations:
              summary: a takes over 25 ms for one grant in a hundred
              description: A worker is overloaded, throttled, or shares its core.

  - interval: 1m
    input_series:
      - series: talkburst_listener_loss_ratio_bucket{job="talkburst", instance="a", le="0.05"}
        values: 0+80x15
      - series: talkburst_listener_loss_ratio_bucket{job="talkburst", instance="b", le="0.05"}
        values: 0+95x15
      - series: talkburst_listener_loss_ratio_bucket{job="talkburst", instance="a", le="0.25"}
        values: 0+100x15
      - series: talkburst_listener_loss_ratio_bucket{job="talkburst", instance="b", le="0.25"}
        values: 0+100x15
      - series: talkburst_listener_loss_ratio_bucket{job="talkburst", instance="a", le="+Inf"}
        values: 0+100x15
      - series: talkburst_listener_loss_ratio_bucket{job="talkburst", instance="b", le="+Inf"}
        values: 0+100x15
    alert_rule_test:
      - {alertname: TalkburstListenerLoss, eval_time: 10m}
      - alertname: TalkburstListenerLoss
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: warning, job: talkburst, instance: a}
            exp_annotations:
              summary: One report in ten to a tells of over 5% loss
              description: If the node drops nothing itself, look at the network.

  - interval: 1m
    input_series:
      - series: talkburst_port_pairs_free{job="talkburst", instance="a"}
        values: 498 20x10
      - series: talkburst_port_pairs_free{job="talkburst", instance="b"}
        values: 8x11
    alert_rule_test:
      - {alertname: TalkburstPortsLow, eval_time: 5m}
      - alertname: TalkburstPortsLow
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: warning, job: talkburst, instance: a}
            exp_annotations:
              summary: a has few port pairs left
              description: A join that needs a pair will get 503. Widen media-ports.

  - interval: 1m
    input_series:
      - series: talkburst_process_open_fds{job="talkburst", instance="a"}
        values: 900x10
      - series: talkburst_process_open_fds{job="talkburst", instance="b"}
        values: 700x10
      - series: talkburst_process_max_fds{job="talkburst", instance="a"}
        values: 1024x10
      - series: talkburst_process_max_fds{job="talkburst", instance="b"}
        values: 1024x10
    alert_rule_test:
      - {alertname: TalkburstDescriptorsLow, eval_time: 4m}
      - alertname: TalkburstDescriptorsLow
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning, job: talkburst, instance: a}
            exp_annotations:
              summary: a has used 80% of its descriptors
              description: Raise RLIMIT_NOFILE.

  - interval: 1m
    input_series:
      - series: talkburst_admin_connections_refused_total{job="talkburst", instance="a"}
        values: 0+6x10
      - series: talkburst_admin_connections_refused_total{job="talkburst", instance="b"}
        values: 0 6x10
    alert_rule_test:
      - {alertname: TalkburstRefusingConnections, eval_time: 5m}
      - alertname: TalkburstRefusingConnections
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: warning, job: talkburst, instance: a}
            exp_annotations:
              summary: The API of a is at admin-max-connections
              description: Look for a client that leaks connections.

  - interval: 1m
    input_series:
      - series: talkburst_io_backend_info{job="talkburst", instance="a", backend="mmsg"}
        values: 1x15
      - series: talkburst_io_backend_info{job="talkburst", instance="b", backend="uring"}
        values: 1x15
    alert_rule_test:
      - {alertname: TalkburstWithoutIoUring, eval_time: 9m}
      - alertname: TalkburstWithoutIoUring
        eval_time: 11m
        exp_alerts:
          - exp_labels: {severity: info, job: talkburst, instance: a, backend: mmsg}
            exp_annotations:
              summary: a runs without io_uring
              description: Unless io is mmsg on purpose, the start of its log says why.
