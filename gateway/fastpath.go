package gateway

import (
	"sync"

	"mbmsgw/gateway/internal/worker"
	"mbmsgw/internal/forwarding"
	"mbmsgw/mbms"
	"mbmsgw/unicast"
)

// A fast path discards repeat RTP copies on listeners' legs before they reach a socket. Workers
// call it, so these types are theirs. An embedder has no use for them.
type (
	// Fastpath is the kernel's side of the fast path.
	//
	// Deprecated: the only implementation is part of "mbmsgw serve".
	Fastpath = worker.Fastpath
	// A Cache is a Fastpath whose entries lapse unless their worker renews them.
	//
	// Deprecated: the only implementation is part of "mbmsgw serve".
	Cache = worker.Cache
	// A Listener is a leg as a Fastpath needs to know it.
	//
	// Deprecated: only a Fastpath needs it.
	Listener = worker.Listener
	// Offloaded is a leg that a Fastpath has taken on.
	//
	// Deprecated: only a Fastpath needs it.
	Offloaded = worker.Offloaded
)

// takenByKernel is the copies that a fast path has discarded for a bearer, and those that it has
// sent on the bearer.
type takenByKernel struct{ discarded, forwarded Tally }

func countTaken(fastpath Fastpath, bearer int) (taken takenByKernel, err error) {
	taken.discarded, err = fastpath.Discarded(bearer)
	if forwarder, ok := fastpath.(forwarding.Forwarder); ok && err == nil {
		taken.forwarded, err = forwarder.BroadcastOn(bearer)
	}
	return taken, err
}

func since(now, before Tally) Tally {
	return Tally{Packets: now.Packets - before.Packets, Bytes: now.Bytes - before.Bytes}
}

// idleAfter is how many packets workers must read in the fast path's place, while it takes none,
// before it counts as idle.
const idleAfter = 100

// An idleWatch notices a fast path that is attached where the packets do not arrive, or that
// cannot read them. Discarding and relaying each have one, since either can fail alone.
type idleWatch struct {
	mu sync.Mutex
	// These are the counts when the fast path was last seen to take a packet.
	taken, missed uint64
}

func (w *idleWatch) isIdle(taken, missed uint64) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	if taken != w.taken {
		w.taken, w.missed = taken, missed
	}
	return missed >= w.missed+idleAfter
}

// addFastpath counts the packets that never reached a worker as if they had.
func (g *Gateway) addFastpath(s *Stats, fastpath Fastpath, missed worker.Missed) error {
	s.Fastpath, s.Missed = fastpath.Attached(), missed.Repeats+missed.Relays
	var discarded uint64
	for i := range s.Bearers {
		b := &s.Bearers[i]
		taken, err := countTaken(fastpath, i)
		if err != nil {
			return err
		}
		s.Received[Controlling][unicast.Media].Add(taken.discarded)
		s.Received[Controlling][unicast.Media].Add(taken.forwarded)
		s.Drops[DropDuplicate] += taken.discarded.Packets
		s.Forwarded += taken.forwarded.Packets
		discarded += taken.discarded.Packets

		b.Discarded = since(taken.discarded, b.slot.takenBefore.discarded)
		forwarded := since(taken.forwarded, b.slot.takenBefore.forwarded)
		b.Sent[mbms.TrafficMedia].Add(forwarded)
		b.Copies += b.Discarded.Packets + forwarded.Packets
		b.CopyBytes += b.Discarded.Bytes + forwarded.Bytes
	}
	broadcast := s.Forwarded
	if forwarder, ok := fastpath.(forwarding.Forwarder); ok {
		if err := s.addRelayed(forwarder); err != nil {
			return err
		}
	}
	discardsNothing := g.discardWatch.isIdle(discarded, missed.Repeats)
	relaysNothing := g.relayWatch.isIdle(s.Forwarded-broadcast, missed.Relays)
	s.FastpathIdle = s.Fastpath && (discardsNothing || relaysNothing)
	return nil
}

func (s *Stats) addRelayed(forwarder forwarding.Forwarder) error {
	totals, err := forwarder.Totals()
	if err != nil {
		return err
	}
	s.Forwarding = forwarder.Forwarding()
	for from := range peers {
		s.Received[from][unicast.Media].Add(totals.Relayed[from])
		s.Received[from][unicast.Media].Add(totals.Refused[from])
		s.Relayed[from.Other()][unicast.Media].Add(totals.Relayed[from])
		s.Drops[DropCongested] += totals.Refused[from].Packets
		s.Forwarded += totals.Relayed[from].Packets
	}
	return nil
}
