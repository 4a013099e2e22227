package mbms

import (
	"errors"
	"fmt"
	"net/netip"
	"syscall"

	"mbmsgw/internal/host/udp"
)

// A Sender is the Output that sends on a bearer's Link: as IP multicast, or in an
// MB2-U tunnel.
//
// Deprecated: Only the gateway's own code needs this. Use package gateway.
type Sender struct {
	// Sent counts what the kernel has accepted.
	Sent [TrafficKinds]Tally

	link    Link
	socket  *udp.Socket // nil while the link is down
	outbox  *udp.Outbox
	wrapped []byte // room for a tunnel's datagram

	onRefusal func(kind Traffic, to netip.AddrPort, packet []byte) // nil until Bearer.Watch sets it
	// reported is Sent as it was at the last report, and earlier is what the kernel accepted
	// in the interval that the last report covered.
	reported [TrafficKinds]udp.Tally
	earlier  udp.Tally
	samples  samples
	queues   queueCheck
}

// NewSender returns a Sender whose link is down. Packets wait in the outbox until
// its owner flushes it. The caller closes the Sender.
//
// Deprecated: Only the gateway's own code needs this. Use package gateway.
func NewSender(outbox *Outbox) *Sender { return &Sender{link: Link{Down: true}, outbox: outbox} }

// Use closes the Sender's socket, and opens another for the given Link. If that fails, the
// Link counts as down. The caller flushes the outbox first.
func (s *Sender) Use(link Link) (err error) {
	s.Close()
	opts := udp.Options{DSCP: link.DSCP, SendBuffer: link.SendBuffer}
	switch {
	case link.Down, link.Name != "" && link.Index == 0:
	case link.Tunnel.IsValid():
		s.socket, err = openTunnel(link, opts)
		s.wrapped = make([]byte, 0, udp.MaxTunnelled)
	default:
		s.socket, err = udp.OpenMulticast(udp.Egress{Link: link.Index, Source: link.Source, TTL: link.TTL, Options: opts})
	}
	s.link, s.link.Down = link, s.socket == nil
	if s.socket != nil && s.onRefusal != nil {
		s.socket.OnRefusal, s.samples, s.queues = s.refused, samples{}, queueCheck{}
		s.socket.WatchDepartures(link.Index, link.Tunnel.Addr())
	}
	if err != nil {
		return fmt.Errorf("send from %s by %s: %w", link.Source, link, err)
	}
	return nil
}

func openTunnel(link Link, opts udp.Options) (*udp.Socket, error) {
	open := func(local netip.AddrPort) (*udp.Socket, error) {
		return udp.OpenTunnel(local, link.Index, link.Source, opts)
	}
	if link.TunnelSource.IsValid() {
		if link.TunnelSource.Addr().Is4() != link.Tunnel.Addr().Is4() {
			return nil, fmt.Errorf("its own end, %s, is of another IP version", link.TunnelSource)
		}
		return open(link.TunnelSource)
	}
	if link.Source.Is4() == link.Tunnel.Addr().Is4() {
		if socket, err := open(netip.AddrPortFrom(link.Source, 0)); !errors.Is(err, syscall.EADDRNOTAVAIL) {
			return socket, err
		}
	}
	if link.Tunnel.Addr().Is4() {
		return open(netip.AddrPortFrom(netip.IPv4Unspecified(), 0))
	}
	return open(netip.AddrPortFrom(netip.IPv6Unspecified(), 0))
}

// Link returns the link in use.
func (s *Sender) Link() Link { return s.link }

// Local returns the local endpoint of the Sender's socket. The Link must be up.
func (s *Sender) Local() netip.AddrPort { return s.socket.Local() }

// Outlet describes the Sender's socket to a fast path. The Link must be up.
func (s *Sender) Outlet() (Outlet, error) {
	cookie, err := s.socket.Cookie()
	return Outlet{Cookie: cookie, Port: s.Local().Port(), Tunnel: s.link.Tunnel, Source: s.link.Source, TTL: s.link.TTL, DSCP: s.link.DSCP}, err
}

// From returns the source that clients see on a packet for an endpoint. Its link must be up.
func (s *Sender) From(to netip.AddrPort) netip.AddrPort {
	if s.link.Tunnel.IsValid() {
		return netip.AddrPortFrom(s.link.Source, to.Port())
	}
	return s.Local()
}

// Send implements Output. It drops the packet while the Link is down. The bearer is then
// faulty, so only subchannel control comes here, and no client could receive that.
func (s *Sender) Send(kind Traffic, to netip.AddrPort, packet []byte) {
	if s.socket == nil {
		return
	}
	if s.link.Tunnel.IsValid() {
		inner := udp.Packet{From: s.From(to), To: to, TTL: s.link.TTL, DSCP: s.link.DSCP, Payload: packet}
		to, packet = s.link.Tunnel, inner.AppendTo(s.wrapped)
	}
	s.outbox.Send(s.socket, to, packet, &s.Sent[kind])
}

// refused passes a datagram that the kernel would not send to onRefusal, without its tunnel
// headers.
func (s *Sender) refused(to netip.AddrPort, datagram []byte, tally *udp.Tally) {
	if s.link.Tunnel.IsValid() {
		inner, _ := udp.Unwrap(datagram) // Send wrapped it, so this cannot fail.
		to, datagram = inner.To, inner.Payload
	}
	for kind := range TrafficKinds {
		if tally == &s.Sent[kind] {
			s.onRefusal(kind, to, datagram)
		}
	}
}

// report returns what has become of the packets since the last call. The queue counts as stuck
// if it holds more than was sent during the last two intervals between calls.
func (s *Sender) report() (r linkReport) {
	var lately udp.Tally
	for kind, sent := range s.Sent {
		if before := s.reported[kind]; sent.Packets > before.Packets { // unless the owner has reset Sent
			r.accepted.add(Traffic(kind), sent.Packets-before.Packets)
			lately.Add(udp.Tally{Packets: sent.Packets - before.Packets, Bytes: sent.Bytes - before.Bytes})
		}
	}
	recent := s.earlier
	recent.Add(lately)
	s.reported, s.earlier = s.Sent, lately
	if s.socket != nil {
		r.waiting, r.stuck = s.socket.Backlog(recent)
		r.tunnel = s.link.Tunnel.IsValid()
		departed, complained := s.socket.Notices()
		var sample flow
		if tally := s.socket.Sample(); tally == &s.Sent[TrafficMedia] {
			sample.speech = 1
		} else if tally != nil {
			sample.control = 1
		}
		r.complained, r.departed, r.vanished = r.tunnel && complained, departed > 0, s.samples.review(sample, departed)
		r.waiting = r.waiting || s.samples != samples{}
		s.queues.review(s.socket, &r)
	}
	return r
}

// Close closes the socket. The caller flushes the outbox first.
func (s *Sender) Close() {
	if s.socket != nil {
		s.socket.Close()
		s.socket = nil
	}
}
