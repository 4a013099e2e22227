package worker

import (
	"time"

	"mbmsgw/gateway/internal/keys"
	"mbmsgw/internal/floor"
	"mbmsgw/mbms"
	"mbmsgw/timers"
)

// SessionSettings are what packets and timers need to know of a session. Its keys are whole.
type SessionSettings struct {
	Policy mbms.Policy
	// The session is pinned to the bearers that have these TMGIs or names.
	TMGIs []mbms.TMGI
	Names []string
	MuSiK mbms.Key

	// OwnFloor says that the gateway itself runs the session's floor control: as its server,
	// or with Upstream as a non-controlling function. Timers that are zero are the worker's.
	OwnFloor bool
	Floor    floor.Settings
	Upstream *SideSettings
	// LastSequence is the number after which new floor control begins to count its messages.
	LastSequence uint16
}

// SessionStatus is how a session stands.
type SessionStatus struct {
	HeldOnUnicast bool
	Conversations []ConversationStatus
	Floor         floor.Status
	Upstream      SideStatus
}

// ConversationStatus is a conversation that holds a subchannel.
type ConversationStatus struct {
	TMGI       mbms.TMGI
	State      mbms.State
	Subchannel mbms.Subchannel
	Listeners  int
}

// A Session is a call on a worker. Its owner makes one request at a time of it and its legs.
type Session struct {
	id       string
	worker   *Worker
	settings SessionSettings
	legs     []*Leg
	machine  *mbms.Session
	musik    *keys.Key // nil if floor control on bearers is in clear

	signalledAt timers.Time // when signalling last changed the session or one of its legs
	renewAt     timers.Time // when its legs' entries in the fast path are next renewed
	// extension runs while the kernel may send on one of its subchannels.
	extension  timers.Timer
	lastSpoken spoken
	recording

	// These are for the roles whose floor control is the gateway's own.
	floor          floor.Machine
	nonControlling *floor.NonControlling // the same machine, in that role
	upstream       *Leg                  // its side towards the controlling function, in that role
	onUnicast      []*Leg                // the legs that no bearer serves
	onUnicastAt    uint64                // machine.Changes when that was worked out
	lastSequence   uint16                // the last message sequence number of floor control that has ended
}

// NewSession returns a session that the worker takes on at the first Configure that succeeds.
// home is the number of its home subchannel, which matters only with a Journal.
func (w *Worker) NewSession(id, group string, home uint32) *Session {
	s := &Session{id: id, worker: w, machine: mbms.NewSession(group, &w.wheel, &w.settings.MBMS)}
	s.machine.SetObserver((*sessionObserver)(s))
	if w.cfg.Journal != nil {
		s.machine.SetHome(home)
	}
	if w.cfg.Fastpath != nil {
		s.machine.SetWitness((*sessionObserver)(s))
	}
	if w.forwarder != nil {
		s.machine.SetBypass((*sessionObserver)(s))
		s.extension.Init(&w.wheel, s.extendBroadcasts)
	}
	return s
}

// A sessionObserver is a Session as its conversation machine calls it: an mbms.Observer,
// Witness, Bypass and Sealer.
type sessionObserver Session

// Configure gives the session its settings, or fails with a PortsError and changes nothing.
// A session that has legs keeps its OwnFloor.
func (s *Session) Configure(settings SessionSettings) (status SessionStatus, err error) {
	w := s.worker
	w.do(func() {
		if err = s.takeRole(settings); err != nil {
			return
		}
		for _, l := range s.legs {
			if l.extras != nil && settings.Floor.Urgency != s.settings.Floor.Urgency {
				l.extras.urgency = floor.Normal
			}
		}
		s.settings, s.signalledAt = settings, w.wheel.Now()
		s.pinBearers()
		s.setMuSiK(settings.MuSiK)
		for _, l := range s.legs {
			l.chooseFloorDelivery()
		}
		w.sessions[s] = struct{}{}
		s.recordActivity()
		status = s.status()
	})
	return status, err
}

