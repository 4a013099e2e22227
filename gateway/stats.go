package gateway

import (
	"context"
	"errors"
	"net/netip"
	"slices"

	"mbmsgw/gateway/internal/worker"
	"mbmsgw/mbms"
)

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

// Stats asks every worker for its counts, so success also shows that they are all running.
func (g *Gateway) Stats(ctx context.Context) (Stats, error) {
	slots := g.slots()
	counted := worker.Stats{Bearers: make([]worker.BearerStats, len(slots))}
	for _, w := range g.workers {
		if err := w.AddStats(ctx, &counted); err != nil {
			return Stats{}, orClosed(err)
		}
	}
	stats := Stats{
		Counters: counted.Counters, Workers: len(g.workers), Sessions: counted.Sessions, Legs: counted.Legs, Timings: counted.Timings,
		FreePortBlocks: [peers]int{g.ports[Controlling].Free(), g.ports[Client].Free()},
		Stranger:       counted.Stranger, Draining: g.draining.Load(), Expired: g.expired.Load(), KeyUse: g.ledger.Use(),
		StoreFault: g.journal.fault(), Offloaded: counted.Offloaded, ReceiveBuffer: counted.ReceiveBuffer, SendBuffer: counted.SendBuffer,
	}
	for i, slot := range slots {
		counts := &counted.Bearers[i]
		b := Bearer{
			BearerConfig: *slot.cfg, Counts: counts.Counts, Added: slot.added, Suspended: slot.suspended, Refusing: counts.Refusing,
			Conversations: slot.InUse(), Room: slot.Len(), Sent: counts.Sent, slot: slot,
		}
		b.Link = counts.Link
		stats.Bearers = append(stats.Bearers, b)
	}
	if fastpath := g.config().Fastpath; fastpath != nil {
		if err := stats.addFastpath(fastpath); err != nil {
			return Stats{}, err
		}
	}
	stats.Bearers = slices.DeleteFunc(stats.Bearers, func(b Bearer) bool { return b.slot.removed })
	return stats, nil
}

// orClosed puts a worker's answer in the gateway's words.
func orClosed(err error) error {
	if errors.Is(err, worker.ErrStopped) {
		return ErrClosed
	}
	return err
}
