package gateway

import (
	"cmp"
	"slices"
	"strings"
	"sync"

	"mbmsgw/gateway/internal/worker"
	"mbmsgw/internal/floor"
	"mbmsgw/internal/uri"
)

// PutLeg creates a leg, or changes it. A leg keeps its local ports unless its
// new endpoints clash with another leg's.
func (g *Gateway) PutLeg(sessionID, id string, spec LegSpec) (result Leg, created bool, err error) {
	return g.putLeg(sessionID, id, spec, g.withSession)
}

// putLeg is given the way to lock the session, since Join may have to create it first.
func (g *Gateway) putLeg(sessionID, id string, spec LegSpec, withSession func(string, func(*session) error) error) (result Leg, created bool, err error) {
	cfg := g.config()
	spec.Dialect = spec.Dialect.Or(cfg.ClientDialect)
	if err := spec.validate(id, cfg); err != nil {
		return Leg{}, false, err
	}
	if err := g.reserveIndices(cfg, spec.keys(), spec.Permanent); err != nil {
		return Leg{}, false, err
	}
	err = withSession(sessionID, func(s *session) (err error) {
		defer g.deleteIfSpent(s)
		l := s.findLeg(id)
		if err := s.checkLeg(spec, l); err != nil {
			return err
		}
		var status worker.LegStatus
		created = l == nil
		if created {
			l, status, err = g.addLeg(cfg, s, id, spec)
		} else {
			status, err = g.changeLeg(cfg, l, spec)
		}
		if err != nil {
			return err
		}
		g.journal.note(func(changes State) { changes.Legs[l.key()] = l.record(status) })
		result = l.describe(cfg, status)
		return nil
	})
	if err == nil && !spec.Permanent {
		err = g.savedOrUndone(created, func() error { return g.withLeg(result.Session, id, g.deleteLeg) })
	}
	return result, created && err == nil, err
}

// checkLeg refuses a spec that does not fit the session. The leg is nil if it is new.
func (s *session) checkLeg(spec LegSpec, l *leg) error {
	if err := spec.fits(s.spec.Role); err != nil || s.spec.Role == RoleParticipating && !s.spec.MuSiK.IsSet() {
		return err
	}
	return s.checkKeyedLikeOthers("client", cmp.Or(spec.Keys[Client], spec.Keys[Controlling]), l)
}

func (g *Gateway) addLeg(cfg *Config, s *session, id string, spec LegSpec) (*leg, worker.LegStatus, error) {
	user, err := g.admitLeg(cfg, s, spec)
	if err != nil {
		return nil, worker.LegStatus{}, err
	}
	l := &leg{id: strings.Clone(id), session: s} // so as not to keep the request that it was cut from
	onWorker, status, err := s.onWorker.AddLeg(l.id, user, spec.settings(cfg))
	if err != nil {
		g.withDirectory(func() { g.legs-- })
		return nil, status, refuseForPorts(err)
	}
	l.onWorker, spec.User = onWorker, user.URI
	latest := g.enterLeg(l, spec)
	if !sameReports(latest, user) { // a report has come meanwhile, and has missed this leg
		l.onWorker.UpdateUser(latest, lostBearers(user, latest)...)
	}
	return l, status, nil
}

// admitLeg counts a new leg, and returns its user. It holds signalling to the limits, but
// not a Permanent leg: a lower limit must not stop a start.
func (g *Gateway) admitLeg(cfg *Config, s *session, spec LegSpec) (user worker.User, err error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	switch {
	case spec.Permanent:
	case g.legs >= cfg.Limits.Legs:
		return user, refuse(ErrFull, "", "the gateway holds its limit of %d legs: delete some, or raise limits.legs", g.legs)
	case len(s.legs) >= cfg.Limits.LegsPerSession:
		return user, refuse(ErrFull, "", "session %q holds its limit of %d legs: delete some, or raise limits.legs_per_session", s.id, len(s.legs))
	}
	g.legs++
	return g.user(strings.Clone(spec.User)), nil
}

// enterLeg puts a new leg in the directory, and returns its user as of then.
func (g *Gateway) enterLeg(l *leg, spec LegSpec) worker.User {
	g.mu.Lock()
	defer g.mu.Unlock()
	s := l.session
	at, _ := s.searchLegs(l.id)
	s.legs = slices.Insert(s.legs, at, l)
	l.user, l.sip = spec.User, withoutSIP
	g.setSpec(l, spec)
	key := uri.Key(l.user)
	g.legsOfUser[key] = append(g.legsOfUser[key], l)
	g.tellOfUser(l, true)
	return g.user(spec.User)
}

func (g *Gateway) changeLeg(cfg *Config, l *leg, spec LegSpec) (status worker.LegStatus, err error) {
	if !uri.Equal(spec.User, l.user) {
		return status, refuse(ErrConflict, "user", "leg %q belongs to %q: delete it first, or use another id", l.id, l.user)
	}
	if status, err = l.onWorker.Change(spec.settings(cfg)); err != nil {
		return status, refuseForPorts(err)
	}
	g.withDirectory(func() { g.setSpec(l, spec) })
	return status, nil
}

