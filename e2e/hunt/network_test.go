package hunt

import (
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"testing"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"mbmsgw/internal/host/udp"
	"mbmsgw/internal/testenv"
	"mbmsgw/internal/testenv/netlab"
	"mbmsgw/unicast"
)

// The gateway's links. They all lead to one far host, where its peers are.
const (
	coreLink = iota
	clientLink
	multicastLink
	tunnelLink
)

var linkNames = [...]string{"cf0", "ue0", "mb0", "mb1"}

func nearAddress(link int) netip.Addr { return netip.AddrFrom4([4]byte{198, 18, byte(link), 2}) }
func farAddress(link int) netip.Addr  { return netip.AddrFrom4([4]byte{198, 18, byte(link), 1}) }

var (
	tunnelEnd = netip.AddrPortFrom(farAddress(tunnelLink), 6000)
	markerEnd = netip.AddrPortFrom(farAddress(clientLink), 7)
)

// A network outlasts a seed. One packet socket reads all that reaches the far host,
// so that a handset gets unicast and the bearer in the order in which they arrive.
type network struct {
	t    *testing.T
	far  *netlab.Host
	tap  int
	ends [clientLink + 1][]end
	// A datagram to an echo is behind all that the far host has sent on that link.
	echoes, callers [clientLink + 1]*testenv.Peer
	buffer          [2048]byte
}

// An end is the sockets from which a peer sends.
type end struct{ media, floor *testenv.Peer }

func (e end) endpoints() unicast.Endpoints {
	return unicast.Endpoints{Media: e.media.Addr(), Floor: e.floor.Addr()}
}

func newNetwork(t *testing.T) *network {
	n := &network{t: t}
	self, err := netlab.Self()
	n.must(err)
	defer self.Close()
	n.far, err = netlab.NewHost()
	n.must(err)
	t.Cleanup(func() { n.far.Close() })
	for link, name := range linkNames {
		err := netlab.Connect(netlab.End{Host: self, Name: name, Addresses: []string{nearAddress(link).String() + "/24"}},
			netlab.End{Host: n.far, Name: name, Addresses: []string{farAddress(link).String() + "/24"}})
		if err != nil {
			testenv.Lacking(t, "needs veth links: %v", err)
		}
	}
	n.must(netlink.LinkSetARPOff(n.link(tunnelLink))) // a link that refuses packets would lose ARP too
	n.refuse(multicastLink, false)
	n.refuse(tunnelLink, false)
	n.must(n.far.Do(func() (err error) {
		protocol := binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, unix.ETH_P_IP))
		n.tap, err = unix.Socket(unix.AF_PACKET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, int(protocol))
		return err
	}))
	t.Cleanup(func() { unix.Close(n.tap) })
	if unix.SetsockoptInt(n.tap, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, 32<<20) != nil {
		n.must(unix.SetsockoptInt(n.tap, unix.SOL_SOCKET, unix.SO_RCVBUF, 32<<20))
	}
	for link := range n.echoes {
		n.echoes[link], n.callers[link] = testenv.Listen(t, nearAddress(link)), n.farSocket(link, 7)
	}
	n.barrier()
	return n
}

func (n *network) must(err error) {
	n.t.Helper()
	if err != nil {
		n.t.Fatal(err)
	}
}

func (n *network) link(link int) netlink.Link {
	found, err := netlink.LinkByName(linkNames[link])
	n.must(err)
	return found
}

// farSocket opens a socket that nobody reads: the tap does.
func (n *network) farSocket(link int, port uint16) *testenv.Peer {
	var conn *net.UDPConn
	err := n.far.Do(func() (err error) {
		conn, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(farAddress(link), port)))
		return err
	})
	peer := testenv.NewPeer(n.t, conn, err)
	n.must(peer.SetReadBuffer(1))
	return peer
}

// end returns a link's peer number i.
func (n *network) end(link, i int) end {
	for port := uint16(10000 + 4*len(n.ends[link])); len(n.ends[link]) <= i; port += 4 {
		n.ends[link] = append(n.ends[link], end{n.farSocket(link, port), n.farSocket(link, port+2)})
	}
	return n.ends[link][i]
}

// barrier returns once what the far host has sent is in the gateway's sockets.
func (n *network) barrier() {
	for link, echo := range n.echoes {
		n.callers[link].Send(echo.Addr(), []byte("?"))
		echo.Next()
	}
}

// mark puts a datagram for markerEnd behind what the gateway has sent so far.
func (n *network) mark() { n.echoes[clientLink].Send(markerEnd, []byte("!")) }

// receive returns the next datagram that has reached the far host, if there is one.
func (n *network) receive() (p udp.Packet, ok bool) {
	for {
		size, _, err := unix.Recvfrom(n.tap, n.buffer[:], unix.MSG_DONTWAIT)
		if errors.Is(err, unix.EAGAIN) {
			return p, false
		}
		n.must(err)
		const udpAt, payloadAt = 20, 28
		frame, be := append([]byte(nil), n.buffer[:size]...), binary.BigEndian
		if frame[9] != unix.IPPROTO_UDP {
			continue
		}
		p.From = netip.AddrPortFrom(netip.AddrFrom4([4]byte(frame[12:])), be.Uint16(frame[udpAt:]))
		p.To = netip.AddrPortFrom(netip.AddrFrom4([4]byte(frame[16:])), be.Uint16(frame[udpAt+2:]))
		if p.Payload = frame[payloadAt:]; p.To == tunnelEnd {
			p, err = udp.Unwrap(p.Payload)
			n.must(err)
		}
		return p, true
	}
}

// discard loses what has reached the far host.
func (n *network) discard() {
	for more := true; more; {
		_, more = n.receive()
	}
}

// refuse makes a link's queue refuse every packet, or none. The queue is changed and never
// replaced, since for a moment in between the kernel would lose packets and report them as sent.
func (n *network) refuse(link int, refusing bool) {
	const rate = 1 << 30
	root := netlink.QdiscAttrs{LinkIndex: n.link(link).Attrs().Index, Handle: netlink.MakeHandle(1, 0), Parent: netlink.HANDLE_ROOT}
	queue := &netlink.Tbf{QdiscAttrs: root, Rate: rate, Buffer: netlink.Xmittime(rate, 1<<20), Limit: 1 << 20}
	if refusing { // no packet fits in its bucket
		queue.Rate, queue.Buffer = 1000, netlink.Xmittime(1000, 10)
	}
	n.must(netlink.QdiscReplace(queue))
}
