package udp

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
	"golang.org/x/sys/unix"
)

// Join returns an ordinary socket that receives one multicast group and port, on one
// interface. The caller closes the socket, which leaves the group.
//
// net.ListenMulticastUDP is not suitable. It binds to the wildcard address, so it
// receives every subchannel that has the same port, and unicast from any interface.
func Join(link *net.Interface, group netip.AddrPort) (*net.UDPConn, error) {
	conn, err := bindGroup(link, group)
	if err != nil {
		return nil, fmt.Errorf("bind to %s on %s: %w", group, link.Name, err)
	}
	if address := net.UDPAddrFromAddrPort(group); group.Addr().Is4() {
		err = ipv4.NewPacketConn(conn).JoinGroup(link, address)
	} else {
		err = ipv6.NewPacketConn(conn).JoinGroup(link, address)
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("join %s on %s: %w", group.Addr(), link.Name, err), conn.Close())
	}
	return conn, nil
}

func bindGroup(link *net.Interface, group netip.AddrPort) (*net.UDPConn, error) {
	fd, address, err := socketFor(group)
	if err != nil {
		return nil, err
	}
	file := os.NewFile(uintptr(fd), group.String())
	defer file.Close()
	err = errors.Join(
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_REUSEADDR, 1),
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_BINDTOIFINDEX, link.Index),
		unix.Bind(fd, address),
	)
	if err != nil {
		return nil, err
	}
	conn, err := net.FilePacketConn(file)
	if err != nil {
		return nil, err
	}
	return conn.(*net.UDPConn), nil
}
