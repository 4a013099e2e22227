package worker

import (
	"encoding/binary"
	"slices"

	"mbmsgw/gateway/internal/keys"
	"mbmsgw/internal/protect"
	"mbmsgw/internal/wire"
	"mbmsgw/mbms"
)

// This file is SRTCP on the packet path (clause 13). Speech is protected end to end, and never comes here.

var directions = [Peers]protect.Direction{Controlling: protect.Upstream, Client: protect.Downstream}

// verify decrypts a datagram into room, or returns nil and the reason. It changes nothing else.
func (w *Worker) verify(context *keys.SRTCPContext, from Peer, room, datagram []byte) (opened []byte, trailer protect.Trailer, why Drop) {
	trailer, isProtected := protect.TrailerOf(datagram)
	key := context.Accepting(trailer.Key, w.wheel.Now())
	switch {
	case !isProtected || key == nil:
		return nil, trailer, DropUnknownKey
	case context.Replay.Seen(trailer) || key.Account.Sent(trailer, directions[from]):
		return nil, trailer, DropReplayed
	}
	return key.Open(room, datagram), trailer, DropUnauthentic
}

// unseal decrypts a datagram where it is, or counts it as dropped and returns nil.
func (w *Worker) unseal(context *keys.SRTCPContext, from Peer, datagram []byte) []byte {
	opened, trailer, why := w.verify(context, from, datagram, datagram)
	if opened == nil {
		w.counters.Drops[why]++
	} else {
		context.Replay.Accept(trailer, wire.IsApp(opened))
		context.Accepting(trailer.Key, w.wheel.Now()).Account.Received.Add(trailer)
	}
	return opened
}

// seal returns a packet encrypted under a key, or nil if the key has no index left. The
// result is valid until the next call.
func (w *Worker) seal(key *keys.Key, to protect.Direction, packet []byte) []byte {
	const ssrcEnd = 8
	if len(packet) < ssrcEnd {
		w.counters.Drops[DropMalformed]++
		return nil
	}
	index := key.Account.Next(binary.BigEndian.Uint32(packet[4:]), to)
	if index == 0 {
		w.counters.Drops[DropNoIndex]++
		return nil
	}
	return key.Seal(w.sealed[:], packet, index)
}

// Seal implements mbms.Sealer.
func (o *sessionObserver) Seal(packet []byte) []byte {
	return o.worker.seal(o.musik, protect.Downstream, packet)
}

// CanSeal implements mbms.Sealer.
func (o *sessionObserver) CanSeal(ssrc uint32) bool { return o.musik.Account.HasNext(ssrc) }

// setMuSiK gives a session the key for its floor control on bearers, or takes it away.
func (s *Session) setMuSiK(key mbms.Key) {
	s.musik = s.worker.keys.Replace(s.musik, key)
	if s.musik == nil {
		s.machine.SetSealer(nil)
	} else {
		s.machine.SetSealer((*sessionObserver)(s))
	}
}

// chooseFloorDelivery keeps a leg's floor control on unicast if its client could not read it
// on the bearer, or if it would be in clear there although the leg has keys.
func (l *Leg) chooseFloorDelivery() {
	if musik := l.session.musik; musik != nil {
		l.mbms.FloorOnUnicast = !l.mbms.AlwaysListening && (l.extras == nil || !slices.Contains(l.extras.musiks, musik.Key().ID))
	} else {
		l.mbms.FloorOnUnicast = l.srtcp != [Peers]*keys.SRTCPContext{}
	}
}
