package gateway

import (
	"encoding/binary"

	"mbmsgw/internal/protect"
	"mbmsgw/internal/wire"
	"mbmsgw/timers"
)

// This file is SRTCP on the packet path. Speech is protected end to end, and never comes here.

// A guard is a side's keys, and what it has received under them.
type guard struct {
	current, next, former *workerKey // the last two may be nil
	formerUntil           timers.Time
	replay                protect.Replay
	given                 SideKeys
}

var directions = [peers]protect.Direction{Controlling: protect.Upstream, Client: protect.Downstream}

func (g *guard) keyFor(id wire.KeyID, now timers.Time) *workerKey {
	switch {
	case g.current.Key().ID == id:
		return g.current
	case g.next != nil && g.next.Key().ID == id:
		return g.next
	case g.former != nil && g.former.Key().ID == id && now < g.formerUntil:
		return g.former
	}
	return nil
}

// verify decrypts a datagram into room, or returns nil and the reason. It changes nothing else.
func (w *worker) verify(g *guard, from Peer, room, datagram []byte) (opened []byte, t protect.Trailer, why Drop) {
	t, isProtected := protect.TrailerOf(datagram)
	key := g.keyFor(t.Key, w.wheel.Now())
	switch {
	case !isProtected || key == nil:
		return nil, t, DropUnknownKey
	case g.replay.Seen(t) || key.account.Sent(t, directions[from]):
		return nil, t, DropReplayed
	}
	return key.Open(room, datagram), t, DropUnauthentic
}

// unseal decrypts a datagram where it is, or counts it and returns nil.
func (w *worker) unseal(g *guard, from Peer, datagram []byte) []byte {
	opened, t, why := w.verify(g, from, datagram, datagram)
	if opened == nil {
		w.counters.Drops[why]++
	} else {
		g.replay.Accept(t, wire.IsApp(opened))
	}
	return opened
}

// seal returns a packet under a key, until the next call, or nil if that has no index left.
func (w *worker) seal(key *workerKey, to protect.Direction, packet []byte) []byte {
	const ssrcEnd = 8
	if len(packet) < ssrcEnd {
		w.counters.Drops[DropMalformed]++
		return nil
	}
	index := key.account.Next(binary.BigEndian.Uint32(packet[4:]), to)
	if index == 0 {
		w.counters.Drops[DropNoIndex]++
		return nil
	}
	return key.Seal(w.sealed[:], packet, index)
}

// Seal implements mbms.Sealer.
func (s *session) Seal(packet []byte) []byte {
	return s.worker.seal(s.musik, protect.Downstream, packet)
}

// CanSeal implements mbms.Sealer.
func (s *session) CanSeal(ssrc uint32) bool { return s.musik.account.HasNext(ssrc) }
