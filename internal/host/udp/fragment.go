package udp

import (
	"net/netip"

	"golang.org/x/sys/unix"
)

// By default the kernel gives each IPv4 datagram of an unconnected socket an identification,
// in case it must be fragmented. That takes a hash and a cache miss: a twentieth of what it costs
// to relay a packet. A socket that refuses to fragment is spared that, and the rare datagram that
// is too long for its path is then sent with the default setting.

// refuseToFragment reports whether it has changed the socket. It leaves alone a host that has
// turned path MTU discovery off.
func refuseToFragment(fd int, local netip.Addr) bool {
	if !local.Is4() {
		return false
	}
	mode, err := unix.GetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_MTU_DISCOVER)
	return err == nil && mode == unix.IP_PMTUDISC_WANT && unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_MTU_DISCOVER, unix.IP_PMTUDISC_DO) == nil
}

// sendInFragments sends the first datagram of a batch. Its options cannot fail on an open socket.
func sendInFragments(fd int, batch []mmsghdr) (int, unix.Errno) {
	_ = unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_MTU_DISCOVER, unix.IP_PMTUDISC_WANT)
	n, errno := send(fd, batch[:1])
	_ = unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_MTU_DISCOVER, unix.IP_PMTUDISC_DO)
	return n, errno
}
