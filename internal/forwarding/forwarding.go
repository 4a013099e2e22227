// Package forwarding is the contract between the gateway's workers and a fast path that sends
// RTP on in the kernel.
//
// The kernel decides nothing. A worker that has sent a packet grants it the rest of that stream,
// for a limited time, and ends the grant before it changes how the leg is served.
package forwarding

import (
	"net/netip"
	"time"

	"mbmsgw/internal/host/udp"
	"mbmsgw/internal/wire"
	"mbmsgw/timers"
)

// A Forwarder is the kernel's side. Unless a method says otherwise, workers call it from the
// packet path, and it neither waits nor allocates.
type Forwarder interface {
	// Forwarding reports whether grants are of any use at present.
	Forwarding() bool

	// Enter gives a leg's controlling side an entry. It returns 0 if there is no room.
	Enter(Flow) Leg
	// EnterClient gives the leg's client side an entry unless it has one, and reports whether
	// it has one now.
	EnterClient(Leg, Flow) bool
	// Leave ends the leg's grants, and frees a side's entry. The client's side goes with the
	// controlling side, and the Leg is then invalid.
	Leave(Leg, Peer)

	// Count counts an RTP packet that the worker has read. It reports whether a grant for its
	// side still stands, which means that the kernel has not seen the packet.
	Count(l Leg, from Peer, id wire.PacketID, length int, now timers.Time) (granted bool)
	// Traffic returns all the RTP that has come from a peer since its side was entered.
	Traffic(l Leg, from Peer) Traffic
	// Meter returns how far the kernel has moved Relay.Meter on.
	Meter(l Leg, from Peer) timers.Time

	// Relay grants a peer's stream, for the leg's other side. Both sides have entries.
	Relay(l Leg, from Peer, r Relay)
	// StopRelay ends that grant.
	StopRelay(l Leg, from Peer)

	// OpenOutlet and CloseOutlet make a system call.
	OpenOutlet(Outlet) error
	CloseOutlet(cookie uint64)
	// Broadcast grants a stream that comes on the legs of a subchannel's listeners.
	Broadcast(bearer, subchannel int, b Broadcast)
	// StopBroadcast ends that grant, and fills in what has been sent under it.
	StopBroadcast(bearer, subchannel int, sent *Sent)

	// Totals and BroadcastOn make a system call, and any goroutine may call them.
	Totals() (Totals, error)
	BroadcastOn(bearer int) (udp.Tally, error)
}

// A Leg names the entries of a leg's sides. The zero Leg has none.
type Leg uint32

// A Peer is one of the two sides of a leg.
type Peer uint8

// The sides of a leg.
const (
	Controlling Peer = iota
	Client
)

// A Flow is the two ends of a side's media.
type Flow struct{ Remote, Local netip.AddrPort }

// Traffic is the RTP from one peer of a leg.
type Traffic struct {
	udp.Tally
	// Lost is how many sequence numbers have been skipped, less the packets that came late.
	Lost       int64
	LastPacket timers.Time
}

// LongestRelay is the most that Relay.Until may be ahead.
const LongestRelay = 10 * time.Second

// A Relay is a stream that may go on by unicast.
type Relay struct {
	// Last is the packet that the worker has just sent. The kernel begins with the next one,
	// so that it overtakes none, or with any of that SSRC if MayOvertake is set.
	Last        wire.PacketID
	MayOvertake bool
	Until       timers.Time
	// Meter is the time until which the side's packets so far would last, if each took Cost.
	// The kernel relays nothing while that is a second or more ahead.
	Meter timers.Time
	Cost  time.Duration
}

// An Outlet is a worker's socket on a bearer.
type Outlet struct {
	Cookie uint64 // the kernel's number for the socket
	Port   uint16
	// Tunnel is invalid for native multicast. The other fields are of the packets inside it.
	Tunnel    netip.AddrPort
	Source    netip.Addr
	TTL, DSCP uint8
}

// MaxBroadcast is the most packets that one Broadcast may be for.
const MaxBroadcast = 31

// A Broadcast is the next packets of a stream, which may go on a subchannel.
type Broadcast struct {
	Outlet uint64
	To     netip.AddrPort
	SSRC   uint32
	First  uint16 // the first packet's sequence number
	Count  int
}

// Sent is the packets that have gone under a Broadcast. They are its first Count.
type Sent struct {
	Count   int
	At      timers.Time // that of the last
	Packets [MaxBroadcast]Packet
}

// A Packet is what a conversation remembers of an RTP packet that has gone on its subchannel.
type Packet struct {
	Timestamp uint32
	Digest    uint16
}

// Totals counts what the kernel has done with packets that it did not broadcast.
type Totals struct {
	// Relayed is by the Peer that the packets came from.
	Relayed [2]udp.Tally
	// Refused are those from each Peer that it took, and then could not send.
	Refused [2]udp.Tally
}
