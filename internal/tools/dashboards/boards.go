package main

var boards = []board{overview, bearers, cluster}

const (
	refusals = `reason=~"stranger|malformed|unexpected|rate_limit|oversized|no_peer|unknown_key|unauthentic|replayed"`
	losses   = `reason=~".*_overflow|send_.*|no_index"`
)

var overview = board{"mbmsgw-overview", "mbmsgw: overview", []row{
	{"Now", true, []panel{
		{"Sessions", "short", "Calls that the gateway holds.", []query{{"", `mbmsgw_sessions{@}`}}},
		{"Legs on a bearer", "percentunit", "The share of all legs that multicast serves; \"mbmsgw status\" says why the rest are on unicast.",
			[]query{{"", `sum(mbmsgw_bearer_listeners{@}) / clamp_min(sum(mbmsgw_legs{@}), 1)`}}},
		{"Saving", "percentunit", "The share of the listeners' speech and floor control packets that did not have to be sent.",
			[]query{{"", `1 - sum(rate(mbmsgw_bearer_sent_packets_total{@,kind=~"media|floor"}[@])) / (sum(rate(mbmsgw_bearer_replaced_packets_total{@}[@])) > 0)`}}},
		{"Bearers down", "short", "Bearers whose link is down, so that their listeners are on unicast.", []query{{"", `sum(1 - mbmsgw_bearer_link_up{@})`}}},
		{"Fast path", "bool_on_off", "Whether the kernel takes packets before they reach a worker.", []query{{"", `mbmsgw_fastpath_active{@}`}}},
		{"File in force", "bool_yes_no", "No, if the last reload was refused or left changes for a restart.",
			[]query{{"", `mbmsgw_config_last_reload_successful{@} * (1 - mbmsgw_config_restart_needed{@})`}}},
	}},
	{"Upstream: is it arriving?", false, []panel{
		{"Packets in", "pps", "What each peer sends, with the copies that the fast path discards; silence here is a fault upstream.",
			[]query{{"{{peer}} {{channel}}", `rate(mbmsgw_unicast_received_packets_total{@}[@])`}}},
		{"Refused", "pps", "Packets that matched no leg or made no sense, which points to a peer or to signalling.",
			[]query{{"{{reason}}", `rate(mbmsgw_dropped_packets_total{@,` + refusals + `}[@])`}}},
		{"Floor Acks", "pps", "Acknowledgements sent on behalf of listeners.", []query{{"Floor Ack", `rate(mbmsgw_floor_acks_total{@}[@])`}}},
	}},
	{"Here: is the gateway keeping up?", false, []panel{
		{"Lost", "pps", "Packets that the kernel dropped at the gateway's sockets, or that a key had no index for, which should be none.",
			[]query{{"{{reason}}", `rate(mbmsgw_dropped_packets_total{@,` + losses + `}[@])`}}},
		{"Forwarding delay", "s", "From the kernel's receipt of a packet until all that resulted was sent.", []query{
			{"{{channel}} p99", `histogram_quantile(0.99, rate(mbmsgw_forwarding_delay_seconds_bucket{@}[@]))`},
			{"{{channel}} median", `histogram_quantile(0.5, rate(mbmsgw_forwarding_delay_seconds_bucket{@}[@]))`},
		}},
		{"Worker load", "percentunit", "The share of its time that each worker is not waiting for work.",
			[]query{{"worker {{worker}}", `rate(mbmsgw_worker_busy_seconds_total{@}[@])`}}},
		{"Timer lateness", "s", "How long after their deadlines timers fire; up to 2 ms is their resolution.",
			[]query{{"p99", `histogram_quantile(0.99, rate(mbmsgw_timer_lateness_seconds_bucket{@}[@]))`}}},
	}},
	{"Radio: is it heard?", false, []panel{
		{"Packets out", "pps", "What goes on the bearers and by unicast, beside the copies that the bearers stand in for.", []query{
			{"on bearers", `sum(rate(mbmsgw_bearer_sent_packets_total{@}[@]))`},
			{"by unicast to clients", `sum(rate(mbmsgw_unicast_relayed_packets_total{@,peer="client"}[@]))`},
			{"replaced", `sum(rate(mbmsgw_bearer_replaced_packets_total{@}[@]))`},
		}},
		{"Listeners", "short", "Legs that report hearing a bearer; a fall while conversations go on is a fault in the radio.", []query{
			{"legs", `mbmsgw_legs{@}`}, {"listeners", `sum(mbmsgw_bearer_listeners{@})`}, {"conversations", `sum(mbmsgw_bearer_conversations{@})`},
		}},
	}},
	{"Signalling: ng and SIP", false, []panel{
		{"Requests from the proxy", "ops", "Requests of the ng protocol; the log has the reason for each refusal.", []query{
			{"{{command}}", `rate(mbmsgw_ng_requests_total{@,outcome="served",command=~"offer|answer|delete"}[@])`},
			{"refused", `sum(rate(mbmsgw_ng_requests_total{@,outcome="refused"}[@]))`},
			{"ignored: {{reason}}", `rate(mbmsgw_ng_ignored_requests_total{@}[@])`},
		}},
		{"Announcements", "ops", "What became of the messages that tell clients of bearers.", []query{{"{{outcome}}", `rate(mbmsgw_sip_announcements_total{@}[@])`}}},
		{"Users", "short", "Users who are kept up to date on bearers, and those of them who wait for that.",
			[]query{{"known", `mbmsgw_sip_users{@}`}, {"waiting", `mbmsgw_sip_users_waiting{@}`}}},
		{"Reports", "ops", "Listening and suspension reports; strangers are from outside the SIP core.",
			[]query{{"{{outcome}}", `rate(mbmsgw_sip_reports_total{@}[@])`}, {"strangers", `rate(mbmsgw_sip_strangers_total{@}[@])`}}},
	}},
	{"The process", false, []panel{
		{"Memory", "bytes", "Resident memory of the process.", []query{{"resident", `process_resident_memory_bytes{@}`}}},
		{"Free port blocks", "short", "Sides that can still be given ports of their own.", []query{{"{{peer}}", `mbmsgw_free_port_blocks{@}`}}},
		{"Key use", "percentunit", "The largest share of its SRTCP indices that a key has had; change that key before it is used up.", []query{{"most used", `mbmsgw_key_use_ratio{@}`}}},
		{"Store and drain", "bool_yes_no", "Whether saving state fails, and whether the gateway is being drained.",
			[]query{{"store failing", `mbmsgw_store_failing{@}`}, {"draining", `mbmsgw_draining{@}`}}},
	}},
}}

