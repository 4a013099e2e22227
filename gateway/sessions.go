package gateway

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	"mbmsgw/internal/floor"
	"mbmsgw/mbms"
	"mbmsgw/timers"
)

// A session is changed only by its worker, and then with Gateway.mu held by
// whoever asked. Its spec and legs may thus be read by either.
type session struct {
	id      string
	spec    SessionSpec
	worker  *worker
	legs    []*leg // sorted by id
	machine *mbms.Session
	musik   *workerKey // or nil

	signalled    timers.Time // when it or a leg was last put
	latches      uint64      // how many there have been
	savedVersion uint64
	// isUnsaved says that it is in its worker's list, which goes on with nextUnsaved.
	isUnsaved   bool
	nextUnsaved *session

	renewAt    timers.Time // its legs' entries in the fast path
	lastSpoken spoken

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
	if err := g.reserve(spec.keys(), spec.Permanent); err != nil {
		return Session{}, false, err
	}
	err = g.locked(func() (err error) {
		result, created, err = g.putSession(id, spec)
		return err
	})
	if err == nil && !spec.Permanent {
		err = g.savedOrUndone(undoIf(created, func() error { return g.inSession(id, g.deleteSession) }))
	}
	return result, created && err == nil, err
}

func (g *Gateway) putSession(id string, spec SessionSpec) (result Session, created bool, err error) {
	if spec, err = g.checkPins(spec); err != nil {
		return result, created, err
	}
	if err := g.cfg.checkKeys(spec.keys()); err != nil {
		return result, false, err
	}
	s := g.sessions[id]
	switch created = s == nil; {
	case created && !spec.Permanent && len(g.sessions) >= g.cfg.Limits.Sessions:
		return result, false, refuse(ErrFull, "", "the gateway holds its limit of %d sessions: delete some, or raise limits.sessions", len(g.sessions))
	case created:
		s = g.newSession(id, spec, slices.MinFunc(g.workers, func(a, b *worker) int { return cmp.Compare(len(a.sessions), len(b.sessions)) }))
	case s.spec.Group != spec.Group:
		return result, false, refuse(ErrConflict, "group", "session %q belongs to %q: delete it first, or use another id", id, s.spec.Group)
	}
	spec.Transient = spec.Transient || s.spec.Transient
	s.worker.do(func() {
		if err = s.checkUnmixed(spec.MuSiK); err != nil {
			return
		}
		if err = g.configure(s, spec, Placement{}); err == nil {
			g.touchSession(id)
			result = s.describe()
		}
	})
	return result, created, err
}

func undoIf(created bool, undo func() error) func() error {
	if created {
		return undo
	}
	return nil
}

// checkPins returns the spec with lists of its own, in which named bearers go by their names.
func (g *Gateway) checkPins(spec SessionSpec) (SessionSpec, error) {
	tmgis := spec.Bearers
	spec.Bearers, spec.BearerNames = nil, slices.Clone(spec.BearerNames)
	for i, tmgi := range tmgis {
		at, err := g.findBearer(tmgi, fmt.Sprintf("bearers[%d]", i), ErrInvalid)
		if err != nil {
			return spec, err
		}
		if name := g.slots()[at].cfg.Name; name == "" {
			spec.Bearers = append(spec.Bearers, tmgi)
		} else if !slices.Contains(spec.BearerNames, name) {
			spec.BearerNames = append(spec.BearerNames, name)
		}
	}
	return spec, g.cfg.checkNames(spec)
}

// applyPolicy pins a session to those of its bearers that there are. With none of
// them it stays on unicast.
func (g *Gateway) applyPolicy(s *session) {
	var pinned []*mbms.Bearer
	pin := func(test func(*mbms.BearerConfig) bool) {
		if i := slices.IndexFunc(g.slots(), func(slot bearerSlot) bool { return !slot.removed && test(slot.cfg) }); i >= 0 {
			pinned = append(pinned, s.worker.bearers[i].Bearer)
		}
	}
	for _, tmgi := range s.spec.Bearers {
		pin(func(b *mbms.BearerConfig) bool { return b.TMGI == tmgi })
	}
	for _, name := range s.spec.BearerNames {
		pin(func(b *mbms.BearerConfig) bool { return b.Name == name })
	}
	s.machine.Configure(s.spec.policy(), pinned)
}

