package gateway

import (
	"mbmsgw/gateway/internal/worker"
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

// addFastpath counts the copies that never reached a worker as if they had.
func (s *Stats) addFastpath(fastpath Fastpath) (err error) {
	s.Fastpath = fastpath.Attached()
	for i := range s.Bearers {
		b := &s.Bearers[i]
		if b.Discarded, err = fastpath.Discarded(i); err != nil {
			return err
		}
		s.Received[Controlling][unicast.Media].Add(b.Discarded)
		s.Drops[DropDuplicate] += b.Discarded.Packets
		b.Discarded.Packets -= b.slot.discardedBefore.Packets
		b.Discarded.Bytes -= b.slot.discardedBefore.Bytes
		b.Copies += b.Discarded.Packets
		b.CopyBytes += b.Discarded.Bytes
	}
	return nil
}
