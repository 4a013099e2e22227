// Package metrics presents the gateway's counts to Prometheus. They are read
// when they are scraped, so the packet path pays nothing for them. Labels take
// their values from the code and the configuration, never from signalling.
package metrics

import (
	"context"
	"net/http"
	"runtime"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"mbmsgw/gateway"
	"mbmsgw/internal/host/nic"
	"mbmsgw/internal/host/udp"
	"mbmsgw/internal/network/mb2"
	"mbmsgw/internal/signalling/ng"
	"mbmsgw/internal/signalling/sip"
	"mbmsgw/internal/state/cluster"
	"mbmsgw/mbms"
	"mbmsgw/unicast"
)

var (
	receivedPackets = counter("unicast_received_packets_total", "Datagrams read from a peer, whatever became of them.", "peer", "channel")
	receivedBytes   = counter("unicast_received_bytes_total", "UDP payload read from a peer.", "peer", "channel")
	relayedPackets  = counter("unicast_relayed_packets_total", "Datagrams relayed to a peer by unicast, or sent by the gateway's own floor control.", "peer", "channel")
	relayedBytes    = counter("unicast_relayed_bytes_total", "UDP payload relayed to a peer by unicast.", "peer", "channel")
	floorAcks       = counter("floor_acks_total", "Floor Ack messages sent on behalf of listeners.")
	floorAckBytes   = counter("floor_ack_bytes_total", "UDP payload of those Floor Ack messages.")
	drops           = counter("dropped_packets_total", "Packets that went no further. Every reason but duplicate, stale, not_lead, no_permission and report is a fault.", "reason")

	sentPackets     = counter("bearer_sent_packets_total", "Packets sent on a bearer.", "tmgi", "kind")
	sentBytes       = counter("bearer_sent_bytes_total", "UDP payload sent on a bearer.", "tmgi", "kind")
	ipBytes         = counter("bearer_sent_ip_bytes_total", "What a bearer has carried, with the UDP and IP headers that count against its bit rate.", "tmgi")
	capacity        = gauge("bearer_capacity_bytes_per_second", "A bearer's configured bit rate, or 0 if it has none.", "tmgi")
	replacedPackets = counter("bearer_replaced_packets_total", "Unicast copies that a bearer stood in for.", "tmgi")
	replacedBytes   = counter("bearer_replaced_bytes_total", "UDP payload of the unicast copies that a bearer stood in for.", "tmgi")
	extraPackets    = counter("bearer_extra_packets_total", "Packets sent a second way, by unicast or on the bearer, because the first was in doubt.", "tmgi")
	started         = counter("bearer_conversations_started_total", "Conversations that took a subchannel.", "tmgi")
	refused         = counter("bearer_conversations_refused_total", "Times that a conversation found no free subchannel or bit rate, at most once a second for each.", "tmgi")
	evicted         = counter("bearer_conversations_evicted_total", "Silent conversations moved to unicast to make room.", "tmgi")
	preempted       = counter("bearer_conversations_preempted_total", "Conversations moved to unicast for an emergency call.", "tmgi")
	conversations   = gauge("bearer_conversations", "Conversations on a bearer, and so subchannels in use.", "tmgi")
	listeners       = gauge("bearer_listeners", "Legs that a bearer serves.", "tmgi")
	kept            = gauge("bearer_subchannels_kept", "Subchannels that sessions with MCOP clients keep between conversations.", "tmgi")
	subchannels     = gauge("bearer_subchannels", "Subchannels that a bearer has, in use or free.", "tmgi")
	suspended       = gauge("bearer_suspended", "1 while a bearer is suspended.", "tmgi")
	linkUp          = gauge("bearer_link_up", "0 while a bearer's link is missing, down or refusing its packets, so that its listeners are on unicast.", "tmgi")

	fastpathActive   = gauge("fastpath_active", "1 while the fast path is attached, unless it takes none of the packets that it should.")
	fastpathLegs     = gauge("fastpath_legs", "Legs whose repeat copies the fast path discards.")
	fastpathPackets  = counter("fastpath_discarded_packets_total", "Copies that the fast path discarded. They are also counted as received, replaced and duplicate.", "tmgi")
	forwarding       = gauge("fastpath_forwarding", "1 while the fast path may send RTP on.")
	forwardedPackets = counter("fastpath_forwarded_packets_total", "RTP packets that the fast path sent on. They are also counted as received, and as relayed or sent on a bearer.")
	missedPackets    = counter("fastpath_missed_packets_total", "Packets that the fast path should have taken, and a worker read.")
	linkDrops        = counter("link_dropped_packets_total", "Packets, of any program, that the kernel lost on a link that the gateway uses.", "interface", "stage")
	bufferSize       = gauge("socket_buffer_bytes", "The size that the kernel has granted each unicast socket's buffer.", "direction")

	sessions       = gauge("sessions", "Sessions that the gateway holds.")
	legs           = gauge("legs", "Legs that the gateway holds.")
	freePortBlocks = gauge("free_port_blocks", "Sides that can still be given ports of their own.", "peer")
	workers        = gauge("workers", "Workers that move packets.")
	expired        = counter("sessions_expired_total", "Sessions deleted for having been silent too long.")
	draining       = gauge("draining", "1 while the gateway is being drained.")
	storeFailing   = gauge("store_failing", "1 while state cannot be saved.")
	reloadOK       = gauge("config_last_reload_successful", "0 if the last reload was refused, so that the settings are older than the file.")
	restartNeeded  = gauge("config_restart_needed", "1 if the file, as last reloaded, has changes that only a restart applies.")
	keyUse         = gauge("key_use_ratio", "The largest share of its SRTCP indices that a key in use has had. At 1 nothing more can be sent under it.")
	buildInfo      = gauge("build_info", "Always 1; the labels say what is running.", "version", "goversion")
)

