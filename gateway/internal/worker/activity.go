package worker

import (
	"net/netip"
	"slices"

	"mbmsgw/internal/floor"
	"mbmsgw/mbms"
	"mbmsgw/unicast"
)

// This file records what packets and timers have changed, and takes it up after a restart.

// Activity is how a session's call stands.
type Activity struct {
	Conversations []ConversationRecord `json:"Conversations"`
	HeldOnUnicast bool                 `json:"HeldOnUnicast"`
	Floor         floor.Snapshot       `json:"Floor"`
	Latches       []LatchRecord        `json:"Latches"`
}

// A ConversationRecord is a conversation that has a subchannel.
type ConversationRecord struct {
	TMGI mbms.TMGI `json:"TMGI"`
	// Group is the multicast address of its subchannel.
	Group netip.Addr `json:"Group"`
	// Listeners are the ids of its listeners' legs.
	Listeners []string `json:"Listeners"`
	// Unmapping says that it is ending, and Kept that it has ended while its session keeps the subchannel.
	Unmapping bool `json:"Unmapping,omitzero"`
	Kept      bool `json:"Kept,omitzero"`
}

// A LatchRecord is where a latched side's peer has turned out to be.
type LatchRecord struct {
	// Leg is the leg's id. It is empty for a session's own controlling side.
	Leg     string          `json:"Leg"`
	Peer    Peer            `json:"Peer"`
	Latched unicast.Latched `json:"Latched"`
	// Open is set for each channel that another sender may take.
	Open [len(unicast.Latched{})]bool `json:"Open,omitzero"`
}

// A Journal holds changes until they are stored. A worker calls it on its own goroutine, so
// it must not wait for the store.
type Journal interface {
	// SetActivity replaces a session's Activity, or with nil deletes it. That also ends
	// what OutdateLeg has said of the given legs.
	SetActivity(session string, activity *Activity, outdatedLegs []string)
	// OutdateLeg says that the session's Activity is no longer to be believed about a leg.
	OutdateLeg(session, leg string)
	// IsFailing reports whether the last save failed. It is called on the packet path.
	IsFailing() bool
}

// smallSession is the most legs that a session may have for a request about one of them to
// record its whole Activity. Beyond that, the work would grow with the square of the legs.
const smallSession = 64

// recording is how far a session's Activity has been recorded.
type recording struct {
	recordedVersion uint64
	sideChanges     uint64   // how often a side has latched, or a leg has been outdated
	outdatedLegs    []string // since the Activity was recorded
	// isRemapped says that the session is in its worker's list, which goes on with nextRemapped.
	isRemapped   bool
	nextRemapped *Session
}

// version changes whenever the session's Activity does.
func (s *Session) version() uint64 {
	version := s.machine.Changes() + s.sideChanges
	if s.floor != nil {
		version += s.floor.Changes()
	}
	version *= 2
	if s.machine.Held() {
		version++
	}
	return version
}

func (s *Session) recordActivity() {
	if journal := s.worker.cfg.Journal; journal != nil {
		journal.SetActivity(s.id, s.activity(), s.outdatedLegs)
		s.recordedVersion, s.outdatedLegs = s.version(), nil
	}
}

// recordActivity ends a request that may have taken the leg off its bearer, or undone its
// latch. A successor that did not know of that would leave the client silent.
func (l *Leg) recordActivity() {
	s := l.session
	switch {
	case len(s.legs) <= smallSession, l.inActivity && l.hasLatched():
		s.recordActivity()
	case l.inActivity && s.worker.cfg.Journal != nil:
		s.worker.cfg.Journal.OutdateLeg(s.id, l.id)
		l.inActivity, s.outdatedLegs = false, append(s.outdatedLegs, l.id)
		s.sideChanges++
	}
}

// hasLatched reports whether a side has an endpoint that Journal.OutdateLeg would lose.
func (l *Leg) hasLatched() bool {
	return l.sides[Controlling].Latched() != unicast.Latched{} || l.sides[Client].Latched() != unicast.Latched{}
}

// eraseActivity is for a session that has been released.
func (s *Session) eraseActivity() {
	if journal := s.worker.cfg.Journal; journal != nil {
		journal.SetActivity(s.id, nil, s.outdatedLegs)
	}
}

func (s *Session) activity() *Activity {
	activity := &Activity{HeldOnUnicast: s.machine.Held()}
	if s.floor != nil {
		activity.Floor = s.floor.Snapshot()
	}
	for l := range s.allLegs {
		l.inActivity = false
		for p := range Peers {
			if latched := l.sides[p].Latched(); latched != (unicast.Latched{}) {
				l.inActivity, activity.Latches = true, append(activity.Latches, LatchRecord{l.id, p, latched, l.openLatches(p)})
			}
		}
	}
	for _, kept := range s.machine.Kept() {
		record := ConversationRecord{TMGI: kept.TMGI, Group: kept.Address, Kept: true}
		for _, listener := range kept.Listeners {
			l := (*Leg)(listener.Owner.(*legOwner))
			l.inActivity, record.Listeners = true, append(record.Listeners, l.id)
		}
		activity.Conversations = append(activity.Conversations, record)
	}
	for _, c := range s.machine.Conversations() {
		if c.State() == mbms.Idle {
			continue
		}
		record := ConversationRecord{TMGI: c.Bearer().TMGI(), Group: c.Subchannel().Address, Unmapping: c.State() == mbms.Unmapping}
		for _, l := range s.legs {
			if l.mbms.ListensTo(c) {
				l.inActivity, record.Listeners = true, append(record.Listeners, l.id)
			}
		}
		activity.Conversations = append(activity.Conversations, record)
	}
	return activity
}

