package worker

import (
	"errors"
	"net/netip"

	"mbmsgw/internal/host/udp"
	"mbmsgw/internal/wire"
	"mbmsgw/mbms"
	"mbmsgw/unicast"
)

// This file is the packet path (clause 6.4). Nothing in it allocates, locks or
// waits, and every packet ends in the outbox or in a drop counter.

// dropOf gives the reason for each fate that ends a copy's way.
var dropOf = [...]Drop{mbms.Duplicate: DropDuplicate, mbms.Stale: DropStale, mbms.NotLead: DropNotLead}

// A datagram is one that has been read.
type datagram struct {
	port    *port
	bytes   []byte
	sender  netip.AddrPort
	from    Peer
	content unicast.Channel // RTCP may come on the media port
	whole   bool            // it has not been cut short
	again   bool            // it has been held
}

func newDatagram(p *port, from Peer, bytes []byte, sender netip.AddrPort, whole bool) datagram {
	d := datagram{port: p, bytes: bytes, sender: sender, from: from, content: p.Channel, whole: whole}
	if d.content == unicast.Media && wire.IsRTCP(bytes) {
		d.content = unicast.RTCP
	}
	return d
}

func (w *Worker) countReceived(d *datagram) {
	w.counters.Received[d.from][d.content].Add(Tally{Packets: 1, Bytes: uint64(len(d.bytes))})
}

// route finds a datagram's leg.
func (w *Worker) route(d *datagram) {
	side := d.port.Latching()
	if side == nil {
		if side = d.port.Lookup(d.sender); side != nil {
			w.routeOn(side.Leg, d)
		} else {
			w.stranger(d)
		}
		return
	}
	switch l := side.Leg; w.judgeSender(l, d) {
	case fromStranger:
		w.stranger(d)
	case fromRecording:
		w.counters.Drops[DropReplayed]++
	case fromPeer:
		w.routeOn(l, d)
	case fromNewEndpoint:
		wasElsewhere := l.takeLatch(d)
		w.message.Kind = wire.Unknown
		if w.routeOn(l, d); wasElsewhere && d.port.Channel == unicast.Floor {
			l.floorLatched(d.from, w.message.Kind)
		}
	}
}

// routeOn takes a datagram from one of a leg's peers.
func (w *Worker) routeOn(l *Leg, d *datagram) {
	from, content, bytes := d.from, d.content, d.bytes
	if c := w.capture; c != nil && l.session == c.session {
		c.add(d.sender, d.port.Socket.Local(), bytes)
	}
	switch {
	case !d.whole:
		w.counters.Drops[DropOversized]++
		return
	case l.latchOf(from) != nil && udp.IsKeepAlive(bytes):
		w.counters.Drops[DropReport]++
		return
	case content != unicast.Media && l.srtcp[from] != nil: // What is not authentic must not even use up the leg's rate.
		if bytes = w.unseal(l.srtcp[from], from, bytes); bytes == nil {
			return
		}
		if t := l.latchOf(from); t != nil && d.sender == l.sides[from].Latched()[d.port.Channel] {
			t.provedAt(d.sender.Addr(), d.port.Channel, w.wheel.Now())
		}
	}
	cost := w.packetCost[from]
	if content == unicast.Floor && from == Client {
		cost *= floorWeight
	}
	switch {
	// A copy that the fast path has passed may stand for every listener, and is never too many.
	case !l.admit(from, cost) && (l.offloaded == nil || from != Controlling || content != unicast.Media):
		w.counters.Drops[DropRateLimit]++
	case content == unicast.Media:
		w.routeRTP(l, from, bytes)
	case content == unicast.RTCP:
		w.routeRTCP(l, from, d.port.Channel, bytes)
	default:
		w.routeFloor(l, from, bytes)
	}
}

// routeRTP is clause 6.4.3.
func (w *Worker) routeRTP(l *Leg, from Peer, packet []byte) {
	id, err := wire.ParseRTP(packet)
	if err != nil {
		w.counters.Drops[DropMalformed]++
		return
	}
	if l.ownFloor {
		w.distribute(l, id, packet)
		return
	}
	fate := mbms.Unicast
	if from == Controlling {
		fate = l.session.machine.Media(&l.mbms, id, packet)
	} else {
		l.session.machine.Talking(&l.mbms)
	}
	if w.forwarder != nil {
		w.offerStream(l, from, id, len(packet))
	}
	if w.fastpath != nil && from == Controlling {
		w.offload(l, id, packet, fate)
	}
	w.conclude(fate, l, from.Other(), unicast.Media, packet)
}

// routeRTCP relays reports leg by leg. They never go on a bearer.
func (w *Worker) routeRTCP(l *Leg, from Peer, arrived unicast.Channel, datagram []byte) {
	if !wire.IsRTCP(datagram) || wire.CheckRTCP(datagram) != nil {
		w.counters.Drops[DropMalformed]++
		return
	}
	if l.ownFloor {
		w.counters.Drops[DropReport]++
		return
	}
	to := from.Other()
	w.send(l, to, l.sides[to].RTCPChannel(arrived), datagram, &w.counters.Relayed[to][unicast.RTCP])
}

