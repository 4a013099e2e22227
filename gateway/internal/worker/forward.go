package worker

import (
	"hash/maphash"
	"time"

	"mbmsgw/internal/forwarding"
	"mbmsgw/internal/wire"
	"mbmsgw/mbms"
	"mbmsgw/timers"
	"mbmsgw/unicast"
)

// A fast path that is a forwarding.Forwarder also sends RTP on, in the participating role. A
// worker grants it a stream after sending one of the stream's packets itself. A grant ends:
//
//   - when it expires, so the worker sees a packet now and then and thinks again;
//   - when the conversation machine calls its Bypass, because a leg is served otherwise;
//   - when one of the leg's sides changes or goes, or its session is captured;
//   - when speech could start a conversation that it could not start before.

// maxOffers is the most streams that are granted in one iteration of the loop. Any others wait
// for their next packets.
const maxOffers = 1024

// An offer is a packet that the worker has routed, and whose stream it may grant once the packet
// has been sent.
type offer struct {
	leg  *Leg
	id   wire.PacketID
	from Peer
}

// flow returns the ends of a side's media. The remote end is invalid if it is not known.
func (l *Leg) flow(p Peer) forwarding.Flow {
	socket, remote := l.sides[p].Route(unicast.Media)
	return forwarding.Flow{Remote: remote, Local: socket.Local()}
}

// enter gives the leg's controlling side an entry in the kernel, and if need be its client side.
// It reports whether they have them.
func (l *Leg) enter(clientToo bool) bool {
	forwarder := l.session.worker.forwarder
	if l.inKernel == 0 {
		if f := l.flow(Controlling); f.Remote.IsValid() {
			l.inKernel = forwarder.Enter(f)
		}
	}
	if l.inKernel == 0 || !clientToo {
		return l.inKernel != 0
	}
	f := l.flow(Client)
	return f.Remote.IsValid() && forwarder.EnterClient(l.inKernel, f)
}

// leaveKernel frees the entry of a side whose endpoints have changed. The leg's controlling side
// must not be offloaded.
func (l *Leg) leaveKernel(p Peer) {
	if l.inKernel == 0 {
		return
	}
	l.session.worker.forwarder.Leave(l.inKernel, forwarding.Peer(p))
	if p == Controlling {
		l.inKernel = 0
	}
}

// offerStream is called for each RTP packet that a leg of the participating role has read.
func (w *Worker) offerStream(l *Leg, from Peer, id wire.PacketID, length int) {
	if !l.enter(from == Client) {
		return
	}
	granted := w.forwarder.Count(l.inKernel, forwarding.Peer(from), id, length, w.wheel.Now())
	if !w.forwarder.Forwarding() {
		return
	}
	if granted {
		w.missed.Relays++
	}
	if l.mbms.Conversation() == nil {
		l.enter(true) // The kernel then learns the way to the client from this very packet.
	}
	if len(w.offers) < cap(w.offers) {
		w.offers = append(w.offers, offer{l, id, from})
	}
}

// farBehind is the time between a talker's packets. A worker that is further behind than that
// never reads a stream's newest packet, so the kernel would never take over.
const farBehind = 20 * time.Millisecond

// grantStreams ends an iteration of the loop. A worker that is far behind lets the kernel
// overtake the packets that are waiting.
func (w *Worker) grantStreams(mayOvertake bool) {
	for _, o := range w.offers {
		switch l := o.leg; {
		case l.inKernel == 0 || l.mbms.LeadLeg || !w.mayOffload(l):
		case o.from == Controlling && l.offloaded != nil:
			w.grantBroadcast(l, o.id.SSRC)
		default:
			w.grantRelay(o, mayOvertake)
		}
	}
	clear(w.offers)
	w.offers = w.offers[:0]
}

func (w *Worker) grantBroadcast(l *Leg, ssrc uint32) {
	if c := l.mbms.Conversation(); c != nil {
		if b, ok := c.Delegate(ssrc); ok {
			l.session.broadcast(c, b)
		}
	}
}

// extensionStep is the interval between the times at which grants are extended, so that one
// wake-up serves many sessions.
const extensionStep = 100 * time.Millisecond