var bearers = board{"mbmsgw-bearers", "mbmsgw: bearers and NICs", []row{
	{"Use", false, []panel{
		{"Bit rate", "bps", "IP traffic on each bearer.", []query{{"{{tmgi}}", `8 * rate(mbmsgw_bearer_sent_ip_bytes_total{@}[@])`}}},
		{"Bit rate in use", "percentunit", "The share of bitrate_kbps, for the bearers that have one; near the top, talker_kbps is too low.",
			[]query{{"{{tmgi}}", `rate(mbmsgw_bearer_sent_ip_bytes_total{@}[@]) / (mbmsgw_bearer_capacity_bytes_per_second{@} > 0)`}}},
		{"Subchannels in use", "percentunit", "When all are taken, further calls stay on unicast.",
			[]query{{"{{tmgi}}", `mbmsgw_bearer_conversations{@} / mbmsgw_bearer_subchannels{@}`}}},
	}},
	{"Conversations", false, []panel{
		{"Listeners", "short", "Legs that each bearer serves.", []query{{"{{tmgi}}", `mbmsgw_bearer_listeners{@}`}}},
		{"Started, refused and evicted", "ops", "Conversations that took a subchannel, found none, or were moved off to make room.", []query{
			{"{{tmgi}} started", `rate(mbmsgw_bearer_conversations_started_total{@}[@])`},
			{"{{tmgi}} refused", `rate(mbmsgw_bearer_conversations_refused_total{@}[@])`},
			{"{{tmgi}} evicted", `rate(mbmsgw_bearer_conversations_evicted_total{@}[@])`},
			{"{{tmgi}} pre-empted", `rate(mbmsgw_bearer_conversations_preempted_total{@}[@])`},
		}},
		{"Subchannel control", "pps", "Map and Unmap Group To Bearer, Application Paging and Bearer Announcement.",
			[]query{{"{{tmgi}} {{kind}}", `rate(mbmsgw_bearer_sent_packets_total{@,kind!~"media|floor"}[@])`}}},
	}},
	{"BM-SC (MB2-C)", false, []panel{
		{"Path and bearers", "bool_yes_no", "Whether a BM-SC answers, whether it is a fallback, and whether each declared bearer is active; \"mbmsgw status\" says why not.", []query{
			{"path up", `mbmsgw_mb2_up{@}`}, {"on a fallback", `mbmsgw_mb2_on_fallback{@}`}, {"{{name}} active", `mbmsgw_mb2_bearer_active{@}`},
		}},
		{"Requests", "ops", "What became of the requests to the BM-SC.", []query{{"{{outcome}}", `sum by (outcome) (rate(mbmsgw_mb2_requests_total{@}[@]))`}}},
		{"Bearers lost", "short", "Bearers that ended without being asked to.", []query{{"{{cause}}", `increase(mbmsgw_mb2_bearers_lost_total{@}[@])`}}},
	}},
	{"NICs", false, []panel{
		{"Bearer usable", "bool_yes_no", "Whether each bearer has its link, and is not suspended.",
			[]query{{"{{tmgi}}", `mbmsgw_bearer_link_up{@} * (1 - mbmsgw_bearer_suspended{@})`}}},
		{"Lost on links", "pps", "Packets of any program lost in the ring, the driver or the queueing discipline; some drivers count the fast path's discards as receive.",
			[]query{{"{{interface}} {{stage}}", `rate(mbmsgw_link_dropped_packets_total{@}[@])`}}},
		{"Repeat copies", "pps", "All the copies that were discarded as repeats, and those of them that never left the driver.", []query{
			{"all", `rate(mbmsgw_dropped_packets_total{@,reason="duplicate"}[@])`},
			{"by the fast path", `sum(rate(mbmsgw_fastpath_discarded_packets_total{@}[@]))`},
		}},
		{"Speech in the kernel", "pps", "Packets that the fast path sent on, and those that it should have taken and did not.", []query{
			{"forwarded", `rate(mbmsgw_fastpath_forwarded_packets_total{@}[@])`},
			{"missed", `rate(mbmsgw_fastpath_missed_packets_total{@}[@])`},
		}},
	}},
}}

