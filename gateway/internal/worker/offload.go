package worker

import (
	"net/netip"
	"time"

	"mbmsgw/internal/wire"
	"mbmsgw/mbms"
	"mbmsgw/timers"
)

// A fast path discards repeat RTP copies on listeners' legs before they reach a
// socket. It is a cache of how legs are served, and three things keep it true:
//
//   - A worker hands a leg over when it reads RTP on it as a listener.
//   - The conversation machine calls LeftBearer at every end of listening, and that
//     withdraws the leg. withdrawal.go has what becomes of the copies under way.
//   - An entry lapses unless the worker renews it.

// Fastpath is the kernel's side of that. Workers call it from the packet path,
// so the first two must neither wait nor allocate.
type Fastpath interface {
	// Offload starts discarding a leg's repeats. It returns nil if it has no room.
	Offload(Listener) Offloaded
	// SinceDiscard returns the time since a copy was last discarded for a subchannel.
	SinceDiscard(bearer, subchannel int) time.Duration
	// Attached reports whether it is on the links by which the copies arrive.
	Attached() bool
	// Discarded counts the copies discarded for a bearer.
	Discarded(bearer int) (Tally, error)
	// Reserve makes room for a bearer, while it has no conversation.
	Reserve(bearer, subchannels int)
}

// A Listener is a leg as a Fastpath needs to know it.
type Listener struct {
	Remote    netip.AddrPort // where its RTP comes from
	LocalPort uint16
	// Bearers are numbered as in Config.Bearers, and then as they are added.
	// Subchannel is an index within the bearer.
	Bearer, Subchannel int
}

// Offloaded is a leg that a Fastpath has taken on.
type Offloaded interface {
	// Received is told of every RTP packet that is read on the leg.
	Received(wire.PacketID)
	// Withdraw makes all the leg's copies pass from now on. It reports whether one
	// that stands for other listeners is still to be read. It may be called again.
	Withdraw() (outstanding bool)
	// Free ends the use of a withdrawn leg's entry.
	Free()
}

// A Cache is a Fastpath whose entries lapse unless their worker keeps vouching for them.
// Workers call it from the packet path.
type Cache interface {
	Fastpath
	// Renew says that a leg is still a listener. While there is speech, it is called at
	// least twice a second.
	Renew(leg Offloaded, now timers.Time)
	// Forget says that the packets seen on a subchannel may come again as new ones.
	Forget(bearer, subchannel int)
}

const renewEvery = 400 * time.Millisecond

// offload is called for each RTP packet from a controlling function, after the
// conversation has had it.
func (w *Worker) offload(l *Leg, id wire.PacketID, packet []byte, fate mbms.Fate) {
	if s := l.session; w.wheel.Now() >= s.renewAt && w.cache != nil {
		s.renew()
	}
	if l.offloaded != nil {
		l.offloaded.Received(id)
		if l.awaitsClaim {
			w.deliverClaimed(l, id, packet)
		} else if fate == mbms.Duplicate {
			w.missed.Repeats++
		}
		return
	}
	// The copies of a lead leg's fellows are not repeats of its own.
	if c := l.mbms.Conversation(); c != nil && !l.mbms.LeadLeg && !l.awaitsClaim && w.mayOffload(l) {
		f := l.flow(Controlling)
		bearer, subchannel := c.Place()
		if l.offloaded = w.fastpath.Offload(Listener{f.Remote, f.Local.Port(), bearer, subchannel}); l.offloaded != nil {
			w.offloaded++
		}
	}
}

// mayOffload reports whether the fast path may take on more of a leg's packets now.
func (w *Worker) mayOffload(l *Leg) bool {
	return !w.recalling && (w.capture == nil || w.capture.session != l.session)
}

// renew vouches for the entries of the session's listeners, and for no others.
func (s *Session) renew() {
	now := s.worker.wheel.Now()
	s.renewAt = now.Add(renewEvery)
	for _, l := range s.legs {
		if l.offloaded != nil && l.mbms.Conversation() != nil {
			s.worker.cache.Renew(l.offloaded, now)
		}
	}
}

// TalkerChanged implements mbms.Observer.
func (o *sessionObserver) TalkerChanged(c *mbms.Conversation) {
	if cache := o.worker.cache; cache != nil {
		cache.Forget(c.Place())
	}
}

// Silence implements mbms.Witness.
func (o *sessionObserver) Silence(c *mbms.Conversation) time.Duration {
	return o.worker.fastpath.SinceDiscard(c.Place())
}