// routeFloor splits a datagram into its messages, since each has a way of its
// own. Ordinary RTCP packets among them stay together, as a compound.
func (w *Worker) routeFloor(l *Leg, from Peer, datagram []byte) {
	if wire.CheckFraming(datagram) != nil {
		w.counters.Drops[DropMalformed]++
		return
	}
	for len(datagram) > 0 {
		packet, rest := wire.Next(datagram)
		for !wire.IsApp(packet) && len(rest) > 0 && !wire.IsApp(rest) {
			_, rest = wire.Next(rest)
		}
		w.routeMessage(l, from, packet, datagram[:len(datagram)-len(rest)])
		datagram = rest
	}
}

// routeMessage is clause 6.4.2, for a unit that begins with packet. What it does
// not know, or cannot act on for want of a field, is for the peer to judge, and
// is relayed.
func (w *Worker) routeMessage(l *Leg, from Peer, packet, unit []byte) {
	m := &w.message
	err := m.Parse(packet)
	if errors.Is(err, wire.ErrFieldOverrun) || errors.Is(err, wire.ErrBadPadding) {
		w.counters.Drops[DropMalformed]++
		return
	}
	understood := err == nil && m.Kind.IsFloorControl()
	if understood && m.Kind == wire.FloorRelease && from == Client {
		// The server discards what follows it (clause 6.3.4.4.6), so the talker's
		// last words must not be overtaken.
		w.read(l.sides[Client].Port(unicast.Media), 1)
		w.outbox.Flush()
	}
	if understood && from == Client {
		l.session.machine.FromClient(m)
	}

	verdict := mbms.Verdict{Fate: mbms.Unicast}
	switch {
	case l.ownFloor && understood:
		w.arbitrate(l, m)
		return
	case l.ownFloor && errors.Is(err, wire.ErrNotApp):
		w.counters.Drops[DropReport]++
		return
	case l.ownFloor:
		w.counters.Drops[DropUnexpected]++
		return
	case understood && from == Controlling:
		verdict = l.session.machine.FromControlling(&l.mbms, m)
	}

	if verdict.Acknowledge { // clauses 10.2.3.2 and 10.2.3.3, step 4
		ack := wire.Build(w.ack[:0], wire.FloorAck, w.settings.MBMS.SSRC).Source(wire.SourceParticipating).Acknowledged(m.Kind).Bytes()
		w.send(l, Controlling, unicast.Floor, l.withFloorSSRC(Controlling, ack), &w.counters.Acks)
	}
	if verdict.AlsoUnicast {
		verdict.Fate = mbms.Unicast
	}
	w.conclude(verdict.Fate, l, from.Other(), unicast.Floor, unit)
}

// conclude does what the conversation has left to be done with a packet.
func (w *Worker) conclude(fate mbms.Fate, l *Leg, to Peer, channel unicast.Channel, packet []byte) {
	switch fate {
	case mbms.Multicast:
	case mbms.Unicast:
		w.relay(l, to, channel, packet)
	default:
		w.counters.Drops[dropOf[fate]]++
	}
}

// Resend implements mbms.LegOwner. Where we distribute the speech, a talker is spared its
// own. Otherwise it gets that as it would have on the bearer.
func (o *legOwner) Resend(kind mbms.Traffic, packet []byte) {
	l, channel := (*Leg)(o), unicast.Floor
	if kind == mbms.TrafficMedia {
		if id, _ := wire.ParseRTP(packet); l.session.lastSpoken == (spoken{l, id}) {
			return
		}
		channel = unicast.Media
	} else {
		packet = l.withFloorSSRC(Client, packet) // It was another leg's copy.
	}
	l.sendExtra(l.mbms.Conversation(), channel, packet)
}

// sendExtra gives a leg's client a packet that a conversation was to carry for it.
func (l *Leg) sendExtra(c *mbms.Conversation, channel unicast.Channel, packet []byte) {
	c.Bearer().Counts.Extra++
	l.session.worker.relay(l, Client, channel, packet)
}

func (w *Worker) relay(l *Leg, to Peer, channel unicast.Channel, packet []byte) {
	w.send(l, to, channel, packet, &w.counters.Relayed[to][channel])
}

func (w *Worker) send(l *Leg, to Peer, channel unicast.Channel, packet []byte, tally *Tally) {
	socket, peer := l.sides[to].Route(channel)
	if channel == unicast.Floor && !l.ownFloor && l.latchOf(to) != nil && !l.sides[to].Latched()[channel].IsValid() {
		w.hold(l.sides[to].Port(channel), netip.AddrPort{}, packet, false)
	}
	if !peer.IsValid() {
		w.counters.Drops[DropNoPeer]++
		return
	}
	if channel == unicast.Floor && to == Client && l.isMCOP() {
		if packet = w.forMCOP(packet); packet == nil {
			w.counters.Drops[DropUnexpected]++
			return
		}
	}
	if context := l.srtcp[to]; context != nil && (channel != unicast.Media || wire.IsRTCP(packet)) {
		if packet = w.seal(context.Current, directions[to], packet); packet == nil {
			return
		}
	}
	if c := w.capture; c != nil && l.session == c.session {
		c.add(socket.Local(), peer, packet)
	}
	w.outbox.Send(socket, peer, packet, tally)
}
