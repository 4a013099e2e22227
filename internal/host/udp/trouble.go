package udp

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

// This file detects delivery problems that a send call does not report.

// packetOverhead is at least what the kernel charges a socket for a packet, besides
// its payload, which the kernel may round up to twice its size.
const packetOverhead = 1280

// Backlog reports whether any of the socket's datagrams are still on this host, in an
// interface's queue or waiting for a neighbour's address. older reports that more is
// waiting than the recently sent datagrams could account for.
func (s *Socket) Backlog(recent Tally) (waiting, older bool) {
	var charged int32
	_, _, errno := unix.RawSyscall(unix.SYS_IOCTL, uintptr(s.fd), unix.SIOCOUTQ, uintptr(unsafe.Pointer(&charged)))
	return errno == 0 && charged > 0, errno == 0 && uint64(charged) > recent.Packets*packetOverhead+2*recent.Bytes
}

// maxErrors is the most queued errors that one call reads.
const maxErrors = 256

// Complained reports whether an ICMP error has said, since the last call, that the
// socket's datagrams do not arrive. Use it on a socket from OpenTunnel.
func (s *Socket) Complained() (complained bool) {
	var control struct {
		header   unix.Cmsghdr
		cause    unix.SockExtendedErr
		offender sockaddr
	}
	for range maxErrors {
		message := unix.Msghdr{Control: (*byte)(unsafe.Pointer(&control))}
		message.SetControllen(int(unsafe.Sizeof(control)))
		if _, _, errno := unix.RawSyscall(unix.SYS_RECVMSG, uintptr(s.fd), uintptr(unsafe.Pointer(&message)), unix.MSG_ERRQUEUE|unix.MSG_DONTWAIT); errno != 0 {
			break
		}
		// The kernel handles "packet too big" itself, by fragmenting later datagrams.
		complained = complained || unix.Errno(control.cause.Errno) != unix.EMSGSIZE
	}
	return complained
}
