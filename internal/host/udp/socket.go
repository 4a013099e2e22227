// Package udp moves datagrams in batches, without allocating and without
// blocking.
//
// Sockets here are plain descriptors, outside the Go runtime's poller, and one
// goroutine owns each. Reads and writes call recvmmsg and sendmmsg directly,
// because ReadBatch in x/net allocates an address for every message
// (BenchmarkRead compares the two).
package udp

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"unsafe"

	"golang.org/x/sys/unix"
)

// MaxDatagram is the largest UDP payload that can be read or sent.
const MaxDatagram = 4096

// Options are the settings of any socket.
type Options struct {
	DSCP uint8
	// Buffer sizes in bytes; 0 keeps the system's default. Without
	// CAP_NET_ADMIN the kernel caps them at net.core.rmem_max and wmem_max.
	ReceiveBuffer, SendBuffer int
	// Timestamps makes the kernel record when datagrams arrive, for Inbox.Arrival.
	Timestamps bool
}

// A Socket is an unconnected, non-blocking UDP socket. Because it is unconnected, it
// does not receive ICMP errors, unless it was opened by OpenTunnel.
type Socket struct {
	// OnRefusal, if set, is called for each datagram that the kernel refused to send. It
	// runs inside Outbox.Return, and the payload is valid only until it returns. The
	// tally is the one that was passed to Send.
	OnRefusal func(to netip.AddrPort, payload []byte, tally *Tally)

	fd         int
	local      netip.AddrPort
	opts       Options
	drops      uint32 // the kernel's count, when last read
	spare      spare
	departures departures

	// These fields are for the Outbox, which queues the socket's datagrams from first to
	// last.
	first, last *queuedDatagram
	multicast   bool
	whole       bool   // see refuseToFragment
	overhead    uint32 // the tunnel's header bytes in each datagram, which tallies leave out
}

// Listen opens a unicast socket, which the caller closes. Port 0 selects any free port.
// A port that is in use gives unix.EADDRINUSE.
func Listen(local netip.AddrPort, opts Options) (*Socket, error) {
	s, err := bind(local, opts, func(int) error { return nil })
	if err == nil {
		s.whole = refuseToFragment(s.fd, local.Addr())
	}
	return s, err
}

func bind(local netip.AddrPort, opts Options, beforeBind func(fd int) error) (*Socket, error) {
	fd, addr, err := socketFor(local)
	if err != nil {
		return nil, err
	}
	s := &Socket{fd: fd, local: local, opts: opts}
	err = errors.Join(setDSCP(fd, local.Addr(), opts.DSCP), setBuffers(fd, opts), beforeBind(fd))
	if err == nil && opts.Timestamps {
		err = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_TIMESTAMPNS, 1)
	}
	if err == nil {
		err = unix.Bind(fd, addr)
	}
	if err == nil && local.Port() == 0 {
		err = s.learnPort()
	}
	if err != nil {
		s.Close()
		return nil, fmt.Errorf("listen on %s: %w", local, err)
	}
	return s, nil
}

func setDSCP(fd int, local netip.Addr, dscp uint8) error {
	if local.Is6() {
		return unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_TCLASS, int(dscp)<<2)
	}
	return unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_TOS, int(dscp)<<2)
}

// reportErrors makes the kernel report ICMP errors, and each packet that the interface's
// queue refuses. Without it, the kernel reports such a packet as sent.
func reportErrors(fd int, local netip.Addr) error {
	if local.Is6() {
		return unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_RECVERR, 1)
	}
	return unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_RECVERR, 1)
}

