package unicast

import "net/netip"

// A peer behind NAT does not send from the endpoint that signalling gave. A side that latches
// takes as its peer on each channel the sender that its owner names, and keeps that peer until
// signalling gives other endpoints. Such a side has sockets of its own, so they need no lookup table.

// Latched holds, for each Channel, the endpoint from which a side's peer really sends.
type Latched [channels]netip.AddrPort

// Latched returns the endpoints to which the side has latched. The result is zero if the side
// does not latch, or has received nothing yet.
func (s *Side[T]) Latched() Latched {
	if s.latched == nil {
		return Latched{}
	}
	return *s.latched
}

// SetLatched restores what Latched has returned. It does nothing to a side that does not
// latch.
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

// Latching returns the port's only side if that side latches, and otherwise nil.
func (p *Port[T]) Latching() *Side[T] { return p.latching }

// Latch makes a sender the peer of the side that Latching or Unlatched has returned.
func (p *Port[T]) Latch(sender netip.AddrPort) { p.latching.latched[p.Channel] = sender }
