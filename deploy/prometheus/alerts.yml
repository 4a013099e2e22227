# Each alert has its entry in docs/runbook.md.
groups:
  - name: mbmsgw
    rules:
      - alert: MbmsgwDown
        expr: up{job="mbmsgw"} == 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer, and its calls may be silent."
          runbook: runbook.md#mbmsgwdown

      - alert: MbmsgwRestarting
        expr: changes(process_start_time_seconds{job="mbmsgw"}[10m]) > 2
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} keeps restarting."
          runbook: runbook.md#mbmsgwrestarting

      - alert: MbmsgwBearerLinkDown
        expr: mbmsgw_bearer_link_up == 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "The link of bearer {{ $labels.tmgi }} is down or refuses packets, and its listeners are on unicast."
          runbook: runbook.md#mbmsgwbearerlinkdown

      - alert: MbmsgwLosingPackets
        expr: rate(mbmsgw_dropped_packets_total{reason=~".*_overflow|send_.*"}[2m]) > 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is losing packets: {{ $labels.reason }}."
          runbook: runbook.md#mbmsgwlosingpackets

      - alert: MbmsgwRefusingPackets
        expr: rate(mbmsgw_dropped_packets_total{reason=~"stranger|malformed|oversized|rate_limit|no_peer"}[2m]) > 10
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is refusing packets: {{ $labels.reason }}."
          runbook: runbook.md#mbmsgwrefusingpackets

      - alert: MbmsgwLinkLosingPackets
        expr: rate(mbmsgw_link_dropped_packets_total{stage!="receive"}[2m]) > 1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "Link {{ $labels.interface }} is losing packets: {{ $labels.stage }}."
          runbook: runbook.md#mbmsgwlinklosingpackets

      - alert: MbmsgwSlow
        expr: histogram_quantile(0.99, sum without (channel) (rate(mbmsgw_forwarding_delay_seconds_bucket[2m]))) > 0.02
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} holds packets for more than 20 ms."
          runbook: runbook.md#mbmsgwslow

      - alert: MbmsgwWorkerBusy
        expr: rate(mbmsgw_worker_busy_seconds_total[2m]) > 0.8
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Worker {{ $labels.worker }} of {{ $labels.instance }} has little time to spare."
          runbook: runbook.md#mbmsgwworkerbusy

      - alert: MbmsgwFastPathLost
        expr: mbmsgw_fastpath_active == 0 and max_over_time(mbmsgw_fastpath_active[1d]) == 1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has lost its fast path."
          runbook: runbook.md#mbmsgwfastpathlost

      - alert: MbmsgwNobodyListens
        expr: mbmsgw_bearer_conversations > 0 and max_over_time(mbmsgw_bearer_listeners[2m]) == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Bearer {{ $labels.tmgi }} has conversations, but no client reports that it hears one."
          runbook: runbook.md#mbmsgwnobodylistens

      - alert: MbmsgwNoFreeSubchannel
        expr: increase(mbmsgw_bearer_conversations_refused_total[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "Bearer {{ $labels.tmgi }} has run out of subchannels or bit rate."
          runbook: runbook.md#mbmsgwnofreesubchannel

      - alert: MbmsgwBearerNearlyFull
        expr: rate(mbmsgw_bearer_sent_ip_bytes_total[2m]) / (mbmsgw_bearer_capacity_bytes_per_second > 0) > 0.9
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "Bearer {{ $labels.tmgi }} is at over 90 % of its bit rate."
          runbook: runbook.md#mbmsgwbearernearlyfull

      - alert: MbmsgwPortsLow
        expr: min without (peer) (mbmsgw_free_port_blocks) < 0.1 * min without (peer) (max_over_time(mbmsgw_free_port_blocks[1d]))
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is running out of ports."
          runbook: runbook.md#mbmsgwportslow

      - alert: MbmsgwStoreFailing
        expr: mbmsgw_store_failing == 1
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot save its state, and refuses new calls."
          runbook: runbook.md#mbmsgwstorefailing

      - alert: MbmsgwConfigNotApplied
        expr: mbmsgw_config_last_reload_successful == 0 or mbmsgw_config_restart_needed == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is not running what its file says."
          runbook: runbook.md#mbmsgwconfignotapplied

      - alert: MbmsgwBMSCUnreachable
        expr: mbmsgw_mb2_up == 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has no BM-SC that answers."
          runbook: runbook.md#mbmsgwbmscunreachable

      - alert: MbmsgwBearerNotActive
        expr: mbmsgw_mb2_bearer_active == 0 and ignoring (name) mbmsgw_mb2_up == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The BM-SC does not grant bearer {{ $labels.name }}."
          runbook: runbook.md#mbmsgwbearernotactive

      - alert: MbmsgwBMSCRefusing
        expr: sum without (procedure) (increase(mbmsgw_mb2_requests_total{outcome="refused"}[5m])) > 3
        labels: {severity: warning}
        annotations:
          summary: "The BM-SC keeps refusing requests of {{ $labels.instance }}."
          runbook: runbook.md#mbmsgwbmscrefusing

      - alert: MbmsgwLosingBearers
        expr: sum without (cause) (increase(mbmsgw_mb2_bearers_lost_total[10m])) > 2 * sum without (name) (1 + 0 * mbmsgw_mb2_bearer_active)
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps losing bearers."
          runbook: runbook.md#mbmsgwlosingbearers

      - alert: MbmsgwRefusingCalls
        expr: sum without (command) (increase(mbmsgw_ng_requests_total{command=~"offer|answer",outcome="refused"}[5m])) > 3
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is refusing the SIP proxy's calls."
          runbook: runbook.md#mbmsgwrefusingcalls

      - alert: MbmsgwAnnouncementsFailing
        expr: sum without (outcome) (rate(mbmsgw_sip_announcements_total{outcome!="accepted"}[5m])) / sum without (outcome) (rate(mbmsgw_sip_announcements_total[5m])) > 0.5
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Most bearer announcements of {{ $labels.instance }} fail."
          runbook: runbook.md#mbmsgwannouncementsfailing

      - alert: MbmsgwKeyMismatch
        expr: rate(mbmsgw_dropped_packets_total{reason=~"unknown_key|unauthentic|replayed|no_index"}[5m]) > 0.1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is dropping protected floor control: {{ $labels.reason }}."
          runbook: runbook.md#mbmsgwkeymismatch

      - alert: MbmsgwKeyWearingOut
        expr: mbmsgw_key_use_ratio > 0.8
        labels: {severity: warning}
        annotations:
          summary: "A key of {{ $labels.instance }} has had most of its indices."
          runbook: runbook.md#mbmsgwkeywearingout

      - alert: MbmsgwEtcdUnreachable
        expr: mbmsgw_cluster_etcd_up == 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot reach etcd, so new calls are refused"
          runbook: runbook.md#mbmsgwetcdunreachable

      - alert: MbmsgwNoStandby
        expr: mbmsgw_cluster_hosts{role="standby"} == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Pair {{ $labels.pair }} has no standby"
          runbook: runbook.md#mbmsgwnostandby

      - alert: MbmsgwNotOneActive
        expr: sum by (job, pair) (mbmsgw_cluster_active) != 1
        for: 15s
        labels: {severity: critical}
        annotations:
          summary: "Pair {{ $labels.pair }} has {{ $value }} active hosts"
          runbook: runbook.md#mbmsgwnotoneactive