// socketFor opens a socket that can be bound to local, and gives that address in
// the form that bind takes.
func socketFor(local netip.AddrPort) (fd int, addr unix.Sockaddr, err error) {
	family := unix.AF_INET6
	addr = &unix.SockaddrInet6{Addr: local.Addr().As16(), Port: int(local.Port())}
	if local.Addr().Is4() {
		family, addr = unix.AF_INET, &unix.SockaddrInet4{Addr: local.Addr().As4(), Port: int(local.Port())}
	}
	fd, err = unix.Socket(family, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	return fd, addr, os.NewSyscallError("socket", err)
}

func (s *Socket) learnPort() error {
	name, err := unix.Getsockname(s.fd)
	switch name := name.(type) {
	case *unix.SockaddrInet4:
		s.local = netip.AddrPortFrom(s.local.Addr(), uint16(name.Port))
	case *unix.SockaddrInet6:
		s.local = netip.AddrPortFrom(s.local.Addr(), uint16(name.Port))
	}
	return err
}

// Adopt makes a Socket from conn, and closes conn. The Socket has a duplicate of the
// descriptor, outside the runtime's poller, which would otherwise wake for every packet.
func Adopt(conn *net.UDPConn) (*Socket, error) {
	defer conn.Close()
	raw, err := conn.SyscallConn()
	if err != nil {
		return nil, err
	}
	s := &Socket{local: conn.LocalAddr().(*net.UDPAddr).AddrPort()}
	err = control(raw, func(fd int) (err error) {
		s.fd, err = unix.FcntlInt(uintptr(fd), unix.F_DUPFD_CLOEXEC, 0)
		return err
	})
	if err != nil {
		return nil, err
	}
	return s, nil
}

// Local returns the address that the socket is bound to.
func (s *Socket) Local() netip.AddrPort { return s.local }

// Close closes the socket, which also takes it out of its Poller. The caller
// flushes its Outbox first.
func (s *Socket) Close() {
	_ = unix.Close(s.fd) // on Linux the descriptor is gone whatever the result
	s.fd = -1
	s.spare.close()
	s.departures.close()
}

func setBuffers(fd int, opts Options) error {
	set := func(force, capped, size int) error {
		if size == 0 || unix.SetsockoptInt(fd, unix.SOL_SOCKET, force, size) == nil {
			return nil
		}
		return unix.SetsockoptInt(fd, unix.SOL_SOCKET, capped, size)
	}
	return errors.Join(
		set(unix.SO_RCVBUFFORCE, unix.SO_RCVBUF, opts.ReceiveBuffer),
		set(unix.SO_SNDBUFFORCE, unix.SO_SNDBUF, opts.SendBuffer),
	)
}

// Buffers returns the buffer sizes that the kernel has granted, in the units of Options.
// The kernel reports twice the size, to allow for its own overhead.
func (s *Socket) Buffers() (receive, send int) {
	receive, _ = unix.GetsockoptInt(s.fd, unix.SOL_SOCKET, unix.SO_RCVBUF) // these cannot fail on an open socket
	send, _ = unix.GetsockoptInt(s.fd, unix.SOL_SOCKET, unix.SO_SNDBUF)
	return receive / 2, send / 2
}

// NewDrops returns how many datagrams the kernel has discarded at this socket
// since the last call, nearly always because its receive buffer was full.
func (s *Socket) NewDrops() uint64 {
	var info [unix.SK_MEMINFO_DROPS + 1]uint32
	size := uint32(unsafe.Sizeof(info))
	_, _, errno := unix.RawSyscall6(unix.SYS_GETSOCKOPT, uintptr(s.fd), unix.SOL_SOCKET, unix.SO_MEMINFO,
		uintptr(unsafe.Pointer(&info)), uintptr(unsafe.Pointer(&size)), 0)
	if errno != 0 {
		return 0
	}
	fresh := info[unix.SK_MEMINFO_DROPS] - s.drops
	s.drops += fresh
	return uint64(fresh)
}

// Cookie returns the number by which BPF programs know the socket.
func (s *Socket) Cookie() (uint64, error) {
	return unix.GetsockoptUint64(s.fd, unix.SOL_SOCKET, unix.SO_COOKIE)
}
