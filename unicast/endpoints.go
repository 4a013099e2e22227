// Package unicast owns the legs' sockets and ports, and knows which side of
// which leg a datagram belongs to.
//
// A leg is one client's part in a call. It has two sides: one towards the client, and one
// towards the call's server. A side is identified by its local socket and its remote address
// and port. Sides whose remote endpoints differ share three sockets, so that reads come in
// batches and many legs need few descriptors. A side whose endpoints conflict with those of
// another side, or are not known yet, gets three sockets of its own.
//
// A program that embeds the gateway needs only the types that describe addresses and ports.
// The deprecated names are the socket handling of the gateway's workers.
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
//
// The JSON names are the stored format, and must not change.
type Endpoints struct {
	Media netip.AddrPort `json:"Media"`
	// RTCP is optional, and equal to Media for a peer that multiplexes (RFC 5761).
	// Without it, RTCP is sent as it arrived: multiplexed, or one port above Media.
	RTCP netip.AddrPort `json:"RTCP"`
	// Floor is absent in a call without floor control.
	Floor netip.AddrPort `json:"Floor"`
	// Latch is for a peer behind NAT. Its real endpoints are then learned from its datagrams.
	Latch bool `json:"Latch"`
}

func (c Channel) String() string { return [...]string{"media", "rtcp", "floor"}[c] }

// On returns the remote endpoint with which the gateway's socket for a channel exchanges
// datagrams. The result is invalid if that socket is not used.
func (e Endpoints) On(c Channel) netip.AddrPort {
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
