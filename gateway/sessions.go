package gateway

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	"mbmsgw/internal/floor"
	"mbmsgw/mbms"
)

// A session is changed only by its worker, and then with Gateway.mu held by
// whoever asked. Its spec and legs may thus be read by either.
type session struct {
	id      string
	spec    SessionSpec
	worker  *worker
	legs    []*leg // sorted by id
	machine *mbms.Session

	// These are for the roles whose floor control is our own.
	floor          floor.Machine
	nonControlling *floor.NonControlling // floor, if that is the role
	upstream       *leg                  // and then this has the controlling side
	onUnicast      []*leg
	onUnicastAt    uint64 // machine.Changes when that was worked out
}

// PutSession creates a session, or changes it. If its bearers change, running
// conversations move.
func (g *Gateway) PutSession(id string, spec SessionSpec) (result Session, created bool, err error) {
	if err := spec.validate(id, &g.cfg); err != nil {
		return Session{}, false, err
	}
	spec.Bearers = slices.Clone(spec.Bearers)
	pinned := make([]int, len(spec.Bearers))
	for i, tmgi := range spec.Bearers {
		if pinned[i], err = g.findBearer(tmgi, fmt.Sprintf("bearers[%d]", i), ErrInvalid); err != nil {
			return Session{}, false, err
		}
	}

	err = g.locked(func() (err error) {
		s := g.sessions[id]
		switch created = s == nil; {
		case created && len(g.sessions) >= g.cfg.Limits.Sessions:
			return refuse(ErrFull, "", "the gateway holds its limit of %d sessions: delete some, or raise limits.sessions", len(g.sessions))
		case created:
			w := slices.MinFunc(g.workers, func(a, b *worker) int { return cmp.Compare(len(a.sessions), len(b.sessions)) })
			s = &session{id: id, worker: w, machine: mbms.NewSession(spec.Group, &w.wheel, &g.cfg.MBMS)}
			if w.fastpath != nil {
				s.machine.SetWitness(s)
			}
		case s.spec.Group != spec.Group:
			return refuse(ErrConflict, "group", "session %q belongs to %q: delete it first, or use another id", id, s.spec.Group)
		}
		s.worker.do(func() {
			if err = s.takeRole(spec, g.cfg.FloorTimers); err == nil {
				g.sessions[id], s.worker.sessions[s] = s, struct{}{}
				s.configure(spec, pinned)
				result = s.describe()
			}
		})
		return err
	})
	return result, created && err == nil, err
}

// Session returns one session.
func (g *Gateway) Session(id string) (result Session, err error) {
	err = g.inSession(id, func(s *session) error {
		result = s.describe()
		return nil
	})
	return result, err
}

// Sessions returns a page of the sessions, and whether more follow.
func (g *Gateway) Sessions(page Page) (result []Session, more bool, err error) {
	err = g.locked(func() error {
		ids := slices.Sorted(maps.Keys(g.sessions))
		at, found := slices.BinarySearch(ids, page.After)
		from, to := page.bounds(len(ids), at, found)
		result, more = make([]Session, to-from), to < len(ids)
		for _, w := range g.workers {
			w.do(func() {
				for i, id := range ids[from:to] {
					if s := g.sessions[id]; s.worker == w {
						result[i] = s.describe()
					}
				}
			})
		}
		return nil
	})
	return result, more, err
}

// DeleteSession releases a group call, with all its legs.
func (g *Gateway) DeleteSession(id string) error {
	return g.inSession(id, func(s *session) error {
		for _, l := range s.legs {
			g.forgetLeg(l)
		}
		delete(g.sessions, id)
		s.worker.recall(s.legs...)
		s.release()
		return nil
	})
}

// MoveToUnicast takes a session off its bearers, with Application Paging and
// Unmap Group To Bearer. It stays off until nobody has talked for T15, or until
// AllowBearers.
func (g *Gateway) MoveToUnicast(id string) error {
	return g.inSession(id, func(s *session) error {
		s.worker.recall(s.legs...)
		s.machine.MoveToUnicast()
		return nil
	})
}

// AllowBearers ends the effect of MoveToUnicast.
func (g *Gateway) AllowBearers(id string) error {
	return g.inSession(id, func(s *session) error {
		s.machine.AllowBearers()
		return nil
	})
}

// inSession runs f on the session's worker, with the directory locked.
func (g *Gateway) inSession(id string, f func(*session) error) error {
	return g.locked(func() (err error) {
		s := g.sessions[id]
		if s == nil {
			return refuse(ErrNotFound, "", "there is no session %q: create it first", id)
		}
		s.worker.do(func() { err = f(s) })
		return err
	})
}

func (s *session) configure(spec SessionSpec, pinned []int) {
	bearers := make([]*mbms.Bearer, len(pinned))
	for i, index := range pinned {
		bearers[i] = s.worker.bearers[index].Bearer
	}
	s.worker.recall(s.legs...)
	s.spec = spec
	s.machine.Configure(spec.policy(), bearers)
}

func (s *session) release() {
	s.machine.Release()
	for _, l := range s.legs {
		if l.detach(); s.nonControlling != nil { // so that the controlling function hears of it
			s.floor.Leave(l.member)
		}
	}
	s.detachUpstream()
	s.stopFloor()
	delete(s.worker.sessions, s)
}

func (s *session) describe() Session {
	d := Session{ID: s.id, SessionSpec: s.spec, Worker: s.worker.index, Legs: len(s.legs), HeldOnUnicast: s.machine.Held()}
	d.Bearers = slices.Clone(d.Bearers)
	if s.floor != nil {
		d.FloorStatus = s.floor.Status()
	}
	if s.upstream != nil {
		d.LocalControlling = s.upstream.sides[Controlling].Local()
	}
	for _, c := range s.machine.Conversations() {
		if c.State() != mbms.Idle {
			d.Conversations = append(d.Conversations, Conversation{c.Bearer().TMGI(), c.State(), c.Subchannel(), c.Listeners()})
		}
	}
	return d
}
