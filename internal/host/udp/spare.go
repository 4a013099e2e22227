package udp

import (
	"encoding/binary"
	"math/rand/v2"
	"net/netip"
	"unsafe"

	"golang.org/x/sys/unix"
)

// A spare is a second socket, which sends for a unicast Socket whose buffer is full.
//
// A datagram is charged to its socket's send buffer until it leaves the host. Datagrams
// for a neighbour that does not answer ARP, or for a stalled interface, stay for
// seconds, and enough of them fill any buffer. The kernel then also refuses the
// datagrams for every other peer of that socket.
//
// So the datagrams that a full socket refuses are sent through a spare, and a full spare
// is closed and replaced. Memory is still bounded by the kernel's limits on each
// neighbour's and each interface's queue, and those limits affect only the peers behind
// that queue.
//
// A spare is bound to the socket's port, but to an unroutable address, so it receives
// none of the socket's datagrams. Each send gives the real source address.
type spare struct {
	fd   int
	open bool
	// source is a control message, IP_PKTINFO or IPV6_PKTINFO.
	source struct {
		header unix.Cmsghdr
		info   [unix.SizeofInet6Pktinfo]byte
	}
}

func (s *Socket) sendBySpare(batch []mmsghdr) (n int, errno unix.Errno) {
	errno = unix.EAGAIN
	if s.spare.open {
		n, errno = s.spare.send(batch)
	}
	if errno == unix.EAGAIN && s.spare.renew(s.local, s.opts) {
		n, errno = s.spare.send(batch)
	}
	return n, errno
}

func (s *spare) send(batch []mmsghdr) (int, unix.Errno) {
	if batch[0].Control == nil {
		for i := range batch {
			batch[i].Control = (*byte)(unsafe.Pointer(&s.source))
			batch[i].SetControllen(int(s.source.header.Len))
		}
	}
	return send(s.fd, batch)
}

// renew replaces the spare by an empty one, and reports whether it could. The
// datagrams that wait in the old one are still sent.
func (s *spare) renew(local netip.AddrPort, opts Options) bool {
	s.close()
	family, level, freeBind := unix.AF_INET, unix.IPPROTO_IP, unix.IP_FREEBIND
	if local.Addr().Is6() {
		family, level, freeBind = unix.AF_INET6, unix.IPPROTO_IPV6, unix.IPV6_FREEBIND
	}
	fd, err := unix.Socket(family, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return false
	}
	s.fd, s.open = fd, true
	s.setSource(local.Addr())

	var name sockaddr
	length := name.set(netip.AddrPortFrom(unroutableAddress(local.Addr()), local.Port()))
	if unix.SetsockoptInt(fd, level, freeBind, 1) == nil && setDSCP(fd, local.Addr(), opts.DSCP) == nil && setBuffers(fd, Options{SendBuffer: opts.SendBuffer}) == nil {
		if _, _, errno := unix.RawSyscall(unix.SYS_BIND, uintptr(fd), uintptr(unsafe.Pointer(&name)), uintptr(length)); errno == 0 {
			return true
		}
	}
	s.close()
	return false
}

func (s *spare) setSource(address netip.Addr) {
	header := &s.source.header
	if address.Is4() {
		header.Level, header.Type = unix.IPPROTO_IP, unix.IP_PKTINFO
		header.SetLen(unix.CmsgLen(unix.SizeofInet4Pktinfo))
		*(*unix.Inet4Pktinfo)(unsafe.Pointer(&s.source.info)) = unix.Inet4Pktinfo{Spec_dst: address.As4()}
	} else {
		header.Level, header.Type = unix.IPPROTO_IPV6, unix.IPV6_PKTINFO
		header.SetLen(unix.CmsgLen(unix.SizeofInet6Pktinfo))
		*(*unix.Inet6Pktinfo)(unsafe.Pointer(&s.source.info)) = unix.Inet6Pktinfo{Addr: address.As16()}
	}
}

// unroutableAddress returns a random address of the same IP version that is never
// routed: one in 240.0.0.0/8 (RFC 1112 section 4) or in 100::/64 (RFC 6666).
func unroutableAddress(like netip.Addr) netip.Addr {
	address := [16]byte{0: 0x01}
	binary.BigEndian.PutUint64(address[8:], rand.Uint64())
	if like.Is4() {
		return netip.AddrFrom4([4]byte{240, address[8], address[9], address[10]})
	}
	return netip.AddrFrom16(address)
}

func (s *spare) close() {
	if s.open {
		_ = unix.Close(s.fd) // on Linux the descriptor is gone whatever the result
		s.open = false
	}
}
