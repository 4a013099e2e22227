package fastpath_test

import (
	"fmt"
	"net"
	"net/netip"
	"testing"
	"time"

	"github.com/pion/rtp"
	"github.com/vishvananda/netlink"

	"mbmsgw/gateway"
	"mbmsgw/internal/host/fastpath"
	"mbmsgw/internal/host/nic"
	"mbmsgw/internal/host/udp"
	"mbmsgw/internal/testenv"
	"mbmsgw/internal/testenv/netlab"
	"mbmsgw/mbms"
	"mbmsgw/unicast"
)

var loopback = netip.MustParseAddr("127.0.0.1")

// A network is a veth link with four queues, from a controlling function's host
// to the isolated test's. Clients and bearers are on loopback.
type network struct {
	t             *testing.T
	core          *netlab.Host
	local, remote netip.Addr
}

func newNetwork(t *testing.T, local string) *network {
	prefix := netip.MustParsePrefix(local)
	n := &network{t: t, local: prefix.Addr(), remote: prefix.Addr().Next()}
	self, err := netlab.Self()
	n.must(err)
	defer self.Close()
	n.core, err = netlab.NewHost()
	n.must(err)
	t.Cleanup(func() { n.core.Close() })
	n.must(netlab.Connect(netlab.End{Host: self, Name: "cf0", Addresses: []string{local}, Queues: 4},
		netlab.End{Host: n.core, Name: "eth0", Addresses: []string{netip.PrefixFrom(n.remote, prefix.Bits()).String()}}))

	// Resolve the neighbour now, so that no copy has to wait for it.
	ear := testenv.Listen(t, n.local)
	n.controlling().Send(ear.Addr(), []byte("hello"))
	ear.Expect([]byte("hello"))
	return n
}

func (n *network) must(err error) {
	n.t.Helper()
	if err != nil {
		n.t.Fatal(err)
	}
}

func (n *network) link() *netlink.LinkAttrs {
	link, err := netlink.LinkByName("cf0")
	n.must(err)
	return link.Attrs()
}

func (n *network) controlling() *testenv.Peer {
	var conn *net.UDPConn
	err := n.core.Do(func() (err error) {
		conn, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(n.remote, 0)))
		return err
	})
	return testenv.NewPeer(n.t, conn, err)
}

// A rig is a gateway with two bearers of two subchannels each, and a receiver on
// every subchannel.
type rig struct {
	*network
	*gateway.Gateway
	bearers     []mbms.TMGI
	subchannels []*testenv.Peer
	sent        uint64
	broadcast   map[string]bool // every packet that has been on a subchannel
	stop        func()
}

// open starts a gateway: on sockets alone, or with the fast path as wrap leaves it.
func (n *network) open(t15 time.Duration, wrap func(gateway.Fastpath) gateway.Fastpath, changes ...func(*gateway.Config)) *rig {
	lo, err := net.InterfaceByName("lo")
	n.must(err)
	r := &rig{network: n, broadcast: map[string]bool{}}
	cfg := gateway.Config{
		Controlling: unicast.Config{Address: n.local}, Client: unicast.Config{Address: loopback},
		Ports: unicast.PortRange{First: 21000, Last: 21999}, Workers: 2,
		MBMS:   mbms.Settings{Timers: mbms.Timers{T15: t15, T16: time.Hour, T17: time.Millisecond, C17: 1}},
		Limits: gateway.Limits{Legs: 32}, // a small table, whose entries are soon reused
	}
	for i := range byte(2) {
		tmgi, _ := mbms.ParseTMGI(fmt.Sprintf("%06x00f110", i))
		groups := netip.PrefixFrom(netip.AddrFrom4([4]byte{239, 10, i, 0}), 31)
		r.bearers = append(r.bearers, tmgi)
		cfg.Bearers = append(cfg.Bearers, mbms.BearerConfig{
			TMGI: tmgi, Link: mbms.Link{Index: lo.Index, Source: loopback, TTL: 1}, GeneralPurpose: netip.MustParseAddrPort("239.11.0.1:20000"),
			Subchannels: mbms.SubchannelRange{Groups: groups, MediaPort: 20002, FloorPort: 20004, AudioMLine: 1, FloorMLine: 2},
		})
		for _, group := range []netip.Addr{groups.Addr(), groups.Addr().Next()} {
			conn, err := udp.Join(lo, netip.AddrPortFrom(group, 20002))
			r.subchannels = append(r.subchannels, testenv.NewPeer(n.t, conn, err))
		}
	}
	for _, change := range changes {
		change(&cfg)
	}
	path := new(fastpath.Path)
	if wrap != nil {
		path, err = fastpath.Load(cfg)
		n.must(err)
		n.must(path.Attach(nic.Interface{Name: "cf0", Index: n.link().Index}))
		cfg.Fastpath = wrap(path)
	}
	r.Gateway, err = gateway.Open(cfg)
	n.must(err)
	r.stop = func() {
		n.must(r.Close())
		n.must(path.Close())
	}
	n.t.Cleanup(r.stop)
	return r
}

func asItIs(path gateway.Fastpath) gateway.Fastpath { return path }

func (r *rig) putSession(id string, bearers ...mbms.TMGI) {
	_, _, err := r.PutSession(id, gateway.SessionSpec{Group: "sip:" + id, Bearers: bearers})
	r.must(err)
}

type leg struct {
	gateway.Leg
	session             string
	controlling, client *testenv.Peer
}

func (r *rig) newLeg(session string, i int) *leg {
	l := &leg{session: session, controlling: r.controlling(), client: testenv.Listen(r.t, loopback)}
	l.ID, l.User = fmt.Sprint(i), fmt.Sprintf("sip:%s-%d", session, i)
	l.AlwaysListening = true
	r.putLeg(l)
	return l
}

func (r *rig) putLeg(l *leg) {
	l.Controlling.Media, l.Client.Media = l.controlling.Addr(), l.client.Addr()
	var err error
	l.Leg, _, err = r.PutLeg(l.session, l.ID, l.LegSpec)
	r.must(err)
}

func (r *rig) send(l *leg, packet []byte) {
	l.controlling.Send(l.LocalControlling.Media, packet)
	r.sent++
}

func (r *rig) stats() gateway.Stats {
	stats, err := r.Stats(r.t.Context())
	r.must(err)
	return stats
}

// settle waits until every copy that was sent has been dealt with.
func (r *rig) settle() (stats gateway.Stats) {
	r.t.Helper()
	testenv.Eventually(r.t, "every copy to be counted", func() bool {
		stats = r.stats()
		return stats.Received[gateway.Controlling][unicast.Media].Packets == r.sent
	})
	return stats
}

// speech returns packet n of a stream. The note does not count in telling copies apart.
func speech(n int, note string) []byte {
	sequence := uint16(65530 + n)
	packet, _ := (&rtp.Packet{Header: rtp.Header{Version: 2, SequenceNumber: sequence, Timestamp: uint32(n) * 320}, Payload: []byte(note)}).Marshal()
	return packet
}
