package udp

import (
	"net/netip"

	"golang.org/x/sys/unix"
)

const (
	outboxLetters = 256
	outboxBytes   = 64 << 10
)

// A Tally counts datagrams that the kernel accepted, and their payload bytes.
type Tally struct {
	Packets, Bytes uint64
}

// Add adds another tally to t.
func (t *Tally) Add(u Tally) {
	t.Packets += u.Packets
	t.Bytes += u.Bytes
}

// Refusals counts datagrams that the kernel would not send, by cause.
type Refusals struct {
	Congested   uint64 // the socket's buffer or the link's queue was full
	Unreachable uint64 // no route, link or source address, or a tunnel's far end is closed
	Other       uint64 // a firewall rule, for one
}

// A letter is a datagram waiting to be sent.
type letter struct {
	next    *letter // on the same socket
	tally   *Tally
	payload unix.Iovec
	to      sockaddr
	toLen   uint32
}

// An Outbox gathers datagrams for any number of sockets and sends them with one
// system call for each. A socket is used with one Outbox only.
//
// Each socket's datagrams keep their order. Unicast sockets are served before
// multicast ones, so a Floor Taken on a bearer never overtakes the Floor Granted
// that was queued for the talker before it.
type Outbox struct {
	Refused Refusals

	unicast, multicast []*Socket // those with letters waiting
	count, used        int
	letters            [outboxLetters]letter
	batch              [outboxLetters]mmsghdr
	bytes              [outboxBytes]byte

	returns returns
}

// NewOutbox returns an empty Outbox.
func NewOutbox() *Outbox {
	return &Outbox{unicast: make([]*Socket, 0, outboxLetters), multicast: make([]*Socket, 0, outboxLetters)}
}

// Send queues a copy of a payload of 1 to MaxTunnelled bytes. When it is sent it
// is counted in tally, or else in Refused.
func (o *Outbox) Send(s *Socket, to netip.AddrPort, payload []byte, tally *Tally) {
	if o.count == len(o.letters) || len(payload) > len(o.bytes)-o.used {
		o.Flush()
	}
	l := &o.letters[o.count]
	o.count++
	l.next, l.tally, l.toLen = nil, tally, l.to.set(to)
	l.payload.Base = &o.bytes[o.used]
	l.payload.SetLen(len(payload))
	o.used += copy(o.bytes[o.used:], payload)

	switch {
	case s.first != nil:
		s.last.next = l
	case s.multicast:
		s.first, o.multicast = l, append(o.multicast, s)
	default:
		s.first, o.unicast = l, append(o.unicast, s)
	}
	s.last = l
}

// Flush sends everything that is queued. It never waits: a datagram that the
// kernel refuses is counted, and those behind it are still sent.
func (o *Outbox) Flush() {
	for _, s := range o.unicast {
		o.flushSocket(s)
	}
	for _, s := range o.multicast {
		o.flushSocket(s)
	}
	o.unicast, o.multicast, o.count, o.used = o.unicast[:0], o.multicast[:0], 0, 0
}

func (o *Outbox) flushSocket(s *Socket) {
	batch := o.batch[:0]
	for l := s.first; l != nil; l = l.next {
		h := mmsghdr{Msghdr: unix.Msghdr{Name: &l.to[0], Namelen: l.toLen, Iov: &l.payload}}
		h.SetIovlen(1)
		batch = append(batch, h)
	}

	// sendmmsg stops at the first failure, and reports its cause only if nothing
	// was sent before it. Calling again with the rest learns the cause.
	for l, full := s.first, false; len(batch) > 0; {
		var n int
		var errno unix.Errno
		if full {
			n, errno = s.sendBySpare(batch)
		} else {
			n, errno = send(s.fd, batch)
		}
		switch {
		case errno == unix.EAGAIN && !full && !s.multicast:
			full = true
		case errno != 0:
			o.Refused.count(errno)
			o.returns.add(s, l)
			l, batch = l.next, batch[1:]
		default:
			for _, sent := range batch[:n] {
				l.tally.Add(Tally{Packets: 1, Bytes: uint64(sent.n - s.overhead)})
				l = l.next
			}
			batch = batch[n:]
		}
	}
	s.first, s.last = nil, nil
}

func send(fd int, batch []mmsghdr) (int, unix.Errno) {
	n, errno := mmsg(unix.SYS_SENDMMSG, fd, batch)
	if errno == unix.EMSGSIZE || errno == unix.ECONNREFUSED { // perhaps a complaint of an earlier datagram, told once
		n, errno = mmsg(unix.SYS_SENDMMSG, fd, batch)
	}
	return n, errno
}

func (r *Refusals) count(errno unix.Errno) {
	switch errno {
	case unix.EAGAIN, unix.ENOBUFS, unix.ENOMEM:
		r.Congested++
	case unix.ENETUNREACH, unix.EHOSTUNREACH, unix.ENETDOWN, unix.ENODEV, unix.ENXIO, unix.EADDRNOTAVAIL, unix.ECONNREFUSED:
		r.Unreachable++
	default:
		r.Other++
	}
}