// scrapeTimeout is how long a scrape waits for the workers before it fails.
const scrapeTimeout = 5 * time.Second

// Service is what a scrape reads: the gateway, and the parts of the daemon around it.
type Service struct {
	Version string
	// Links names the network interfaces that the gateway's packets use.
	Links                       []string
	ReloadFailed, RestartNeeded bool
	// Each of these may be nil. A standby host has no Gateway.
	Gateway *gateway.Gateway
	Cluster *cluster.Status
	MB2     *mb2.Status
	NG      *ng.Server
	SIP     *sip.Service
}

// Handler serves the metrics of a gateway, the Go runtime and the process.
func Handler(service func() Service) http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(NewCollector(service), collectors.NewGoCollector(),
		collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{})
}

// NewCollector returns the collector of a gateway and of the interfaces that it uses. It
// calls service at each scrape, possibly from several goroutines at once. It yields
// every series from the start, and fails the scrape if a worker does not answer.
func NewCollector(service func() Service) prometheus.Collector {
	return collector{service}
}

type collector struct {
	service func() Service
}

// Describe sends no descriptors, because the series depend on whether the host is
// active.
func (c collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(out chan<- prometheus.Metric) {
	service := c.service()
	out <- buildInfo.of(1, service.Version, runtime.Version())
	out <- reloadOK.of(flag(!service.ReloadFailed))
	out <- restartNeeded.of(flag(service.RestartNeeded))
	if service.Cluster != nil {
		collectCluster(out, service.Cluster)
	}
	if service.Gateway != nil {
		collectGateway(out, service)
	}
}

func collectGateway(out chan<- prometheus.Metric, service Service) {
	ctx, cancel := context.WithTimeout(context.Background(), scrapeTimeout)
	defer cancel()
	stats, err := service.Gateway.Stats(ctx)
	if err != nil {
		out <- prometheus.NewInvalidMetric(workers.desc, err)
		return
	}
	out <- workers.of(uint64(stats.Workers))
	out <- sessions.of(uint64(stats.Sessions))
	out <- legs.of(uint64(stats.Legs))
	out <- floorAcks.of(stats.Acks.Packets)
	out <- floorAckBytes.of(stats.Acks.Bytes)
	out <- prometheus.MustNewConstMetric(keyUse.desc, keyUse.kind, stats.KeyUse)
	out <- expired.of(stats.Expired)
	out <- draining.of(flag(stats.Draining))
	out <- storeFailing.of(flag(stats.StoreFault != nil))
	out <- fastpathActive.of(flag(stats.Fastpath && !stats.FastpathIdle))
	out <- forwarding.of(flag(stats.Forwarding))
	out <- forwardedPackets.of(stats.Forwarded)
	out <- missedPackets.of(stats.Missed)
	out <- fastpathLegs.of(uint64(stats.Offloaded))
	out <- bufferSize.of(uint64(stats.ReceiveBuffer), "receive")
	out <- bufferSize.of(uint64(stats.SendBuffer), "send")
	collectTimings(out, stats.Timings)
	if service.MB2 != nil {
		collectMB2(out, service.MB2)
	}
	if service.NG != nil {
		collectNG(out, &service.NG.Counts)
	}
	if service.SIP != nil {
		collectSIP(out, service.SIP)
	}
	for _, name := range service.Links {
		collectLink(out, name)
	}
	for reason, n := range stats.Drops {
		out <- drops.of(n, gateway.Drop(reason).String())
	}
	for _, peer := range []gateway.Peer{gateway.Controlling, gateway.Client} {
		collectPeer(out, &stats, peer)
	}
	for i := range stats.Bearers {
		collectBearer(out, &stats.Bearers[i])
	}
}

func collectPeer(out chan<- prometheus.Metric, stats *gateway.Stats, peer gateway.Peer) {
	out <- freePortBlocks.of(uint64(stats.FreePortBlocks[peer]), peer.String())
	for channel, received := range stats.Received[peer] {
		relayed, labels := stats.Relayed[peer][channel], []string{peer.String(), unicast.Channel(channel).String()}
		out <- receivedPackets.of(received.Packets, labels...)
		out <- receivedBytes.of(received.Bytes, labels...)
		out <- relayedPackets.of(relayed.Packets, labels...)
		out <- relayedBytes.of(relayed.Bytes, labels...)
	}
}

func collectBearer(out chan<- prometheus.Metric, b *gateway.Bearer) {
	tmgi := b.TMGI.String()
	headers, carried := uint64(udp.Headers(b.GeneralPurpose.Addr())), uint64(0)
	for kind, sent := range b.Sent {
		carried += sent.Bytes + sent.Packets*headers
		out <- sentPackets.of(sent.Packets, tmgi, mbms.Traffic(kind).String())
		out <- sentBytes.of(sent.Bytes, tmgi, mbms.Traffic(kind).String())
	}
	out <- ipBytes.of(carried, tmgi)
	out <- capacity.of(uint64(b.Bitrate)*1000/8, tmgi)
	out <- replacedPackets.of(b.Copies, tmgi)
	out <- replacedBytes.of(b.CopyBytes, tmgi)
	out <- extraPackets.of(b.Extra, tmgi)
	out <- started.of(b.Started, tmgi)
	out <- refused.of(b.Refused, tmgi)
	out <- evicted.of(b.Evicted, tmgi)
	out <- preempted.of(b.Preempted, tmgi)
	out <- conversations.of(uint64(b.Conversations), tmgi)
	out <- listeners.of(uint64(b.Listeners), tmgi)
	out <- subchannels.of(uint64(b.Room), tmgi)
	out <- kept.of(uint64(b.Kept), tmgi)
	out <- linkUp.of(flag(!b.Link.Down), tmgi)
	out <- suspended.of(flag(b.Suspended), tmgi)
	out <- fastpathPackets.of(b.Discarded.Packets, tmgi)
}

// collectLink yields nothing for an interface that has gone. It does not fail the
// scrape, because the other metrics are most needed just then.
func collectLink(out chan<- prometheus.Metric, name string) {
	if d, err := nic.DropsOf(name); err == nil {
		out <- linkDrops.of(d.Ring, name, "ring")
		out <- linkDrops.of(d.Receive, name, "receive")
		out <- linkDrops.of(d.Qdisc, name, "qdisc")
		out <- linkDrops.of(d.Transmit, name, "transmit")
	}
}

func flag(set bool) uint64 {
	if set {
		return 1
	}
	return 0
}

// A family is the series that share a name.
type family struct {
	desc *prometheus.Desc
	kind prometheus.ValueType
}

func counter(name, help string, labels ...string) family {
	return family{prometheus.NewDesc("mbmsgw_"+name, help, labels, nil), prometheus.CounterValue}
}

func gauge(name, help string, labels ...string) family {
	return family{prometheus.NewDesc("mbmsgw_"+name, help, labels, nil), prometheus.GaugeValue}
}

func (f family) of(value uint64, labels ...string) prometheus.Metric {
	return prometheus.MustNewConstMetric(f.desc, f.kind, float64(value), labels...)
}
