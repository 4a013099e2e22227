package worker

import (
	"net/netip"
	"slices"
	"time"

	"mbmsgw/internal/host/udp"
	"mbmsgw/internal/protect"
	"mbmsgw/internal/wire"
	"mbmsgw/timers"
	"mbmsgw/unicast"
)

// A peer behind NAT does not send from the endpoints that signalling gave. A side that latches
// learns them from its packets (RFC 7362). This file decides which packets are believed.
//
// Each channel's latch is open at first, and closes on the first sender that is believed. Signalling
// opens it again, and so does a packet that proves to be from the peer. An open latch keeps its
// sender until another takes it, and closes if that sender turns out to be there still.

const (
	// latePackets is how long packets from a peer's former endpoint may still be under way.
	latePackets = 2 * time.Second
	// signallingLag is the longest time that a SIP transaction takes (64 × T1 in RFC 3261).
	signallingLag = 32 * time.Second
)

// A latch is what a side knows of its peer's packets, besides the endpoints that it has latched to.
type latch struct {
	from     netip.Prefix // as in SideSettings.LatchFrom
	channels [len(unicast.Latched{})]channelLatch
	// earlier has the latest last. Signalling comes back to one when an offer fails, or a fork ends.
	earlier []earlierLatch
}

// maxEarlier is how many earlier latches a side remembers.
const maxEarlier = 8

// An earlierLatch is where a peer was while signalling said other things of it.
type earlierLatch struct {
	remote  unicast.Endpoints
	from    netip.Prefix
	latched unicast.Latched
}

// exchange remembers the latch of a side whose settings change, and returns the one that the side had
// when it last had the new settings.
func (t *latch) exchange(old earlierLatch, settings *SideSettings) (latched unicast.Latched) {
	if at := slices.IndexFunc(t.earlier, func(e earlierLatch) bool { return e.remote == settings.Remote && e.from == settings.LatchFrom }); at >= 0 {
		latched = t.earlier[at].latched
		t.earlier = slices.Delete(t.earlier, at, at+1)
	}
	if old.latched != (unicast.Latched{}) {
		t.earlier = append(t.earlier[max(len(t.earlier)-maxEarlier+1, 0):], old)
	}
	return latched
}

type channelLatch struct {
	open bool
	// openTo, if it is valid, is the only address that may take the open latch.
	openTo   netip.Addr
	openedAt timers.Time
	// former is the endpoint that the peer has left. Until formerUntil it cannot take the latch.
	former      netip.AddrPort
	formerUntil timers.Time
	// Until aheadUntil, a move in signalling is one that the latch has followed already.
	aheadUntil timers.Time
	// expectsMove says that an offer has opened the latch, and its answer may move the side.
	expectsMove bool
	// isProved says that an authentic packet has made the latch.
	isProved bool
}

func (t *latch) allows(address netip.Addr) bool { return !t.from.IsValid() || t.from.Contains(address) }

func (c *channelLatch) isOpenTo(address netip.Addr) bool {
	return c.open && (!c.openTo.IsValid() || c.openTo == address)
}

func (c *channelLatch) leave(peer netip.AddrPort, now timers.Time) {
	if peer.IsValid() {
		c.former, c.formerUntil = peer, now.Add(latePackets)
	}
}

// latchOf returns nil unless the side latches.
func (l *Leg) latchOf(p Peer) *latch {
	if l.extras == nil {
		return nil
	}
	return l.extras.latches[p]
}

