package worker

import (
	"mbmsgw/internal/host/udp"
	"mbmsgw/unicast"
)

// Peer is one of the two sides of a leg.
type Peer uint8

// The sides of a leg.
const (
	Controlling Peer = iota
	Client
	// Peers is their number, and so the length of an array by Peer.
	Peers
)

func (p Peer) String() string { return [...]string{"controlling", "client"}[p] }

// Other returns the opposite side.
func (p Peer) Other() Peer { return Controlling + Client - p }

// Drop is the reason why a packet went no further.
type Drop uint8

// The reasons for a drop. Those before DropStranger are the gateway's purpose;
// the others are faults.
const (
	DropDuplicate     Drop = iota // another copy went on the bearer
	DropStale                     // a Floor Idle or Floor Taken older than the last one sent
	DropNotLead                   // the lead leg's stream stands for this one
	DropNoPermission              // RTP from a client that does not have our floor
	DropReport                    // a keep-alive on a side that latches, or RTCP in a session that has nobody to relay it to
	DropStranger                  // not from the endpoint of any leg
	DropMalformed                 // not RTP, RTCP or floor control, as its port requires
	DropUnexpected                // a message for which our floor control has no procedure
	DropRateLimit                 // its leg has more packets a second than Limits allow
	DropOversized                 // longer than 4096 bytes
	DropUnknownKey                // on a side with a key: in clear, or under another key
	DropUnauthentic               // it has been altered, or its key differs from ours
	DropReplayed                  // it has come before, or is one of our own
	DropNoIndex                   // its key has no SRTCP index left, or none that is reserved
	DropNoPeer                    // the other side has no endpoint for it
	DropMediaOverflow             // by the kernel: a receive buffer for media or RTCP was full
	DropFloorOverflow             // by the kernel: a receive buffer for floor control was full
	DropCongested                 // by the kernel: a send buffer or a link's queue was full
	DropUnreachable               // by the kernel: no route, link or source address
	DropRefused                   // by the kernel, for another reason
	dropReasons
)

func (d Drop) String() string {
	return [...]string{
		"duplicate", "stale", "not_lead", "no_permission", "report", "stranger", "malformed", "unexpected", "rate_limit", "oversized",
		"unknown_key", "unauthentic", "replayed", "no_index", "no_peer",
		"media_overflow", "floor_overflow", "send_congested", "send_unreachable", "send_refused",
	}[d]
}

// IsFault reports whether the drop shows that something is wrong.
func (d Drop) IsFault() bool { return d >= DropStranger }

// A Tally counts packets and the bytes of their UDP payloads.
type Tally = udp.Tally

// Counters are counts of packets since the gateway was opened.
type Counters struct {
	// Received and Relayed are indexed by the peer that a packet came from, or went
	// to, and by its unicast.Channel. Multiplexed RTCP counts as RTCP.
	Received, Relayed [Peers][unicast.Floor + 1]Tally
	// Acks are the Floor Ack messages sent on behalf of listeners.
	Acks  Tally
	Drops [dropReasons]uint64 // indexed by Drop
}

func (c *Counters) add(d *Counters) {
	for p := range Peers {
		for channel := range c.Received[p] {
			c.Received[p][channel].Add(d.Received[p][channel])
			c.Relayed[p][channel].Add(d.Relayed[p][channel])
		}
	}
	c.Acks.Add(d.Acks)
	for reason, n := range d.Drops {
		c.Drops[reason] += n
	}
}
