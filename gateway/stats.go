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
	mbms.BearerConfig // its Link is as it stands now
	mbms.Counts
	// Added says that the bearer has come from PutBearer, and not from the Config.
	Added     bool
	Suspended bool
	// Refusing says that Link is Down because its packets do not get through, though the interface itself is up.
	Refusing      bool
	Conversations int                      // each holds one subchannel
	Kept          int                      // the subchannels that sessions with MCOP clients keep between conversations
	Room          int                      // how many of its subchannels this gateway may use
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
	// Expired counts the sessions that Config.ExpireAfter has deleted.
	Expired uint64
	// KeyUse is the largest share of its SRTCP indices that a key in use has had.
	KeyUse float64
	// StoreFault is why the last save failed, or nil.
	StoreFault error
	// Fastpath reports that a fast path is attached, and Offloaded is how many legs it has taken on.
	Fastpath  bool
	Offloaded int
	// Forwarding reports that the fast path may send RTP on, and Forwarded counts the packets that it has sent.
	Forwarding bool
	Forwarded  uint64
	// Missed counts the packets that the fast path should have taken, and a worker has read.
	// FastpathIdle says that there have been many, and that it has discarded nothing since, or relayed nothing.
	Missed       uint64
	FastpathIdle bool
	// ReceiveBuffer and SendBuffer are the sizes that the kernel has granted the unicast sockets' buffers.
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
			Conversations: slot.InUse(), Kept: slot.Kept(), Room: slot.Len(), Sent: counts.Sent, slot: slot,
		}
		b.Link = counts.Link
		stats.Bearers = append(stats.Bearers, b)
	}
	if fastpath := g.config().Fastpath; fastpath != nil {
		if err := g.addFastpath(&stats, fastpath, counted.Missed); err != nil {
			return Stats{}, err
		}
	}
	stats.Bearers = slices.DeleteFunc(stats.Bearers, func(b Bearer) bool { return b.slot.removed })
	return stats, nil
}

// orClosed replaces the error of a worker that has stopped by ErrClosed.
func orClosed(err error) error {
	if errors.Is(err, worker.ErrStopped) {
		return ErrClosed
	}
	return err
}
