package unicast

import (
	"net/netip"

	"mbmsgw/internal/host/udp"
)

// A Side is a leg's connection to one peer. T is the owner's type for the leg.
type Side[T any] struct {
	Leg     T
	sockets *Sockets[T]
	latched *Latched // nil unless remote.Latch
	remote  Endpoints
}

// Remote returns the peer's endpoints.
func (s *Side[T]) Remote() Endpoints { return s.remote }

// Local returns where the peer sends to, which is also where we send from. A side
// that is not attached has none.
func (s *Side[T]) Local() Endpoints {
	if s.sockets == nil {
		return Endpoints{}
	}
	ports := &s.sockets.ports
	return Endpoints{Media: ports[Media].Socket.Local(), RTCP: ports[RTCP].Socket.Local(), Floor: ports[Floor].Socket.Local()}
}

// Shared reports whether the side uses its worker's common sockets.
func (s *Side[T]) Shared() bool { return s.sockets != nil && s.sockets.shared }

// Port returns the socket on which the side receives a channel.
func (s *Side[T]) Port(c Channel) *Port[T] { return &s.sockets.ports[c] }

// Route returns the way to the peer on a channel. The address is invalid if the
// peer has no such endpoint, or none that we know.
func (s *Side[T]) Route(c Channel) (*udp.Socket, netip.AddrPort) {
	if s.latched != nil && s.latched[c].IsValid() {
		return s.sockets.ports[c].Socket, s.latched[c]
	}
	return s.sockets.ports[c].Socket, s.remote.on(c)
}

// RTCPChannel returns the channel on which the peer takes RTCP that reached us
// on the given one.
func (s *Side[T]) RTCPChannel(arrived Channel) Channel {
	switch s.remote.RTCP {
	case netip.AddrPort{}:
		return arrived
	case s.remote.Media:
		return Media
	default:
		return RTCP
	}
}

// A Port is one socket, and the sides that receive on it.
type Port[T any] struct {
	Socket   *udp.Socket
	Channel  Channel
	Face     *Face[T]
	sides    table[Side[T]]
	latching *Side[T] // if it is the port's one side
}

// Lookup returns the side that a datagram belongs to, or nil for a stranger.
func (p *Port[T]) Lookup(from netip.AddrPort) *Side[T] {
	if p.latching != nil && p.latching.latched[p.Channel] == from {
		return p.latching
	}
	return p.sides.get(from)
}
