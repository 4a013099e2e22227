package udp

import (
	"net/netip"

	"golang.org/x/sys/unix"
)

const (
	outboxDatagrams = 256
	outboxBytes     = 64 << 10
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
	Congested   uint64 // the socket's buffer or the interface's queue was full
	Unreachable uint64 // no route, interface or source address, or a tunnel's far end is closed
	Other       uint64 // any other cause, such as a firewall rule
}

// A queuedDatagram is a datagram that is waiting to be sent.
type queuedDatagram struct {
	next    *queuedDatagram // on the same socket
	tally   *Tally
	payload unix.Iovec
	to      sockaddr
	toLen   uint32
}

// An Outbox gathers datagrams for any number of sockets, and sends them with one system
// call for each socket. It belongs to one goroutine. A socket must be used with only one
// Outbox.
//
// Each socket's datagrams keep their order. Unicast sockets are served before
// multicast ones, so a Floor Taken on a bearer never overtakes the Floor Granted
// that was queued for the talker before it.
type Outbox struct {
	Refused Refusals

	unicast, multicast []*Socket // the sockets that have datagrams waiting
	count, used        int
	datagrams          [outboxDatagrams]queuedDatagram
	batch              [outboxDatagrams]mmsghdr
	bytes              [outboxBytes]byte

	returns returns
}

// NewOutbox returns an empty Outbox.
func NewOutbox() *Outbox {
	return &Outbox{unicast: make([]*Socket, 0, outboxDatagrams), multicast: make([]*Socket, 0, outboxDatagrams)}
}

// Send queues a copy of a payload of 1 to MaxTunnelled bytes. The datagram is later
// counted in tally if the kernel accepts it, and otherwise in Refused. Send flushes the
// Outbox first if it is full.
func (o *Outbox) Send(s *Socket, to netip.AddrPort, payload []byte, tally *Tally) {
	if o.count == len(o.datagrams) || len(payload) > len(o.bytes)-o.used {
		o.Flush()
	}
	d := &o.datagrams[o.count]
	o.count++
	d.next, d.tally, d.toLen = nil, tally, d.to.set(to)
	d.payload.Base = &o.bytes[o.used]
	d.payload.SetLen(len(payload))
	o.used += copy(o.bytes[o.used:], payload)

	switch {
	case s.first != nil:
		s.last.next = d
	case s.multicast:
		s.first, o.multicast = d, append(o.multicast, s)
	default:
		s.first, o.unicast = d, append(o.unicast, s)
	}
	s.last = d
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
	for d := s.first; d != nil; d = d.next {
		h := mmsghdr{Msghdr: unix.Msghdr{Name: &d.to[0], Namelen: d.toLen, Iov: &d.payload}}
		h.SetIovlen(1)
		batch = append(batch, h)
	}
	if s.departures.sampleNext {
		batch[0].requestStamp()
	}

	// sendmmsg stops at the first failure, and reports its cause only if nothing
	// was sent before it. Calling again with the rest learns the cause.
	for d, full := s.first, false; len(batch) > 0; {
		var n int
		var errno unix.Errno
		if full {
			n, errno = s.sendBySpare(batch)
		} else {
			n, errno = send(s.fd, batch)
		}
		if errno == unix.EMSGSIZE && s.whole && !full {
			n, errno = sendInFragments(s.fd, batch)
		}
		switch {
		case errno == unix.EAGAIN && !full && !s.multicast:
			full = true
		case errno != 0:
			o.Refused.count(errno)
			o.returns.add(s, d)
			d, batch = d.next, batch[1:]
		default:
			if batch[0].Control != nil {
				s.departures.sampled, s.departures.sampleNext = d.tally, false
			}
			for _, sent := range batch[:n] {
				d.tally.Add(Tally{Packets: 1, Bytes: uint64(sent.n - s.overhead)})
				d = d.next
			}
			batch = batch[n:]
		}
	}
	s.first, s.last = nil, nil
}

func send(fd int, batch []mmsghdr) (int, unix.Errno) {
	n, errno := mmsg(unix.SYS_SENDMMSG, fd, batch)
	if errno == unix.EMSGSIZE || errno == unix.ECONNREFUSED { // perhaps an ICMP error about an earlier datagram, which is reported once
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