func (g *Gateway) newSession(id string, spec SessionSpec, w *worker) *session {
	s := &session{id: id, worker: w, machine: mbms.NewSession(spec.Group, &w.wheel, &w.settings)}
	s.machine.SetObserver(s)
	if w.fastpath != nil {
		s.machine.SetWitness(s)
	}
	return s
}

// configure gives a session its spec, and puts a new one in the directory.
func (g *Gateway) configure(s *session, spec SessionSpec, upstream Placement) error {
	w := s.worker
	hadFloor := s.floor != nil
	if spec.Role == RoleParticipating {
		g.rememberNumbering(s)
	}
	if err := s.takeRole(spec, g.cfg.FloorTimers, upstream); err != nil {
		return err
	}
	if !hadFloor {
		g.continueNumbering(s, spec.Group)
	}
	s.spec, s.signalled = spec, w.wheel.Now()
	g.applyPolicy(s)
	s.setMuSiK(spec.MuSiK)
	for _, l := range s.legs {
		g.chooseFloorWay(l)
	}
	g.sessions[s.id], w.sessions[s] = s, struct{}{}
	return nil
}

// Session returns one session.
func (g *Gateway) Session(id string) (result Session, err error) {
	err = g.inSession(id, func(s *session) error {
		result = s.describe()
		return nil
	})
	return result, err
}

// Has reports whether there is a session with an id.
func (g *Gateway) Has(id string) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.sessions[id] != nil
}

// Groups returns each session's group, by its id.
func (g *Gateway) Groups() map[string]string {
	g.mu.Lock()
	defer g.mu.Unlock()
	groups := make(map[string]string, len(g.sessions))
	for id, s := range g.sessions {
		groups[id] = s.spec.Group
	}
	return groups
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
	if err := g.inSession(id, g.deleteSession); err != nil {
		return err
	}
	return g.savedOrUndone(nil)
}

func (g *Gateway) deleteSession(s *session) error {
	for _, l := range s.legs {
		g.forgetLeg(l)
	}
	delete(g.sessions, s.id)
	g.touchSession(s.id)
	g.rememberNumbering(s)
	s.release()
	return nil
}

// MoveToUnicast takes a session off its bearers, with Application Paging and
// Unmap Group To Bearer. It stays off until nobody has talked for T15, or until
// AllowBearers.
func (g *Gateway) MoveToUnicast(id string) error {
	return g.savedIfPossible(g.inSession(id, func(s *session) error {
		s.machine.MoveToUnicast()
		g.touchActivity(s)
		return nil
	}))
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
	return g.locked(func() error { return g.onSession(id, f) })
}

// onSession is inSession for a caller that has the lock.
func (g *Gateway) onSession(id string, f func(*session) error) (err error) {
	s := g.sessions[id]
	if s == nil {
		return refuse(ErrNotFound, "", "there is no session %q: create it first", id)
	}
	s.worker.do(func() { err = f(s) })
	return err
}

func (s *session) release() {
	s.worker.recall(s.legs...)
	s.machine.Release()
	for _, l := range s.legs {
		if l.detach(); s.nonControlling != nil { // so that the controlling function hears of it
			s.floor.Leave(l.member)
		}
	}
	s.detachUpstream()
	s.stopFloor()
	s.setMuSiK(mbms.Key{})
	delete(s.worker.sessions, s)
}

func (s *session) describe() Session {
	d := Session{ID: s.id, SessionSpec: s.spec, Worker: s.worker.index, Legs: len(s.legs), HeldOnUnicast: s.machine.Held()}
	d.Bearers, d.BearerNames = slices.Clone(d.Bearers), slices.Clone(d.BearerNames)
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
