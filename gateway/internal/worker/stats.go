package worker

import (
	"context"
	"net/netip"

	"mbmsgw/mbms"
)

// Stats is what the workers have counted, each having added its own.
type Stats struct {
	Counters
	Timings                   []Timing // one for each worker
	Sessions, Legs, Offloaded int
	Missed                    Missed
	// Stranger is the sender of a recent datagram that belonged to no leg.
	Stranger netip.AddrPort
	// These are the sizes that the kernel has granted the unicast sockets' buffers.
	ReceiveBuffer, SendBuffer int
	// Bearers is by number. The caller gives it its length.
	Bearers []BearerStats
}

// Missed counts the packets that workers have read, although the fast path should have discarded
// or relayed them.
type Missed struct{ Repeats, Relays uint64 }

// BearerStats is what the workers have done on one bearer.
type BearerStats struct {
	Counts mbms.Counts
	Sent   [mbms.TrafficKinds]Tally
	// Link is down if it is for any worker. Refusing says that the cause is its refusal of packets.
	Link     mbms.Link
	Refusing bool
}

// AddStats adds the worker's counts to a total. It gives up when ctx ends, and fails with
// ErrStopped once the worker has stopped.
func (w *Worker) AddStats(ctx context.Context, total *Stats) error {
	return w.ask(ctx, func() {
		total.add(&w.counters)
		total.Timings = append(total.Timings, w.timing)
		total.Drops[DropCongested] += w.outbox.Refused.Congested
		total.Drops[DropUnreachable] += w.outbox.Refused.Unreachable
		total.Drops[DropRefused] += w.outbox.Refused.Other
		total.Offloaded += w.offloaded
		total.Missed.Repeats += w.missed.Repeats
		total.Missed.Relays += w.missed.Relays
		total.ReceiveBuffer, total.SendBuffer = w.socketSets[Controlling].Buffers()
		total.Sessions += len(w.sessions)
		for s := range w.sessions {
			total.Legs += len(s.legs)
		}
		if w.lastStranger.IsValid() {
			total.Stranger = w.lastStranger
		}
		for i := range total.Bearers { // a reload may have given the worker more already
			w.bearers[i].addStats(&total.Bearers[i])
		}
	})
}

func (b *bearer) addStats(total *BearerStats) {
	total.Counts.Add(b.Counts)
	for kind, sent := range b.sender.Sent {
		total.Sent[kind].Add(sent)
	}
	if !total.Link.Down {
		total.Link, total.Refusing = b.sender.Link(), b.Refusing()
		total.Link.Down = total.Link.Down || total.Refusing
	}
}