// signalLatch follows a side's new settings. before and latched are its endpoints until then.
func (l *Leg) signalLatch(p Peer, settings *SideSettings, before unicast.Endpoints, latched unicast.Latched) {
	t, now := l.latchOf(p), l.session.worker.wheel.Now()
	isNew, changed := t == nil, before != settings.Remote
	switch {
	case !settings.Remote.Latch && isNew:
		return
	case !settings.Remote.Latch:
		l.extras.latches[p] = nil
		return
	case isNew:
		t = new(latch)
		l.withExtras().latches[p] = t
	}
	var returning unicast.Latched
	if changed || t.from != settings.LatchFrom {
		old := earlierLatch{before, t.from, latched}
		for channel, c := range t.channels {
			if changed && now < c.aheadUntil && c.former.IsValid() { // The present latch belongs to the new settings.
				old.latched[channel] = c.former
			}
		}
		returning = t.exchange(old, settings)
	}
	t.from = settings.LatchFrom
	for channel, peer := range latched {
		c, was, is := &t.channels[channel], before.On(unicast.Channel(channel)), settings.Remote.On(unicast.Channel(channel))
		moved := was.IsValid() && was != is
		// To an endpoint that is still behind the NAT nothing can be sent, while the old binding may be in use.
		isBehindNAT := !t.allows(is.Addr()) && (is.Addr() == was.Addr() || is.Addr().IsPrivate())
		staysRight := (!moved || isBehindNAT) && !returning[channel].IsValid()
		keeps := peer.IsValid() && t.allows(peer.Addr()) && (peer == is || moved && now < c.aheadUntil || staysRight)
		if !keeps && peer != returning[channel] {
			c.leave(peer, now)
			latched[channel] = returning[channel]
		}
		if moved || settings.Relatch && !c.isProved {
			c.aheadUntil = 0
		}
		if isNew || changed || settings.Relatch || !latched[channel].IsValid() {
			c.open, c.openTo, c.openedAt, c.expectsMove = true, netip.Addr{}, now, !changed && settings.Relatch
		}
	}
	l.sides[p].SetLatched(latched)
	l.session.sideChanges++
}

// openLatches returns the channels of a side that have latched, and that any sender may take.
func (l *Leg) openLatches(p Peer) (open [len(unicast.Latched{})]bool) {
	if t := l.latchOf(p); t != nil {
		for channel, peer := range l.sides[p].Latched() {
			open[channel] = peer.IsValid() && t.channels[channel].open && !t.channels[channel].openTo.IsValid()
		}
	}
	return open
}

// restoreLatch puts a side's latch back as it was before a restart.
func (l *Leg) restoreLatch(record LatchRecord) {
	if t := l.latchOf(record.Peer); t != nil {
		l.sides[record.Peer].SetLatched(record.Latched)
		for channel, peer := range record.Latched {
			t.channels[channel].open = !peer.IsValid() || record.Open[channel]
		}
	}
}

// provedAt opens a side's other channels to an address from which an authentic packet has come.
// Their NAT bindings lapse separately, and speech cannot prove anything itself.
func (t *latch) provedAt(address netip.Addr, on unicast.Channel, now timers.Time) {
	for channel := range t.channels {
		if c := &t.channels[channel]; unicast.Channel(channel) != on && !c.isOpenTo(address) {
			c.open, c.openTo, c.openedAt = true, address, now
		}
	}
}

// A latching is what a datagram on the port of a side that latches turns out to be.
type latching uint8

const (
	fromStranger latching = iota
	fromRecording
	fromPeer
	fromNewEndpoint // It takes the latch.
)

