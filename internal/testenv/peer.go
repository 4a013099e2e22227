package testenv

import (
	"bytes"
	"net"
	"net/netip"
	"testing"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// A Peer is a UDP socket that plays the far end in a test.
type Peer struct {
	*net.UDPConn
	t testing.TB
}

// Listen opens a Peer on a free port of an address. It is closed when the test ends.
func Listen(t testing.TB, address netip.Addr) *Peer {
	t.Helper()
	return ListenOn(t, netip.AddrPortFrom(address, 0))
}

// ListenOn opens a Peer on an address and port. It is closed when the test ends.
func ListenOn(t testing.TB, local netip.AddrPort) *Peer {
	t.Helper()
	conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(local))
	return NewPeer(t, conn, err)
}

// NewPeer makes a Peer from the results of opening a socket, and fails the test if err
// is not nil. The socket is closed when the test ends.
func NewPeer(t testing.TB, conn *net.UDPConn, err error) *Peer {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	p := &Peer{conn, t}
	p.Control(func(fd int) {
		const room = 16 << 20
		if unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, room) != nil {
			_ = conn.SetReadBuffer(room) // as much as the host allows
		}
	})
	return p
}

// Control runs f on the socket's descriptor.
func (p *Peer) Control(f func(fd int)) {
	p.t.Helper()
	raw, err := p.SyscallConn()
	if err == nil {
		err = raw.Control(func(fd uintptr) { f(int(fd)) })
	}
	if err != nil {
		p.t.Fatal(err)
	}
}

// Addr returns the Peer's own address and port.
func (p *Peer) Addr() netip.AddrPort { return p.LocalAddr().(*net.UDPAddr).AddrPort() }

// Send sends one datagram.
func (p *Peer) Send(to netip.AddrPort, payload []byte) {
	if _, err := p.WriteToUDPAddrPort(payload, to); err != nil {
		p.t.Fatal(err)
	}
}

// Next waits for one datagram.
func (p *Peer) Next() (payload []byte, from netip.AddrPort) {
	p.t.Helper()
	buffer := make([]byte, 8192)
	_ = p.SetReadDeadline(time.Now().Add(Patience)) // a closed socket fails below
	n, from, err := p.ReadFromUDPAddrPort(buffer)
	if err != nil {
		p.t.Fatal(err)
	}
	return bytes.Clone(buffer[:n]), from
}

// Stamped makes the kernel record when datagrams arrive. The function that it returns
// waits for the next datagram, and returns its arrival time.
func (p *Peer) Stamped() func() time.Time {
	p.t.Helper()
	var err error
	p.Control(func(fd int) { err = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_TIMESTAMPNS, 1) })
	if err != nil {
		p.t.Fatal(err)
	}
	return func() time.Time {
		var control struct {
			unix.Cmsghdr
			at unix.Timespec
		}
		_ = p.SetReadDeadline(time.Now().Add(Patience)) // a closed socket fails below
		if _, _, _, _, err := p.ReadMsgUDP(make([]byte, 1), unsafe.Slice((*byte)(unsafe.Pointer(&control)), unsafe.Sizeof(control))); err != nil {
			p.t.Fatal(err)
		}
		return time.Unix(control.at.Unix())
	}
}

// Expect requires that the next datagrams are these, and returns the sender of
// the last.
func (p *Peer) Expect(want ...[]byte) (from netip.AddrPort) {
	p.t.Helper()
	for i, w := range want {
		var got []byte
		if got, from = p.Next(); !bytes.Equal(got, w) {
			p.t.Fatalf("datagram %d at %s is %x, want %x", i, p.Addr(), got, w)
		}
	}
	return from
}

// Waiting returns the datagrams that have arrived, without waiting for more.
func (p *Peer) Waiting() (payloads [][]byte) {
	p.t.Helper()
	buffer := make([]byte, 8192)
	p.Control(func(fd int) {
		for {
			n, _, err := unix.Recvfrom(fd, buffer, unix.MSG_DONTWAIT)
			if err != nil {
				return
			}
			payloads = append(payloads, bytes.Clone(buffer[:n]))
		}
	})
	return payloads
}

// ExpectNoMore requires that nothing is waiting.
func (p *Peer) ExpectNoMore() {
	p.t.Helper()
	if extra := p.Waiting(); len(extra) > 0 {
		p.t.Fatalf("%d unexpected datagrams at %s, the first %x", len(extra), p.Addr(), extra[0])
	}
}
