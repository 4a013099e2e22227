package ng

import (
	"errors"
	"fmt"
	"net"
	"net/netip"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
)

// A proxy takes a reply only from the address that it asked. A socket on the wildcard address would
// reply from the address of its route, so each reply names its source.

// A socket is the server's UDP socket.
type socket struct {
	*net.UDPConn
	isIPv4 bool
}

// An asker is the way back to the sender of a request.
type asker struct {
	netip.AddrPort
	control []byte // names the source of the reply
}

func listen(local netip.AddrPort) (socket, error) {
	conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(local))
	if err != nil {
		return socket{}, fmt.Errorf("%w: use an address of this host, and a port that is free", err)
	}
	_ = conn.SetReadBuffer(4 << 20) // as much as the host allows
	// A wildcard socket is one of IPv6 that takes both versions, if the host has IPv6.
	s := socket{conn, conn.LocalAddr().(*net.UDPAddr).AddrPort().Addr().Is4()}
	if s.isIPv4 {
		err = ipv4.NewPacketConn(conn).SetControlMessage(ipv4.FlagDst, true)
	} else {
		err = ipv6.NewPacketConn(conn).SetControlMessage(ipv6.FlagDst, true)
	}
	if err != nil {
		return s, errors.Join(err, conn.Close())
	}
	return s, nil
}

func (s socket) read(buffer []byte) (n int, from asker, err error) {
	var control [128]byte
	n, length, _, sender, err := s.ReadMsgUDPAddrPort(buffer, control[:])
	var asked4 ipv4.ControlMessage
	var asked6 ipv6.ControlMessage
	switch from.AddrPort = sender; {
	case err != nil:
	case s.isIPv4 && asked4.Parse(control[:length]) == nil:
		from.control = (&ipv4.ControlMessage{Src: asked4.Dst}).Marshal()
	case s.isIPv4 || asked6.Parse(control[:length]) != nil:
	case asked6.Dst.To4() != nil:
		from.control = (&ipv4.ControlMessage{Src: asked6.Dst}).Marshal()
	default:
		from.control = (&ipv6.ControlMessage{Src: asked6.Dst}).Marshal()
	}
	return n, from, err
}

func (s socket) send(reply []byte, to asker) {
	_, _, _ = s.WriteMsgUDPAddrPort(reply, to.control, to.AddrPort) // if the reply is lost, the proxy retransmits its request
}
