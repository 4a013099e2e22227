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

// Notices reads what the kernel has to say of the socket's datagrams since the last call: how
// many samples have reached the driver, and whether an ICMP error has said that datagrams do
// not arrive. Use it on a socket from OpenMulticast or OpenTunnel.
func (s *Socket) Notices() (departed int, complained bool) {
	var control [128]uint64 // aligned for the headers in it
	for range maxErrors {
		message := unix.Msghdr{Control: (*byte)(unsafe.Pointer(&control))}
		message.SetControllen(int(unsafe.Sizeof(control)))
		if _, _, errno := unix.RawSyscall(unix.SYS_RECVMSG, uintptr(s.fd), uintptr(unsafe.Pointer(&message)), unix.MSG_ERRQUEUE|unix.MSG_DONTWAIT); errno != 0 {
			break
		}
		switch cause := extendedError(unsafe.Slice(message.Control, message.Controllen)); {
		case cause.Origin == unix.SO_EE_ORIGIN_TIMESTAMPING:
			departed, s.departures.expected = departed+1, true
		case unix.Errno(cause.Errno) != unix.EMSGSIZE: // The kernel handles "packet too big" itself, by fragmenting later datagrams.
			complained = true
		}
	}
	return departed, complained
}

// extendedError finds the error among the control messages of one entry of the error queue.
func extendedError(control []byte) (cause unix.SockExtendedErr) {
	for len(control) >= unix.CmsgLen(int(unsafe.Sizeof(cause))) {
		header := (*unix.Cmsghdr)(unsafe.Pointer(&control[0]))
		if header.Level != unix.SOL_SOCKET {
			return *(*unix.SockExtendedErr)(unsafe.Pointer(&control[unix.CmsgLen(0)]))
		}
		control = control[min(unix.CmsgSpace(int(header.Len)-unix.CmsgLen(0)), len(control)):]
	}
	return cause
}