var cluster = board{"mbmsgw-cluster", "mbmsgw: cluster", []row{
	{"This host", true, []panel{
		{"Active", "bool_yes_no", "Whether it holds its pair's addresses, and so its calls.", []query{{"{{pair}}", `mbmsgw_cluster_active{@}`}}},
		{"Follows etcd", "bool_yes_no", "Without etcd calls go on, but new ones are refused, and the panels below stand still.", []query{{"", `mbmsgw_cluster_etcd_up{@}`}}},
		{"Takeovers", "short", "Times that it has become the active host since it started.", []query{{"", `mbmsgw_cluster_takeovers_total{@}`}}},
	}},
	{"The pairs, as this host sees them", false, []panel{
		{"Hosts", "short", "Each pair should have one active host and one standby.", []query{{"{{pair}} {{role}}", `mbmsgw_cluster_hosts{@}`}}},
		{"Legs", "short", "New groups go to the pair that has least.", []query{{"{{pair}}", `mbmsgw_cluster_legs{@}`}}},
		{"Sessions", "short", "A pair that is being drained can be stopped once it has none.", []query{{"{{pair}}", `mbmsgw_cluster_sessions{@}`}}},
		{"Draining", "bool_yes_no", "Pairs that take no new groups.", []query{{"{{pair}}", `mbmsgw_cluster_draining{@}`}}},
	}},
}}
