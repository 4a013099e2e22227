package fastpath_test

import (
	"fmt"
	"net"
	"net/netip"
	"testing"
	"time"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/cilium/ebpf/link"
	"github.com/pion/rtp"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"mbmsgw/gateway"
	"mbmsgw/internal/host/fastpath"
	"mbmsgw/internal/host/nic"
	"mbmsgw/internal/host/udp"
	"mbmsgw/internal/testenv"
	"mbmsgw/internal/testenv/netlab"
	"mbmsgw/mbms"
	"mbmsgw/unicast"
)

// A network is three veth links from the isolated test's host: to a controlling function's host,
// with four queues, to the clients' host, and to the radio. Checksums are finished before a
// packet leaves the test's host, so the far hosts' stacks check them.
type network struct {
	t                    *testing.T
	core, clients, radio farHost
}

// A farHost is at the other end of one of the test's links, where the link is called eth0.
type farHost struct {
	*netlab.Host
	link      string
	near, far netip.Addr
}

// newNetwork takes the IP version of each link, 4 or 6.
func newNetwork(t *testing.T, core, clients, radio int) *network {
	n := &network{t: t}
	n.core, n.clients, n.radio = n.connect("cf0", 0, core), n.connect("cl0", 1, clients), n.connect("mb0", 2, radio)
	return n
}

func (n *network) connect(name string, number, version int) farHost {
	prefix := netip.MustParsePrefix(fmt.Sprintf(map[int]string{4: "198.18.%d.2/24", 6: "2001:db8:%d::2/64"}[version], number))
	h := farHost{link: name, near: prefix.Addr(), far: prefix.Addr().Next()}
	self, err := netlab.Self()
	n.must(err)
	defer self.Close()
	h.Host, err = netlab.NewHost()
	n.must(err)
	n.t.Cleanup(func() { h.Close() })
	n.must(netlab.Connect(netlab.End{Host: self, Name: name, Addresses: []string{prefix.String()}, Queues: 4},
		netlab.End{Host: h.Host, Name: "eth0", Addresses: []string{netip.PrefixFrom(h.far, prefix.Bits()).String()}}))
	n.must(netlab.Ethtool(name, unix.ETHTOOL_STXCSUM, 0))

	// Resolve the neighbour now, so that no packet has to wait for it.
	ear := testenv.Listen(n.t, h.near)
	n.peerOn(h).Send(ear.Addr(), []byte("hello"))
	ear.Expect([]byte("hello"))
	return h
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

func (n *network) find(name string) nic.Interface {
	found, err := nic.Find(name)
	n.must(err)
	return found
}

func (n *network) controlling() *testenv.Peer { return n.peerOn(n.core) }

func (n *network) peerOn(h farHost) *testenv.Peer {
	var conn *net.UDPConn
	err := h.Do(func() (err error) {
		conn, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(h.far, 0)))
		return err
	})
	return testenv.NewPeer(n.t, conn, err)
}

func (n *network) join(group netip.AddrPort) *testenv.Peer {
	var conn *net.UDPConn
	err := n.radio.Do(func() error {
		link, err := net.InterfaceByName("eth0")
		if err == nil {
			conn, err = udp.Join(link, group)
		}
		return err
	})
	return testenv.NewPeer(n.t, conn, err)
}

// A path is how much of the work the kernel does.
type path struct {
	name string
	// wrap is nil for sockets alone. Otherwise the gateway gets the fast path as wrap leaves it.
	wrap           func(*fastpath.Path) gateway.Fastpath
	forward, noXDP bool
}

func asItIs(p *fastpath.Path) gateway.Fastpath { return p }

var (
	sockets       = path{name: "sockets"}
	discardingXDP = path{name: "discarding", wrap: asItIs}
	forwardingXDP = path{name: "forwarding", wrap: asItIs, forward: true}
	forwardingTC  = path{name: "forwarding without XDP", wrap: asItIs, forward: true, noXDP: true}
	fastPaths     = []path{discardingXDP, forwardingXDP, forwardingTC}
)

// onPaths runs a test for each path, in a namespace of its own.
func onPaths(t *testing.T, paths []path, test func(*testing.T, path)) {
	for _, p := range paths {
		t.Run(p.name, func(t *testing.T) {
			if testenv.Root(t); testenv.Isolated(t) {
				test(t, p)
			}
		})
	}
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
	path        *fastpath.Path
	stop        func()
}

