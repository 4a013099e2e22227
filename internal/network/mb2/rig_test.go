package mb2_test

import (
	"context"
	"net"
	"net/netip"
	"strings"
	"sync"
	"testing"
	"time"

	"mbmsgw/gateway"
	"mbmsgw/internal/network/mb2"
	"mbmsgw/internal/network/mb2/bmsc"
	"mbmsgw/internal/network/mb2/diameter"
	"mbmsgw/internal/testenv"
	"mbmsgw/mbms"
	"mbmsgw/unicast"
)

var loopback = netip.MustParseAddr("127.0.0.1")

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// A peer is a simulated BM-SC behind a path that can be cut.
type peer struct {
	*bmsc.Simulator
	address string

	mu      sync.Mutex
	isCut   bool
	sockets []net.Conn
}

func newPeer(t *testing.T, changes ...func(*bmsc.Setup)) *peer {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	setup := bmsc.Usual()
	setup.Address = loopback
	for _, change := range changes {
		change(&setup)
	}
	p := &peer{address: listener.Addr().String()}
	p.Simulator = bmsc.Start(gate{listener, p}, setup)
	t.Cleanup(p.Close)
	return p
}

type gate struct {
	net.Listener
	*peer
}

func (g gate) Accept() (net.Conn, error) {
	socket, err := g.Listener.Accept()
	g.mu.Lock()
	defer g.mu.Unlock()
	if err == nil && g.isCut {
		socket.Close()
	} else if err == nil {
		g.sockets = append(g.sockets, socket)
	}
	return socket, err
}

func (p *peer) cut(isCut bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, socket := range p.sockets {
		socket.Close()
	}
	p.isCut, p.sockets = isCut, nil
}

func (p *peer) holds(t *testing.T, tmgis, bearers int) {
	t.Helper()
	testenv.Eventually(t, "the BM-SC to hold what it should", func() bool { n, m := p.Held(); return n == tmgis && m == bearers })
}

// A rig is a gateway without calls, and its Controller.
type rig struct {
	*mb2.Controller
	t       *testing.T
	gateway *gateway.Gateway
	stop    func()
}

func declared(name string) mb2.Declared {
	group := netip.AddrFrom4([4]byte{239, 10, name[0], 0})
	return mb2.Declared{ARP: mb2.ARP{Priority: 5}, BearerConfig: mbms.BearerConfig{
		Link: mbms.Link{Source: loopback, TTL: 1}, Service: mbms.Service{Name: name, Areas: []uint16{1}, QCI: 65, Bitrate: 128},
		GeneralPurpose: netip.AddrPortFrom(group, 20000), Subchannels: mbms.SubchannelRange{Groups: netip.PrefixFrom(group, 30), MediaPort: 20002},
	}}
}

func configFor(peers ...*peer) mb2.Config {
	cfg := mb2.Config{
		Origin:    diameter.Identity{Host: "gw.example.org", Realm: "example.org"},
		Heartbeat: 100 * time.Millisecond, Timeout: testenv.Patience, OutageLimit: time.Hour, Features: 1, HeartbeatFeature: 1,
	}
	for _, p := range peers {
		cfg.Peers = append(cfg.Peers, mb2.Peer{Address: p.address, Identity: diameter.Identity{Realm: p.Realm}})
	}
	return cfg
}

func newRig(t *testing.T, cfg mb2.Config, bearers ...mb2.Declared) *rig {
	face := unicast.Config{Address: loopback}
	g, err := gateway.Open(gateway.Config{Controlling: face, Client: face, Ports: unicast.PortRange{First: 21000, Last: 21999}, Workers: 1})
	must(t, err)
	t.Cleanup(func() { g.Close() })
	r := &rig{t: t, gateway: g}
	r.Controller, err = mb2.New(cfg, bearers, g, bmsc.Usual().Log)
	must(t, err)
	ctx, cancel := context.WithCancel(t.Context())
	var running sync.WaitGroup
	running.Go(func() { r.Run(ctx, true) })
	r.stop = func() { cancel(); running.Wait() }
	t.Cleanup(r.stop)
	return r
}

func (r *rig) await(what string, done func(*mb2.Status) bool) {
	r.t.Helper()
	testenv.Eventually(r.t, what, func() bool { return done(r.Status()) })
}

// bearer waits until the gateway has one bearer, for which the test holds.
func (r *rig) bearer(tests ...func(*mbms.BearerConfig) bool) (b *mbms.BearerConfig) {
	r.t.Helper()
	r.await("a bearer", func(*mb2.Status) bool {
		_, added := r.gateway.BearerConfigs()
		if len(added) != 1 {
			return false
		}
		b = added[0]
		return len(tests) == 0 || tests[0](b)
	})
	return b
}

func (r *rig) noBearer() {
	r.t.Helper()
	r.await("no bearer", func(*mb2.Status) bool { _, added := r.gateway.BearerConfigs(); return len(added) == 0 })
}

func (r *rig) fault(bearer int, words string) {
	r.t.Helper()
	r.await(words, func(s *mb2.Status) bool {
		return len(s.Bearers) > bearer && strings.Contains(s.Bearers[bearer].Fault, words)
	})
}

func (r *rig) granted(p mb2.Procedure, times uint64) {
	r.t.Helper()
	r.await(p.String(), func(s *mb2.Status) bool { return s.Requests[p][mb2.Granted] >= times })
}
