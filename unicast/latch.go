package unicast

import "net/netip"

// A peer behind NAT does not send from the endpoint that signalling gave. A side
// that latches takes, on each channel, the first sender for its peer, once and for
// all. It has sockets of its own, which therefore need no table.

// Latched is, by Channel, where a side's peer has turned out to be.
type Latched [channels]netip.AddrPort

// Latched returns the zero value for a side that does not latch, or has not yet.
func (s *Side[T]) Latched() Latched {
	if s.latched == nil {
		return Latched{}
	}
	return *s.latched
}

// SetLatched does nothing to a side that does not latch.
func (s *Side[T]) SetLatched(l Latched) {
	if s.latched != nil {
		*s.latched = l
	}
}

// Unlatched returns the side that is still waiting for its peer on this port, or nil.
func (p *Port[T]) Unlatched() *Side[T] {
	if p.latching == nil || p.latching.latched[p.Channel].IsValid() {
		return nil
	}
	return p.latching
}

// Latch makes a sender the peer of the side that Unlatched has returned.
func (p *Port[T]) Latch(sender netip.AddrPort) { p.latching.latched[p.Channel] = sender }