func (s *Session) broadcast(c *mbms.Conversation, b forwarding.Broadcast) {
	w := s.worker
	bearer, subchannel := c.Place()
	b.Outlet = w.bearers[bearer].outlet
	w.forwarder.Broadcast(bearer, subchannel, b)
	if !s.extension.Running() {
		s.extension.Start(renewEvery - time.Duration(w.wheel.Now())%extensionStep)
	}
}

// extendBroadcasts renews the grants that are in use before they run out, and the listeners'
// entries with them. That costs far less than being woken by each stream's next packet.
func (s *Session) extendBroadcasts() {
	for _, c := range s.machine.Conversations() {
		if b, ok := c.Redelegate(); ok {
			s.broadcast(c, b)
		}
	}
	if s.extension.Running() && s.worker.cache != nil {
		s.renew()
	}
}

func (w *Worker) grantRelay(o offer, mayOvertake bool) {
	l, patience := o.leg, forwarding.LongestRelay
	if o.from == Controlling {
		patience = min(patience, l.session.machine.Patience(&l.mbms))
	}
	if patience == 0 || !l.enter(true) {
		return
	}
	w.forwarder.Relay(l.inKernel, forwarding.Peer(o.from), forwarding.Relay{
		Last: o.id, MayOvertake: mayOvertake, Until: l.session.expiry(patience),
		Meter: timers.Time(l.meters[o.from]), Cost: w.packetCost[o.from],
	})
}

// expiry returns the next of a series of times that are patience apart. It is the same for a
// session's legs, whose copies of one packet the worker then reads in one batch, and differs
// between sessions, so that the worker's load is even from the start.
func (s *Session) expiry(patience time.Duration) timers.Time {
	latest, period := s.worker.wheel.Now().Add(patience), uint64(patience)
	phase := maphash.String(expirySeed, s.id) % period
	return latest.Add(-time.Duration((uint64(latest) + phase) % period))
}

var expirySeed = maphash.MakeSeed()

// stopRelays makes all the leg's unicast speech come to the worker again.
func (l *Leg) stopRelays() {
	for p := Controlling; p < Peers && l.inKernel != 0; p++ {
		l.session.worker.forwarder.StopRelay(l.inKernel, forwarding.Peer(p))
	}
}

// traffic returns what the kernel knows of the RTP from one of the leg's peers.
func (l *Leg) traffic(from Peer) forwarding.Traffic {
	if l.inKernel == 0 {
		return forwarding.Traffic{}
	}
	return l.session.worker.forwarder.Traffic(l.inKernel, forwarding.Peer(from))
}

// StopBroadcast implements mbms.Bypass.
func (o *sessionObserver) StopBroadcast(c *mbms.Conversation) *forwarding.Sent {
	w := o.worker
	bearer, subchannel := c.Place()
	w.forwarder.StopBroadcast(bearer, subchannel, &w.broadcast)
	return &w.broadcast
}

// StopRelay implements mbms.Bypass.
func (o *sessionObserver) StopRelay(listener *mbms.Leg) {
	if l, _ := listener.Owner.(*legOwner); l != nil && l.inKernel != 0 {
		o.worker.forwarder.StopRelay(l.inKernel, forwarding.Controlling)
	}
}

// LastRelayed implements mbms.Bypass.
func (o *sessionObserver) LastRelayed(c *mbms.Conversation) (last timers.Time) {
	for _, l := range o.legs {
		if c == nil || l.mbms.ListensTo(c) {
			last = max(last, l.traffic(Controlling).LastPacket)
		}
	}
	return last
}

// openOutlet tells the kernel of the bearer's present socket, if it has one. If that fails, the
// worker sends all the bearer's speech itself.
func (b *bearer) openOutlet() {
	if forwarder := b.worker.forwarder; forwarder != nil && !b.sender.Link().Down {
		if outlet, err := b.sender.Outlet(); err == nil && forwarder.OpenOutlet(outlet) == nil {
			b.outlet = outlet.Cookie
		}
	}
}

func (b *bearer) closeOutlet() {
	if b.outlet != 0 {
		b.worker.forwarder.CloseOutlet(b.outlet)
		b.outlet = 0
	}
}
