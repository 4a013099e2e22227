package unicast

import (
	"net/netip"

	"mbmsgw/internal/host/udp"
)

// Socket is a non-blocking UDP socket, which one goroutine owns.
//
// Deprecated: Only the gateway's own code needs this. Use package gateway.
type Socket = udp.Socket

// A Side is a leg's connection to one peer. T is the owner's type for the leg.
//
// Deprecated: Only the gateway's own code needs this. Use package gateway.
type Side[T any] struct {
	Leg     T
	sockets *Sockets[T]
	latched *Latched // nil unless remote.Latch
	remote  Endpoints
}

// Remote returns the peer's endpoints.
func (s *Side[T]) Remote() Endpoints { return s.remote }

// Local returns the gateway's endpoints, to which the peer sends and from which the gateway
// sends. The result is zero for a side that is not attached.
func (s *Side[T]) Local() Endpoints {
	if s.sockets == nil {
		return Endpoints{}
	}
	ports := &s.sockets.ports
	return Endpoints{Media: ports[Media].Socket.Local(), RTCP: ports[RTCP].Socket.Local(), Floor: ports[Floor].Socket.Local()}
}

// Shared reports whether the side uses its worker's shared sockets.
func (s *Side[T]) Shared() bool { return s.sockets != nil && s.sockets.shared }

// Port returns the socket on which the side receives a channel.
func (s *Side[T]) Port(c Channel) *Port[T] { return &s.sockets.ports[c] }

// Route returns the socket and the destination for sending to the peer on a channel. The
// destination is invalid if the peer has no such endpoint, or if it is not known yet.
func (s *Side[T]) Route(c Channel) (*Socket, netip.AddrPort) {
	if s.latched != nil && s.latched[c].IsValid() {
		return s.sockets.ports[c].Socket, s.latched[c]
	}
	return s.sockets.ports[c].Socket, s.remote.On(c)
}

// RTCPChannel returns the channel on which to send the peer RTCP that reached the gateway on
// the given channel.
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
//
// Deprecated: Only the gateway's own code needs this. Use package gateway.
type Port[T any] struct {
	Socket   *Socket
	Channel  Channel
	Face     *SocketSet[T] // the set that the socket belongs to
	sides    table[Side[T]]
	latching *Side[T] // the port's only side, if that side latches
	// unanswered counts the port's sides whose peers are not known yet.
	unanswered int
}

// Unanswered reports whether the port has a side whose peer is not known yet.
func (p *Port[T]) Unanswered() bool { return p.unanswered > 0 }

// Lookup returns the side that a datagram belongs to, or nil if its sender is unknown.
func (p *Port[T]) Lookup(from netip.AddrPort) *Side[T] {
	if p.latching != nil && p.latching.latched[p.Channel] == from {
		return p.latching
	}
	return p.sides.get(from)
}