// SubchannelsChanged implements mbms.Observer. The session is saved at once, so that a
// successor knows of every subchannel that clients have been told to join.
func (o *sessionObserver) SubchannelsChanged() (saving bool) {
	s, w := (*Session)(o), o.worker
	if w.cfg.Journal == nil {
		return false
	}
	if !s.isRemapped {
		s.isRemapped, s.nextRemapped, w.remapped = true, w.remapped, s
		select {
		case w.urged <- struct{}{}:
		default:
		}
	}
	return !w.cfg.Journal.IsFailing()
}

// Urged tells when a conversation has begun or ended, which should be saved without delay.
func (w *Worker) Urged() <-chan struct{} { return w.urged }

// RecordActivity gives the Journal the sessions whose subchannels have changed, and in a
// survey all others that have changed too. It reports whether there were any of the first,
// in which case the caller has them saved, and calls Saved if that succeeds.
func (w *Worker) RecordActivity(survey bool) (urgent bool) {
	w.do(func() {
		for s := w.remapped; s != nil; s = w.remapped {
			w.remapped, s.nextRemapped, s.isRemapped = s.nextRemapped, nil, false
			if _, held := w.sessions[s]; held {
				s.recordActivity()
				w.unconfirmed[s] = s.machine.Changes()
			}
		}
		urgent = len(w.unconfirmed) > 0
		if !survey {
			return
		}
		for s := range w.sessions {
			if s.version() != s.recordedVersion {
				s.recordActivity()
			}
		}
	})
	return urgent
}

// Saved lets go the Map Group To Bearer messages that have waited since RecordActivity.
func (w *Worker) Saved() {
	w.do(func() {
		for s, changes := range w.unconfirmed {
			s.machine.Saved(changes)
		}
		clear(w.unconfirmed)
	})
}

// Belief is how much of a stored Activity still holds.
type Belief struct {
	// Fresh says that it is recent enough for its listeners and talkers to be believed.
	Fresh bool
	// ChangedBearers are those that clients knew by other endpoints.
	ChangedBearers map[mbms.TMGI]bool
	// OutdatedLegs are the ids that were given to Journal.OutdateLeg.
	OutdatedLegs []string
}

// Continues reports whether a stored conversation is to be resumed, and not unmapped.
func (b Belief) Continues(c ConversationRecord) bool {
	return b.Fresh && !b.ChangedBearers[c.TMGI] && !c.Unmapping
}

// Resume puts the call back as it stood before a restart. The session has its legs by then.
func (s *Session) Resume(activity *Activity, belief Belief) {
	s.worker.do(func() {
		legs := make(map[string]*Leg, len(s.legs))
		for l := range s.allLegs {
			legs[l.id] = l
		}
		for _, id := range belief.OutdatedLegs {
			delete(legs, id)
		}
		for _, latch := range activity.Latches {
			if l := legs[latch.Leg]; l != nil && latch.Peer < Peers {
				l.restoreLatch(latch)
			}
		}
		if s.floor != nil {
			s.floor.Restore(activity.Floor, belief.Fresh)
		}
		if activity.HeldOnUnicast {
			s.machine.MoveToUnicast()
		}
		for _, c := range activity.Conversations {
			s.resumeConversation(c, legs, belief)
		}
		s.recordActivity()
	})
}

func (s *Session) resumeConversation(c ConversationRecord, legs map[string]*Leg, belief Belief) {
	var listeners []*mbms.Leg
	for _, id := range c.Listeners {
		if l := legs[id]; l != nil && l != s.upstream && belief.Continues(c) {
			listeners = append(listeners, &l.mbms)
		}
	}
	kept := mbms.KeptSubchannel{TMGI: c.TMGI, Address: c.Group, Listeners: listeners}
	switch b := s.worker.bearerWithTMGI(c.TMGI); {
	case b == nil: // The directory has noted that the bearer owes the group an Unmap Group To Bearer.
		if c.Kept || slices.ContainsFunc(s.legs, (*Leg).isMCOP) {
			s.machine.Keep(nil, kept)
		}
	case c.Kept:
		s.machine.Keep(b.Bearer, kept)
	case belief.Continues(c):
		s.machine.Resume(b.Bearer, c.Group, listeners)
	default:
		s.machine.Abandon(b.Bearer, c.Group)
	}
}
