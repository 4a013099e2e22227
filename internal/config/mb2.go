package config

import (
	"cmp"
	"math"
	"net"
	"regexp"
	"strconv"
	"time"

	"mbmsgw/internal/config/strict"
	"mbmsgw/internal/network/mb2"
	"mbmsgw/internal/network/mb2/diameter"
)

// MB2 says how to reach the network's broadcast centres (BM-SCs), which hand out bearers
// over the MB2-C interface. Without peers, that interface is not used.
type MB2 struct {
	// Config lacks its peers' TLS settings. TLS has them, in the order of the peers.
	mb2.Config
	TLS []*ClientTLS
}

// Settings returns the configuration for a controller.
func (m MB2) Settings() mb2.Config {
	cfg := m.Config
	cfg.Peers = nil
	for i, peer := range m.Peers {
		if m.TLS[i] != nil {
			peer.TLS = m.TLS[i].Load
		}
		cfg.Peers = append(cfg.Peers, peer)
	}
	return cfg
}

func readMB2(v strict.Value, dir string) (m MB2) {
	if !v.Present() {
		return m
	}
	m.Config = mb2.Config{
		Origin: diameter.Identity{
			Host:  domainName(v.Require("origin_host", "the gateway's Diameter identity, as in gw1.example.org")),
			Realm: domainName(v.Require("origin_realm", "its realm, as in example.org")),
		},
		Heartbeat:        strict.Duration(v.Get("heartbeat"), 6*time.Second, 100*time.Millisecond),
		Timeout:          strict.Duration(v.Get("timeout"), 3*time.Second, 100*time.Millisecond),
		OutageLimit:      strict.Duration(v.Get("outage_limit"), 10*time.Second, 100*time.Millisecond),
		Features:         strict.Int[uint32](v.Get("features"), 1, 0, math.MaxUint32),
		HeartbeatFeature: 1 << strict.Int(v.Get("heartbeat_bit"), 0, 0, 31),
		MarkMandatory:    v.Get("mark_mandatory").Bool(),
	}
	peers, seen := v.Require("peers", "a list of BM-SCs, as in [{address: 192.0.2.9:3868}]"), map[string]bool{}
	for _, item := range peers.Items(mb2.MaxPeers) {
		peer := mb2.Peer{
			Address:  hostPort(item.Require("address", "the host and port of the BM-SC or an agent, as in 192.0.2.9:3868")),
			Identity: diameter.Identity{Host: domainName(item.Get("host")), Realm: cmp.Or(domainName(item.Get("realm")), m.Origin.Realm)},
		}
		if seen[peer.String()] {
			item.Failf("is listed twice: remove one, or give each its host")
		}
		m.Peers, m.TLS, seen[peer.String()] = append(m.Peers, peer), append(m.TLS, readClientTLS(item.Get("tls"), dir)), true
	}
	if len(m.Peers) == 0 {
		peers.Failf("is empty: list a BM-SC")
	}
	return m
}

var domainForm = regexp.MustCompile(`^[A-Za-z0-9_]([A-Za-z0-9_.-]{0,251}[A-Za-z0-9])?$`)

func domainName(v strict.Value) string {
	if v.Present() && !domainForm.MatchString(v.Text()) {
		v.Failf("%s is not a domain name: write it as in gw1.example.org", strict.Quote(v.Text()))
	}
	return v.Text()
}

// hostPort reads an endpoint whose host may be a name.
func hostPort(v strict.Value) string {
	host, port, err := net.SplitHostPort(v.Text())
	number, _ := strconv.ParseUint(port, 10, 17)
	if v.Present() && (err != nil || number == 0 || number > math.MaxUint16 || !domainForm.MatchString(host) && net.ParseIP(host) == nil) {
		v.Failf("%s is not a host and port: write it as in 192.0.2.9:3868 or host.example.org:3868", strict.Quote(v.Text()))
	}
	return v.Text()
}
