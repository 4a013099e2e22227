package udp

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"syscall"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
	"golang.org/x/sys/unix"
)

// Egress says how multicast leaves the host.
type Egress struct {
	Link   int // interface index
	Source netip.Addr
	TTL    uint8
	Options
}

// OpenMulticast opens a socket that only sends. The caller closes it. The socket is
// bound to the interface, so its packets leave there or not at all, whatever the routing
// table says.
func OpenMulticast(e Egress) (*Socket, error) {
	network, source := "udp4", e.Source
	if source.Is6() {
		network = "udp6"
		if source.IsLinkLocalUnicast() {
			source = source.WithZone(strconv.Itoa(e.Link))
		}
	}
	listener := net.ListenConfig{Control: func(_, _ string, raw syscall.RawConn) error {
		return control(raw, e.beforeBind)
	}}
	packetConn, err := listener.ListenPacket(context.Background(), network, netip.AddrPortFrom(source, 0).String())
	if err != nil {
		return nil, err
	}
	conn := packetConn.(*net.UDPConn)
	if err := e.configure(conn); err != nil {
		return nil, errors.Join(fmt.Errorf("set multicast options: %w", err), conn.Close())
	}
	s, err := Adopt(conn)
	if err != nil {
		return nil, err
	}
	s.multicast = true
	if err := setBuffers(s.fd, e.Options); err != nil {
		s.Close()
		return nil, fmt.Errorf("set buffer sizes: %w", err)
	}
	return s, nil
}

func (e Egress) beforeBind(fd int) error {
	if err := unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_BINDTOIFINDEX, e.Link); err != nil {
		return fmt.Errorf("bind to link %d: %w", e.Link, err)
	}
	if e.Source.Is4() {
		return reportErrors(fd, e.Source)
	}
	// The address may still be undergoing duplicate address detection.
	return errors.Join(reportErrors(fd, e.Source), unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_FREEBIND, 1))
}

func (e Egress) configure(conn *net.UDPConn) error {
	link := &net.Interface{Index: e.Link}
	if e.Source.Is4() {
		p := ipv4.NewPacketConn(conn)
		return errors.Join(p.SetMulticastInterface(link), p.SetMulticastTTL(int(e.TTL)),
			p.SetTOS(int(e.DSCP)<<2), p.SetMulticastLoopback(false))
	}
	p := ipv6.NewPacketConn(conn)
	return errors.Join(p.SetMulticastInterface(link), p.SetMulticastHopLimit(int(e.TTL)),
		p.SetTrafficClass(int(e.DSCP)<<2), p.SetMulticastLoopback(false))
}

func control(raw syscall.RawConn, f func(fd int) error) error {
	var inner error
	err := raw.Control(func(fd uintptr) { inner = f(int(fd)) })
	return errors.Join(err, inner)
}