// judgeSender decides whether a datagram is from a latching side's peer.
func (w *Worker) judgeSender(l *Leg, d *datagram) latching {
	t, side, now := l.latchOf(d.from), &l.sides[d.from], w.wheel.Now()
	channel, address := d.port.Channel, d.sender.Addr()
	c, peer, remote := &t.channels[channel], side.Latched()[channel], side.Remote()
	isSignalled := d.sender == remote.On(channel)
	switch {
	case d.sender == peer:
		if c.open && now.Sub(c.openedAt) >= latePackets {
			c.open = false
			l.session.sideChanges++
		}
		return fromPeer
	case isSignalled && peer.IsValid() && c.isOpenTo(address) && !t.allows(address) && (d.content == unicast.Media || l.srtcp[d.from] == nil):
		return fromNewEndpoint // The peer is no longer behind NAT.
	case d.sender == c.former && now < c.formerUntil, isSignalled && !peer.IsValid() && !t.allows(address):
		return fromPeer
	case !d.whole || !t.allows(address) || !w.cfg.IsPeer(d.sender):
		return fromStranger
	}

	mayTake := c.isOpenTo(address)
	isNamed := t.from.IsValid() || address == remote.Media.Addr() || address == remote.Floor.Addr()
	switch {
	case udp.IsKeepAlive(d.bytes):
		mayTake = mayTake && isNamed
	case d.content == unicast.Media:
		_, err := wire.ParseRTP(d.bytes)
		mayTake = mayTake && err == nil
	case l.srtcp[d.from] == nil:
		mayTake = mayTake && wire.IsRTCP(d.bytes) && wire.CheckRTCP(d.bytes) == nil
	default:
		return w.judgeProtected(l, d, isNamed || address == peer.Addr())
	}
	if mayTake {
		return fromNewEndpoint
	}
	return fromStranger
}

// judgeProtected is judgeSender for SRTCP. A packet that is authentic and fresh takes the latch even
// if that is closed. If nothing shows whether it is fresh, it must be from an address that is known.
func (w *Worker) judgeProtected(l *Leg, d *datagram, isKnownAddress bool) latching {
	context := l.srtcp[d.from]
	opened, trailer, why := w.verify(context, d.from, w.sealed[:], d.bytes)
	switch {
	case why == DropReplayed:
		return fromRecording
	case opened == nil:
		return fromStranger
	}
	switch age := context.Accepting(trailer.Key, w.wheel.Now()).Account.Received.Judge(trailer); {
	case age == protect.Fresh, age == protect.Forgotten && isKnownAddress:
		return fromNewEndpoint
	case age == protect.Latest && isKnownAddress && d.from == Controlling: // It may send the same bytes on every leg.
		return fromNewEndpoint
	}
	return fromRecording
}

// takeLatch makes a datagram's sender the side's peer on its channel. It reports whether the side
// has been sending elsewhere.
func (l *Leg) takeLatch(d *datagram) (wasElsewhere bool) {
	w, side, channel := l.session.worker, &l.sides[d.from], d.port.Channel
	c, peer, now := &l.latchOf(d.from).channels[channel], side.Latched()[channel], w.wheel.Now()
	_, before := side.Route(channel)
	if peer.IsValid() || c.expectsMove {
		c.aheadUntil = now.Add(signallingLag)
	}
	c.leave(peer, now)
	c.open, c.isProved = false, d.content != unicast.Media && l.srtcp[d.from] != nil
	d.port.Latch(d.sender)
	l.session.sideChanges++

	if channel == unicast.Media {
		l.stopRelays()
		// A claimed copy that is still under way is a late packet, and is routed like any other.
		if l.offloaded != nil && d.from == Controlling {
			l.offloaded.Withdraw()
			w.free(l)
		}
		l.leaveKernel(d.from)
	}
	if d.from == Client && peer.IsValid() && peer.Addr() != d.sender.Addr() {
		l.session.machine.ClientMoved(&l.mbms)
	}
	return before != d.sender
}

// floorLatched gives a peer what it has missed while its floor control went elsewhere. latest is
// the kind of the message with which it has latched, which has been handled.
func (l *Leg) floorLatched(p Peer, latest wire.Kind) {
	switch s := l.session; {
	case !l.ownFloor:
		s.worker.resendHeld(l, p)
	case l.member == nil:
		s.nonControlling.RequestAgain()
	case latest == wire.FloorRelease, latest == wire.FloorRequest && (s.upstream != nil || s.floor.Talks(l.member)):
		// The answer says how the floor stands.
	default:
		s.floor.Greet(l.member)
	}
}