// group returns a multicast address of the radio's IP version.
func (n *network) group(third, fourth byte) netip.Addr {
	if n.radio.near.Is4() {
		return netip.AddrFrom4([4]byte{239, 138, third, fourth})
	}
	return netip.AddrFrom16([16]byte{0xff, 0x15, 12: 0x9a, 0xbc, third, fourth})
}

// open starts a gateway.
func (n *network) open(t15 time.Duration, p path, changes ...func(*gateway.Config)) *rig {
	r := &rig{network: n, broadcast: map[string]bool{}, path: new(fastpath.Path)}
	cfg := gateway.Config{
		Controlling: unicast.Config{Address: n.core.near, DSCP: 10}, Client: unicast.Config{Address: n.clients.near, DSCP: 46},
		Ports: unicast.PortRange{First: 21000, Last: 21999}, Workers: 2,
		MBMS:   mbms.Settings{Timers: mbms.Timers{T15: t15, T16: time.Hour, T17: time.Millisecond, C17: 1}},
		Limits: gateway.Limits{Legs: 32}, // a small table, whose entries are soon reused
	}
	for i := range byte(2) {
		tmgi, _ := mbms.ParseTMGI(fmt.Sprintf("%06x00f110", i))
		first := n.group(i, 0)
		r.bearers = append(r.bearers, tmgi)
		cfg.Bearers = append(cfg.Bearers, mbms.BearerConfig{
			TMGI: tmgi, Link: mbms.Link{Index: n.find("mb0").Index, Source: n.radio.near, TTL: 7, DSCP: 34}, GeneralPurpose: netip.AddrPortFrom(n.group(9, 1), 20000),
			Subchannels: mbms.SubchannelRange{Groups: netip.PrefixFrom(first, first.BitLen()-1), MediaPort: 20002, FloorPort: 20004, AudioMLine: 1, FloorMLine: 2},
		})
		r.subchannels = append(r.subchannels, n.join(netip.AddrPortFrom(first, 20002)), n.join(netip.AddrPortFrom(first.Next(), 20002)))
	}
	for _, change := range changes {
		change(&cfg)
	}
	var err error
	if p.wrap != nil {
		r.path = n.attach(cfg, p)
		cfg.Fastpath = p.wrap(r.path)
	}
	r.Gateway, err = gateway.Open(cfg)
	n.must(err)
	r.stop = func() {
		n.must(r.Close())
		n.must(r.path.Close())
	}
	n.t.Cleanup(r.stop)
	return r
}

func (n *network) attach(cfg gateway.Config, p path) *fastpath.Path {
	loaded, err := fastpath.Load(cfg)
	n.must(err)
	var refusal error
	loaded.OnFallback = func(_ nic.Interface, reason error) { refusal = reason }
	core, clients := n.find("cf0"), n.find("cl0")
	if p.noXDP {
		defer n.occupyXDP(core).Close()
	}
	n.must(loaded.Attach(core))
	if (refusal != nil) != p.noXDP {
		n.t.Fatalf("the driver's answer to XDP is %v", refusal)
	}
	if p.forward {
		n.must(loaded.AttachForwarding([2][]nic.Interface{{core}, {clients}}, []nic.Interface{core, clients, n.find("mb0")}))
		loaded.SetForwarding(true)
	}
	return loaded
}

// occupyXDP attaches an XDP program that passes everything.
func (n *network) occupyXDP(i nic.Interface) link.Link {
	const xdpPass = 2
	program, err := ebpf.NewProgram(&ebpf.ProgramSpec{Type: ebpf.XDP, Instructions: asm.Instructions{asm.Mov.Imm(asm.R0, xdpPass), asm.Return()}})
	n.must(err)
	defer program.Close()
	attached, err := link.AttachXDP(link.XDPOptions{Program: program, Interface: i.Index, Flags: link.XDPDriverMode})
	n.must(err)
	return attached
}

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
	l := &leg{session: session, controlling: r.controlling(), client: r.peerOn(r.clients)}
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

// speech returns packet n of a stream.
func speech(n int, note string) []byte {
	sequence := uint16(65530 + n)
	packet, _ := (&rtp.Packet{Header: rtp.Header{Version: 2, SequenceNumber: sequence, Timestamp: uint32(n) * 320}, Payload: []byte(note)}).Marshal()
	return packet
}
