groups:
  - name: talkburst
    rules:
      - alert: TalkburstDown
        expr: up{job="talkburst"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer scrapes"
          description: Unless a standby took over, its calls are silent.

      - alert: TalkburstAbsent
        expr: absent(up{job="talkburst"})
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Prometheus knows of no talkburst node
          description: Check the targets, and that the job is named talkburst.

      - alert: TalkburstRestarting
        expr: changes(talkburst_process_start_time_seconds[15m]) > 3
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps restarting"
          description: A reload counts as a start too. Read its log.

      - alert: TalkburstStoreFailing
        expr: talkburst_store_failing == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot write to its store"
          description: Calls go on, but the API refuses changes.

      - alert: TalkburstDamagedRecords
        expr: talkburst_store_damaged_records > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} could not restore some records"
          description: They are set aside in the store, and the log names them.

      - alert: TalkburstSlotUnheld
        expr: max by (job) (talkburst_cluster_slots_unheld) > 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: Some sessions have no node
          description: Their calls are silent. Start the node that held them, or a standby.

      - alert: TalkburstNoStandbyLeft
        expr: >-
          max by (job) (talkburst_cluster_standbys) == 0
          and max by (job) (max_over_time(talkburst_cluster_standbys[1d])) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: The cluster had a standby and has none now
          description: The next node to fail will not be replaced.

      - alert: TalkburstTookOver
        expr: increase(talkburst_cluster_takeovers_total[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} took over from another node"
          description: Find out why that node lost its lease.

      - alert: TalkburstLeftDraining
        expr: talkburst_draining == 1
        for: 6h
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.instance }} has been draining for six hours"
          description: It takes no new session until DELETE /v1/drain.

      - alert: TalkburstWorkerBusy
        expr: rate(talkburst_worker_busy_seconds_total[5m]) > 0.7
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Worker {{ $labels.worker }} of {{ $labels.instance }} is over 70% busy
          description: Add workers or nodes, or set max-worker-packet-rate.

      - alert: TalkburstSheddingMedia
        expr: rate(talkburst_packets_dropped_total{reason="overload"}[2m]) > 0
        for: 3m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is overloaded and sheds media"
          description: Listeners hear gaps. Drain the node or add capacity.

      - alert: TalkburstSocketDrops
        expr: rate(talkburst_socket_drops_total[2m]) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The kernel of {{ $labels.instance }} drops datagrams at full sockets
          description: Check net.core.rmem_max, the load, and whether a port is flooded.

      - alert: TalkburstSendErrors
        expr: >-
          sum by (job, instance) (rate(talkburst_send_errors_total[5m]))
          > 0.01 * sum by (job, instance) (rate(talkburst_packets_sent_total[5m]))
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The kernel of {{ $labels.instance }} refuses over 1% of sends
          description: The reason label of talkburst_send_errors_total says why.

      - alert: TalkburstSlowGrants
        expr: histogram_quantile(0.99, rate(talkburst_request_to_grant_seconds_bucket[5m])) > 0.025
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} takes over 25 ms for one grant in a hundred"
          description: A worker is overloaded, throttled, or shares its core.

      - alert: TalkburstListenerLoss
        expr: histogram_quantile(0.9, rate(talkburst_listener_loss_ratio_bucket[5m])) > 0.05
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: One report in ten to {{ $labels.instance }} tells of over 5% loss
          description: If the node drops nothing itself, look at the network.

      - alert: TalkburstPortsLow
        expr: talkburst_port_pairs_free < 0.1 * max_over_time(talkburst_port_pairs_free[1d])
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has few port pairs left"
          description: A join that needs a pair will get 503. Widen media-ports.

      - alert: TalkburstDescriptorsLow
        expr: talkburst_process_open_fds > 0.8 * talkburst_process_max_fds
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has used 80% of its descriptors"
          description: Raise RLIMIT_NOFILE.

      - alert: TalkburstRefusingConnections
        expr: rate(talkburst_admin_connections_refused_total[2m]) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The API of {{ $labels.instance }} is at admin-max-connections
          description: Look for a client that leaks connections.

      - alert: TalkburstWithoutIoUring
        expr: talkburst_io_backend_info{backend="mmsg"} == 1
        for: 10m
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.instance }} runs without io_uring"
          description: Unless io is mmsg on purpose, the start of its log says why.
