# For "promtool test rules". All is well for ten minutes, and then the fault begins.
rule_files: [alerts.yml]
evaluation_interval: 30s
tests:
  - interval: 1m
    input_series:
      - {series: 'up{instance="gw",job="mbmsgw"}', values: 1x10 0x20}
    alert_rule_test:
      - {eval_time: 10m, alertname: MbmsgwDown}
      - eval_time: 20m
        alertname: MbmsgwDown
        exp_alerts:
          - exp_labels: {instance: gw, job: mbmsgw, severity: critical}
            exp_annotations: {summary: "gw does not answer, and its calls may be silent.", runbook: "runbook.md#mbmsgwdown"}

  - interval: 1m
    input_series:
      - {series: 'process_start_time_seconds{instance="gw",job="mbmsgw"}', values: 100x8 200 300 400+60x20}
    alert_rule_test:
      - {eval_time: 10m, alertname: MbmsgwRestarting}
      - eval_time: 20m
        alertname: MbmsgwRestarting
        exp_alerts:
          - exp_labels: {instance: gw, job: mbmsgw, severity: critical}
            exp_annotations: {summary: "gw keeps restarting.", runbook: "runbook.md#mbmsgwrestarting"}

  - interval: 1m
    input_series:
      - {series: 'mbmsgw_bearer_link_up{instance="gw",job="mbmsgw",tmgi="00000100f110"}', values: 1x10 0x20}
    alert_rule_test:
      - {eval_time: 10m, alertname: MbmsgwBearerLinkDown}
      - eval_time: 20m
        alertname: MbmsgwBearerLinkDown
        exp_alerts:
          - exp_labels: {instance: gw, job: mbmsgw, tmgi: "00000100f110", severity: critical}
            exp_annotations: {summary: "The link of bearer 00000100f110 is down or refuses packets, and its listeners are on unicast.", runbook: "runbook.md#mbmsgwbearerlinkdown"}

  - interval: 1m
    input_series:
      - {series: 'mbmsgw_dropped_packets_total{instance="gw",job="mbmsgw",reason="media_overflow"}', values: 0x10 600+600x20}
      - {series: 'mbmsgw_dropped_packets_total{instance="gw",job="mbmsgw",reason="duplicate"}', values: 0+9000x31}
    alert_rule_test:
      - {eval_time: 10m, alertname: MbmsgwLosingPackets}
      - eval_time: 20m
        alertname: MbmsgwLosingPackets
        exp_alerts:
          - exp_labels: {instance: gw, job: mbmsgw, reason: media_overflow, severity: critical}
            exp_annotations: {summary: "gw is losing packets: media_overflow.", runbook: "runbook.md#mbmsgwlosingpackets"}

  - interval: 1m
    input_series:
      - {series: 'mbmsgw_dropped_packets_total{instance="gw",job="mbmsgw",reason="stranger"}', values: 0+60x10 6000+6000x20}
    alert_rule_test:
      - {eval_time: 10m, alertname: MbmsgwRefusingPackets}
      - eval_time: 20m
        alertname: MbmsgwRefusingPackets
        exp_alerts:
          - exp_labels: {instance: gw, job: mbmsgw, reason: stranger, severity: warning}
            exp_annotations: {summary: "gw is refusing packets: stranger.", runbook: "runbook.md#mbmsgwrefusingpackets"}

  - interval: 1m
    input_series:
      - {series: 'mbmsgw_link_dropped_packets_total{instance="gw",job="mbmsgw",interface="eth0",stage="ring"}', values: 0x10 600+600x20}
      - {series: 'mbmsgw_link_dropped_packets_total{instance="gw",job="mbmsgw",interface="eth0",stage="receive"}', values: 0+9000x31}
    alert_rule_test:
      - {eval_time: 10m, alertname: MbmsgwLinkLosingPackets}
      - eval_time: 20m
        alertname: MbmsgwLinkLosingPackets
        exp_alerts:
          - exp_labels: {instance: gw, job: mbmsgw, interface: eth0, stage: ring, severity: warning}
            exp_annotations: {summary: "Link eth0 is losing packets: ring.", runbook: "runbook.md#mbmsgwlinklosingpackets"}

  - interval: 1m
    input_series:
      - {series: 'mbmsgw_forwarding_delay_seconds_bucket{instance="gw",job="mbmsgw",channel="media",le="0.001"}', values: 0+100x10 1000x20}
      - {series: 'mbmsgw_forwarding_delay_seconds_bucket{instance="gw",job="mbmsgw",channel="media",le="0.05"}', values: 0+100x31}
      - {series: 'mbmsgw_forwarding_delay_seconds_bucket{instance="gw",job="mbmsgw",channel="media",le="+Inf"}', values: 0+100x31}
    alert_rule_test:
      - {eval_time: 10m, alertname: MbmsgwSlow}
      - eval_time: 20m
        alertname: MbmsgwSlow
        exp_alerts:
          - exp_labels: {instance: gw, job: mbmsgw, severity: warning}
            exp_annotations: {summary: "gw holds packets for more than 20 ms.", runbook: "runbook.md#mbmsgwslow"}

  - interval: 1m
    input_series:
      - {series: 'mbmsgw_worker_busy_seconds_total{instance="gw",job="mbmsgw",worker="0"}', values: 0+30x10 355+55x20}
    alert_rule_test:
      - {eval_time: 10m, alertname: MbmsgwWorkerBusy}
      - eval_time: 20m
        alertname: MbmsgwWorkerBusy
        exp_alerts:
          - exp_labels: {instance: gw, job: mbmsgw, worker: "0", severity: warning}
            exp_annotations: {summary: "Worker 0 of gw has little time to spare.", runbook: "runbook.md#mbmsgwworkerbusy"}

  - interval: 1m
    input_series:
      - {series: 'mbmsgw_fastpath_active{instance="gw",job="mbmsgw"}', values: 1x10 0x20}
      - {series: 'mbmsgw_fastpath_active{instance="never",job="mbmsgw"}', values: 0x31}
    alert_rule_test:
      - {eval_time: 10m, alertname: MbmsgwFastPathLost}
      - eval_time: 20m
        alertname: MbmsgwFastPathLost
        exp_alerts:
          - exp_labels: {instance: gw, job: mbmsgw, severity: warning}
            exp_annotations: {summary: "gw has lost its fast path.", runbook: "runbook.md#mbmsgwfastpathlost"}

  - interval: 1m
    input_series:
      - {series: 'mbmsgw_bearer_conversations{instance="gw",job="mbmsgw",tmgi="00000100f110"}', values: 2x31}
      - {series: 'mbmsgw_bearer_listeners{instance="gw",job="mbmsgw",tmgi="00000100f110"}', values: 9x10 0x20}
    alert_rule_test:
      - {eval_time: 10m, alertname: MbmsgwNobodyListens}
      - eval_time: 20m
        alertname: MbmsgwNobodyListens
        exp_alerts:
          - exp_labels: {instance: gw, job: mbmsgw, tmgi: "00000100f110", severity: warning}
            exp_annotations: {summary: "Bearer 00000100f110 has conversations, but no client reports that it hears one.", runbook: "runbook.md#mbmsgwnobodylistens"}

  - interval: 1m
    input_series:
      - {series: 'mbmsgw_bearer_conversations_refused_total{instance="gw",job="mbmsgw",tmgi="00000100f110"}', values: 0x10 1+1x20}
    alert_rule_test:
      - {eval_time: 10m, alertname: MbmsgwNoFreeSubchannel}
      - eval_time: 20m
        alertname: MbmsgwNoFreeSubchannel
        exp_alerts:
          - exp_labels: {instance: gw, job: mbmsgw, tmgi: "00000100f110", severity: warning}
            exp_annotations: {summary: "Bearer 00000100f110 has run out of subchannels or bit rate.", runbook: "runbook.md#mbmsgwnofreesubchannel"}

  - interval: 1m
    input_series:
      - {series: 'mbmsgw_bearer_sent_ip_bytes_total{instance="gw",job="mbmsgw",tmgi="00000100f110"}', values: 0+30000x10 357000+57000x20}
      - {series: 'mbmsgw_bearer_capacity_bytes_per_second{instance="gw",job="mbmsgw",tmgi="00000100f110"}', values: 1000x31}
      - {series: 'mbmsgw_bearer_sent_ip_bytes_total{instance="gw",job="mbmsgw",tmgi="unrated"}', values: 0+30000x31}
      - {series: 'mbmsgw_bearer_capacity_bytes_per_second{instance="gw",job="mbmsgw",tmgi="unrated"}', values: 0x31}
    alert_rule_test:
      - {eval_time: 10m, alertname: MbmsgwBearerNearlyFull}
      - eval_time: 20m
        alertname: MbmsgwBearerNearlyFull
        exp_alerts:
          - exp_labels: {instance: gw, job: mbmsgw, tmgi: "00000100f110", severity: warning}
            exp_annotations: {summary: "Bearer 00000100f110 is at over 90 % of its bit rate.", runbook: "runbook.md#mbmsgwbearernearlyfull"}

  - interval: 1m
    input_series:
      - {series: 'mbmsgw_free_port_blocks{instance="gw",job="mbmsgw",peer="client"}', values: 2700x10 100x20}
    alert_rule_test:
      - {eval_time: 10m, alertname: MbmsgwPortsLow}
      - eval_time: 20m
        alertname: MbmsgwPortsLow
        exp_alerts:
          - exp_labels: {instance: gw, job: mbmsgw, severity: warning}
            exp_annotations: {summary: "gw is running out of ports.", runbook: "runbook.md#mbmsgwportslow"}

  - interval: 1m
    input_series:
      - {series: 'mbmsgw_store_failing{instance="gw",job="mbmsgw"}', values: 0x10 1x20}
    alert_rule_test:
      - {eval_time: 10m, alertname: MbmsgwStoreFailing}
      - eval_time: 20m
        alertname: MbmsgwStoreFailing
        exp_alerts:
          - exp_labels: {instance: gw, job: mbmsgw, severity: critical}
            exp_annotations: {summary: "gw cannot save its state, and refuses new calls.", runbook: "runbook.md#mbmsgwstorefailing"}

  - interval: 1m
    input_series:
      - {series: 'mbmsgw_config_last_reload_successful{instance="gw",job="mbmsgw"}', values: 1x10 0x20}
      - {series: 'mbmsgw_config_restart_needed{instance="gw",job="mbmsgw"}', values: 0x31}
    alert_rule_test:
      - {eval_time: 10m, alertname: MbmsgwConfigNotApplied}
      - eval_time: 20m
        alertname: MbmsgwConfigNotApplied
        exp_alerts:
          - exp_labels: {instance: gw, job: mbmsgw, severity: warning}
            exp_annotations: {summary: "gw is not running what its file says.", runbook: "runbook.md#mbmsgwconfignotapplied"}

  - interval: 1m
    input_series:
      - {series: 'mbmsgw_mb2_up{instance="gw",job="mbmsgw"}', values: 1x10 0x20}
    alert_rule_test:
      - {eval_time: 10m, alertname: MbmsgwBMSCUnreachable}
      - eval_time: 20m
        alertname: MbmsgwBMSCUnreachable
        exp_alerts:
          - exp_labels: {instance: gw, job: mbmsgw, severity: critical}
            exp_annotations: {summary: "gw has no BM-SC that answers.", runbook: "runbook.md#mbmsgwbmscunreachable"}

  - interval: 1m
    input_series:
      - {series: 'mbmsgw_mb2_up{instance="gw",job="mbmsgw"}', values: 1x31}
      - {series: 'mbmsgw_mb2_bearer_active{instance="gw",job="mbmsgw",name="city"}', values: 1x10 0x20}
    alert_rule_test:
      - {eval_time: 10m, alertname: MbmsgwBearerNotActive}
      - eval_time: 20m
        alertname: MbmsgwBearerNotActive
        exp_alerts:
          - exp_labels: {instance: gw, job: mbmsgw, name: city, severity: critical}
            exp_annotations: {summary: "The BM-SC does not grant bearer city.", runbook: "runbook.md#mbmsgwbearernotactive"}

  - interval: 1m
    input_series:
      - {series: 'mbmsgw_mb2_requests_total{instance="gw",job="mbmsgw",outcome="refused",procedure="refresh"}', values: 0x10 2+2x20}
    alert_rule_test:
      - {eval_time: 10m, alertname: MbmsgwBMSCRefusing}
      - eval_time: 20m
        alertname: MbmsgwBMSCRefusing
        exp_alerts:
          - exp_labels: {instance: gw, job: mbmsgw, outcome: refused, severity: warning}
            exp_annotations: {summary: "The BM-SC keeps refusing requests of gw.", runbook: "runbook.md#mbmsgwbmscrefusing"}

  - interval: 1m
    input_series:
      - {series: 'mbmsgw_mb2_bearers_lost_total{instance="gw",job="mbmsgw",cause="terminated"}', values: 0x10 1+1x20}
      - {series: 'mbmsgw_mb2_bearer_active{instance="gw",job="mbmsgw",name="city"}', values: 1x31}
    alert_rule_test:
      - {eval_time: 10m, alertname: MbmsgwLosingBearers}
      - eval_time: 20m
        alertname: MbmsgwLosingBearers
        exp_alerts:
          - exp_labels: {instance: gw, job: mbmsgw, severity: warning}
            exp_annotations: {summary: "gw keeps losing bearers.", runbook: "runbook.md#mbmsgwlosingbearers"}

  - interval: 1m
    input_series:
      - {series: 'mbmsgw_ng_requests_total{instance="gw",job="mbmsgw",command="offer",outcome="refused"}', values: 0x10 2+2x20}
    alert_rule_test:
      - {eval_time: 10m, alertname: MbmsgwRefusingCalls}
      - eval_time: 20m
        alertname: MbmsgwRefusingCalls
        exp_alerts:
          - exp_labels: {instance: gw, job: mbmsgw, outcome: refused, severity: critical}
            exp_annotations: {summary: "gw is refusing the SIP proxy's calls.", runbook: "runbook.md#mbmsgwrefusingcalls"}

  - interval: 1m
    input_series:
      - {series: 'mbmsgw_sip_announcements_total{instance="gw",job="mbmsgw",outcome="refused"}', values: 0x10 9+9x20}
      - {series: 'mbmsgw_sip_announcements_total{instance="gw",job="mbmsgw",outcome="accepted"}', values: 0+1x30}
    alert_rule_test:
      - {eval_time: 10m, alertname: MbmsgwAnnouncementsFailing}
      - eval_time: 20m
        alertname: MbmsgwAnnouncementsFailing
        exp_alerts:
          - exp_labels: {instance: gw, job: mbmsgw, severity: warning}
            exp_annotations: {summary: "Most bearer announcements of gw fail.", runbook: "runbook.md#mbmsgwannouncementsfailing"}

  - interval: 1m
    input_series:
      - {series: 'mbmsgw_dropped_packets_total{instance="gw",job="mbmsgw",reason="unauthentic"}', values: 0x10 60+60x20}
    alert_rule_test:
      - {eval_time: 10m, alertname: MbmsgwKeyMismatch}
      - eval_time: 20m
        alertname: MbmsgwKeyMismatch
        exp_alerts:
          - exp_labels: {instance: gw, job: mbmsgw, reason: unauthentic, severity: critical}
            exp_annotations: {summary: "gw is dropping protected floor control: unauthentic.", runbook: "runbook.md#mbmsgwkeymismatch"}

  - interval: 1m
    input_series:
      - {series: 'mbmsgw_key_use_ratio{instance="gw",job="mbmsgw"}', values: 0.1x10 0.9x20}
    alert_rule_test:
      - {eval_time: 10m, alertname: MbmsgwKeyWearingOut}
      - eval_time: 20m
        alertname: MbmsgwKeyWearingOut
        exp_alerts:
          - exp_labels: {instance: gw, job: mbmsgw, severity: warning}
            exp_annotations: {summary: "A key of gw has had most of its indices.", runbook: "runbook.md#mbmsgwkeywearingout"}

  - interval: 1m
    input_series:
      - {series: 'mbmsgw_cluster_etcd_up{instance="gw",job="mbmsgw"}', values: 1x12 0x10}
    alert_rule_test:
      - {eval_time: 10m, alertname: MbmsgwEtcdUnreachable}
      - eval_time: 20m
        alertname: MbmsgwEtcdUnreachable
        exp_alerts:
          - exp_labels: {instance: gw, job: mbmsgw, severity: critical}
            exp_annotations: {summary: "gw cannot reach etcd, so new calls are refused", runbook: "runbook.md#mbmsgwetcdunreachable"}

  - interval: 1m
    input_series:
      - {series: 'mbmsgw_cluster_hosts{instance="gw",job="mbmsgw",pair="north",role="standby"}', values: 1x11 0x10}
    alert_rule_test:
      - {eval_time: 10m, alertname: MbmsgwNoStandby}
      - eval_time: 20m
        alertname: MbmsgwNoStandby
        exp_alerts:
          - exp_labels: {instance: gw, job: mbmsgw, pair: north, role: standby, severity: warning}
            exp_annotations: {summary: "Pair north has no standby", runbook: "runbook.md#mbmsgwnostandby"}

  - interval: 1m
    input_series:
      - {series: 'mbmsgw_cluster_active{instance="gw",job="mbmsgw",pair="north"}', values: 1x12 0x10}
    alert_rule_test:
      - {eval_time: 10m, alertname: MbmsgwNotOneActive}
      - eval_time: 20m
        alertname: MbmsgwNotOneActive
        exp_alerts:
          - exp_labels: {job: mbmsgw, pair: north, severity: critical}
            exp_annotations: {summary: "Pair north has 0 active hosts", runbook: "runbook.md#mbmsgwnotoneactive"}
