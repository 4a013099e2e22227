package gateway

import (
	"context"
	"net/netip"
	"slices"

	"mbmsgw/internal/host/udp"
	"mbmsgw/mbms"
	"mbmsgw/unicast"
)

// Peer is one of the two sides of a leg.
type Peer uint8

// The sides of a leg.
const (
	Controlling Peer = iota
	Client
	peers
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
	DropReport                    // RTCP in a session that has nobody to relay it to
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
	Received, Relayed [peers][unicast.Floor + 1]Tally
	// Acks are the Floor Ack messages sent on behalf of listeners.
	Acks  Tally
	Drops [dropReasons]uint64 // indexed by Drop
}

func (c *Counters) add(d *Counters) {
	for p := range peers {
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

// Bearer is a bearer as it stands.
type Bearer struct {
	mbms.BearerConfig // with its present Link
	mbms.Counts
	Added     bool // by PutBearer
	Suspended bool
	// Refusing says that Link is Down because its packets do not get through, though the link itself is up.
	Refusing      bool
	Conversations int                      // and so subchannels in use
	Room          int                      // its subchannels that are this gateway's
	Sent          [mbms.TrafficKinds]Tally // indexed by mbms.Traffic
	// Discarded is the part of Copies that the fast path dropped.
	Discarded Tally

	slot bearerSlot
}

// Stats is the state of the whole gateway.
type Stats struct {
	Counters
	Workers, Sessions, Legs int
	// FreePortBlocks is, by Peer, how many more sides can have ports of their own.
	FreePortBlocks [peers]int
	Bearers        []Bearer
	Timings        []Timing // by worker
	// Stranger is the sender of a recent datagram that belonged to no leg.
	Stranger netip.AddrPort
	Draining bool
	Expired  uint64 // sessions
	// KeyUse is the largest share of its SRTCP indices that a key in use has had.
	KeyUse float64
	// StoreFault is why the last save failed, or nil.
	StoreFault error
	// Fastpath reports that one is attached, and Offloaded how many legs it has.
	Fastpath  bool
	Offloaded int
	// The sizes that the kernel has granted the unicast sockets' buffers.
	ReceiveBuffer, SendBuffer int
}

// Stats asks every worker for its counts, so success also shows that they are
// all turning. It does not wait for requests that are under way.
func (g *Gateway) Stats(ctx context.Context) (Stats, error) {
	total := Stats{Workers: len(g.workers), Draining: g.draining.Load(), KeyUse: g.ledger.Use()}
	if g.keeper != nil && g.keeper.fault.Load() != nil {
		total.StoreFault = *g.keeper.fault.Load()
	}
	total.FreePortBlocks[Controlling] = g.ports[g.cfg.Controlling.Address].Free()
	total.FreePortBlocks[Client] = g.ports[g.cfg.Client.Address].Free()
	for _, slot := range g.slots() {
		total.Bearers = append(total.Bearers, Bearer{BearerConfig: *slot.cfg, Added: slot.added, Conversations: slot.InUse(), Room: slot.Len(), slot: slot})
	}
	for _, w := range g.workers {
		if err := w.ask(ctx, func() { w.addTo(&total) }); err != nil {
			return Stats{}, err
		}
	}
	if g.cfg.Fastpath != nil {
		if err := total.addFastpath(g.cfg.Fastpath); err != nil {
			return Stats{}, err
		}
	}
	total.Bearers = slices.DeleteFunc(total.Bearers, func(b Bearer) bool { return b.slot.removed })
	return total, nil
}

func (w *worker) addTo(total *Stats) {
	total.add(&w.counters)
	total.Timings = append(total.Timings, w.timing)
	total.Drops[DropCongested] += w.outbox.Refused.Congested
	total.Drops[DropUnreachable] += w.outbox.Refused.Unreachable
	total.Drops[DropRefused] += w.outbox.Refused.Other
	total.Expired += w.expired
	total.Offloaded += w.offloaded
	total.ReceiveBuffer, total.SendBuffer = w.faces[Controlling].Buffers()
	total.Sessions += len(w.sessions)
	for s := range w.sessions {
		total.Legs += len(s.legs)
	}
	if w.stranger.IsValid() {
		total.Stranger = w.stranger
	}
	for i, b := range w.bearers[:len(total.Bearers)] { // a reload may be adding more
		total.Bearers[i].Add(b.Counts)
		if t := &total.Bearers[i]; w.index == 0 || !t.Link.Down { // one worker's fault is the bearer's
			t.Suspended, t.Link, t.Refusing = w.suspended[i], b.sender.Link(), b.Refusing()
			t.Link.Down = t.Link.Down || t.Refusing
		}
		for kind, sent := range b.sender.Sent {
			total.Bearers[i].Sent[kind].Add(sent)
		}
	}
}