// Leg returns one leg.
func (g *Gateway) Leg(sessionID, id string) (result Leg, err error) {
	err = g.withLeg(sessionID, id, func(l *leg) error {
		result = l.session.describeLegs(g.config(), l)[0]
		return nil
	})
	return result, err
}

// Legs returns a page of a session's legs, and whether more follow.
func (g *Gateway) Legs(sessionID string, page Page) (result []Leg, more bool, err error) {
	err = g.withSession(sessionID, func(s *session) error {
		at, found := s.searchLegs(page.After)
		from, to := page.bounds(len(s.legs), at, found)
		result, more = s.describeLegs(g.config(), s.legs[from:to]...), to < len(s.legs)
		return nil
	})
	return result, more, err
}

// RequestFloor makes a floor request for a leg, which its signalling has implied:
// a call that is set up, or upgraded to an emergency, with the button pressed. The
// answer goes to the client, as to any request.
func (g *Gateway) RequestFloor(sessionID, legID string, request FloorRequest) error {
	if request.Urgency > floor.Emergency {
		return invalid("urgency", "%d is not an urgency", request.Urgency)
	}
	if err := checkOptionalURI("user", request.User); err != nil {
		return err
	}
	return g.withLeg(sessionID, legID, func(l *leg) error {
		if l.session.spec.Role == RoleParticipating {
			return refuse(ErrConflict, "", "session %q is a participating one: make the request at its controlling function", sessionID)
		}
		l.onWorker.RequestFloor(request)
		return nil
	})
}

// DeleteLeg stops a leg's packets in both directions, and frees its ports
// (clause 6.4.4).
func (g *Gateway) DeleteLeg(sessionID, id string) error {
	if err := g.withLeg(sessionID, id, g.deleteLeg); err != nil {
		return err
	}
	return g.saved()
}

// deleteLeg cannot fail. It returns an error so that it can be a request.
func (g *Gateway) deleteLeg(l *leg) error {
	s := l.session
	l.onWorker.Remove()
	g.withDirectory(func() {
		at, _ := s.searchLegs(l.id)
		s.legs = slices.Delete(s.legs, at, at+1)
		g.forgetLeg(l)
	})
	g.journal.note(func(changes State) { changes.Legs[l.key()] = nil })
	g.deleteIfSpent(s)
	return nil
}

func (g *Gateway) deleteIfSpent(s *session) {
	if s.spec.Transient && len(s.legs) == 0 {
		_ = g.deleteSession(s) // it cannot fail
	}
}

// forgetLeg takes a leg out of the counts and indices. It is called with g.mu held.
func (g *Gateway) forgetLeg(l *leg) {
	g.legs--
	key := uri.Key(l.user)
	setList(g.legsOfUser, key, without(g.legsOfUser[key], l))
	g.forgetDialog(l)
	g.tellOfUser(l, false)
}

// withLeg runs a request with the lock of a leg's session held.
func (g *Gateway) withLeg(sessionID, id string, request func(*leg) error) error {
	return g.withSession(sessionID, func(s *session) error {
		l := s.findLeg(id)
		if l == nil {
			return refuse(ErrNotFound, "", "session %q has no leg %q: create it first", sessionID, id)
		}
		return request(l)
	})
}

// eachLeg calls f, with the session's lock held, for those of the legs that are still there.
// It does so for all at once, since they may be on different workers.
func eachLeg(legs []*leg, f func(index int, l *leg)) {
	var asking sync.WaitGroup
	for i, l := range legs {
		asking.Go(func() {
			l.session.mu.Lock()
			defer l.session.mu.Unlock()
			if l.session.findLeg(l.id) == l {
				f(i, l)
			}
		})
	}
	asking.Wait()
}

func (s *session) searchLegs(id string) (at int, found bool) {
	return slices.BinarySearchFunc(s.legs, id, func(l *leg, id string) int { return strings.Compare(l.id, id) })
}

// findLeg returns nil if there is no such leg.
func (s *session) findLeg(id string) *leg {
	if at, found := s.searchLegs(id); found {
		return s.legs[at]
	}
	return nil
}

func (s *session) describeLegs(cfg *Config, legs ...*leg) []Leg {
	onWorker, described := make([]*worker.Leg, len(legs)), make([]Leg, len(legs))
	for i, l := range legs {
		onWorker[i] = l.onWorker
	}
	for i, status := range s.onWorker.LegStatuses(onWorker...) {
		described[i] = legs[i].describe(cfg, status)
	}
	return described
}

// without returns a list less an item. It changes the list.
func without[T comparable](list []T, item T) []T {
	return slices.DeleteFunc(list, func(other T) bool { return other == item })
}

// setList stores a list in a map that holds no empty ones.
func setList[T any](m map[string][]T, key string, list []T) {
	if len(list) == 0 {
		delete(m, key)
	} else {
		m[key] = list
	}
}
