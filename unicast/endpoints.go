// Package unicast owns the legs' sockets and ports, and knows which side of
// which leg a datagram belongs to.
//
// A side is identified by its local socket and its remote address and port.
// Sides whose remote endpoints differ share three sockets, so that reads come
// in batches and many legs need few descriptors. A side whose endpoints clash
// with another's, or are not known yet, gets three sockets of its own.
package unicast

import (
	"math"
	"net/netip"
)

// A Channel is one of the three flows of a side.
type Channel uint8

// The channels, in the order of their local ports.
const (
	Media Channel = iota
	RTCP
	Floor
	channels
)

// Endpoints are the addresses and ports of one end of a side. The zero value
// stands for a peer that is not known yet.
type Endpoints struct {
	Media netip.AddrPort
	// RTCP is optional, and equal to Media for a peer that multiplexes (RFC 5761).
	// Without it, RTCP is sent as it arrived: multiplexed, or one port above Media.
	RTCP netip.AddrPort
	// Floor is absent in a call without floor control.
	Floor netip.AddrPort
	// Latch is for a peer behind NAT: its first datagram on each channel shows
	// where it really is.
	Latch bool
}

func (c Channel) String() string { return [...]string{"media", "rtcp", "floor"}[c] }

// on returns the endpoint that our socket for a channel exchanges datagrams with.
// An invalid one means that the socket is not used.
func (e *Endpoints) on(c Channel) netip.AddrPort {
	switch {
	case c == Media:
		return e.Media
	case c == Floor:
		return e.Floor
	case e.RTCP == e.Media:
		return netip.AddrPort{}
	case !e.RTCP.IsValid() && e.Media.Port() < math.MaxUint16:
		return netip.AddrPortFrom(e.Media.Addr(), e.Media.Port()+1)
	}
	return e.RTCP
}