// pinBearers pins the session to those of its bearers that there are. With none of them,
// it stays on unicast.
func (s *Session) pinBearers() {
	var pinned []*mbms.Bearer
	pin := func(b *bearer) {
		if b != nil {
			pinned = append(pinned, b.Bearer)
		}
	}
	for _, tmgi := range s.settings.TMGIs {
		pin(s.worker.bearerWithTMGI(tmgi))
	}
	for _, name := range s.settings.Names {
		pin(s.worker.findBearer(func(b *bearer) bool { return b.settings.Name == name }))
	}
	s.machine.Configure(s.settings.Policy, pinned)
}

// Statuses returns how some of the worker's sessions stand.
func (w *Worker) Statuses(sessions ...*Session) (statuses []SessionStatus) {
	w.do(func() {
		for _, s := range sessions {
			statuses = append(statuses, s.status())
		}
	})
	return statuses
}

func (s *Session) status() SessionStatus {
	status := SessionStatus{HeldOnUnicast: s.machine.Held()}
	if s.floor != nil {
		status.Floor = s.floor.Status()
	}
	if s.upstream != nil {
		status.Upstream = s.upstream.sideStatus(Controlling)
	}
	for _, c := range s.machine.Conversations() {
		if c.State() != mbms.Idle {
			status.Conversations = append(status.Conversations, ConversationStatus{c.Bearer().TMGI(), c.State(), c.Subchannel(), c.Listeners()})
		}
	}
	return status
}

// MoveToUnicast is that of mbms.Session.
func (s *Session) MoveToUnicast() {
	s.worker.do(func() {
		s.machine.MoveToUnicast()
		s.recordActivity()
	})
}

// AllowBearers is that of mbms.Session.
func (s *Session) AllowBearers() { s.worker.do(s.machine.AllowBearers) }

// Release ends the call, with all its legs. It returns the last message sequence number
// of the gateway's own floor control, or 0.
func (s *Session) Release() (lastSequence uint16) {
	s.worker.do(func() {
		s.release()
		s.eraseActivity()
		lastSequence = s.lastSequence
	})
	return lastSequence
}

func (s *Session) release() {
	s.worker.recall(s.legs...)
	s.machine.Release()
	for _, l := range s.legs {
		l.detach()
	}
	if s.nonControlling != nil { // so that the controlling function hears of it
		s.nonControlling.LeaveAll()
	}
	s.detachUpstream()
	s.stopFloor()
	s.setMuSiK(mbms.Key{})
	delete(s.worker.sessions, s)
	delete(s.worker.unconfirmed, s)
}

// IdleSessions returns the ids of the sessions for which IsIdle would report true.
func (w *Worker) IdleSessions(d time.Duration) (ids []string) {
	w.do(func() {
		for s := range w.sessions {
			if s.isIdle(d) {
				ids = append(ids, s.id)
			}
		}
	})
	return ids
}

// IsIdle reports whether the session has had neither a packet nor a change for a time.
func (s *Session) IsIdle(d time.Duration) (idle bool) {
	s.worker.do(func() { idle = s.isIdle(d) })
	return idle
}

// isIdle goes by the legs' rate meters, and by what the fast path has counted.
func (s *Session) isIdle(d time.Duration) bool {
	last := s.signalledAt
	for l := range s.allLegs {
		last = max(last, timers.Time(l.meters[Controlling]), timers.Time(l.meters[Client]), l.traffic(Controlling).LastPacket, l.traffic(Client).LastPacket)
	}
	return s.worker.wheel.Now().Sub(last) >= d
}

// allLegs yields the legs, and then the upstream side if there is one.
func (s *Session) allLegs(yield func(*Leg) bool) {
	for _, l := range s.legs {
		if !yield(l) {
			return
		}
	}
	if s.upstream != nil {
		yield(s.upstream)
	}
}
