package gateway

import (
	"cmp"
	"slices"
	"strings"

	"mbmsgw/internal/floor"
	"mbmsgw/mbms"
	"mbmsgw/unicast"
)

// A leg belongs to its session's worker. What a packet needs comes first.
type leg struct {
	machine   *mbms.Session
	offloaded Offloaded // or nil
	ours      bool      // floor control is, and so member is set, but for a session's upstream
	meters    [peers]meter
	mbms      mbms.Leg
	sides     [peers]unicast.Side[*leg]

	guards [peers]*guard // nil for a side in clear

	withdrawal withdrawal

	session   *session
	member    *floor.Member
	id, user  string
	permanent bool

	publicIdentity, sessionIdentity string
	dialog                          *Dialog // or nil
}

// PutLeg creates a leg, or changes it. A leg keeps its local ports unless its
// new endpoints clash with another leg's.
func (g *Gateway) PutLeg(sessionID, id string, spec LegSpec) (result Leg, created bool, err error) {
	return g.putLeg(sessionID, id, spec, func() error { return nil })
}

// putLeg runs first under the same lock.
func (g *Gateway) putLeg(sessionID, id string, spec LegSpec, first func() error) (result Leg, created bool, err error) {
	if err := spec.validate(id, &g.cfg); err != nil {
		return Leg{}, false, err
	}
	if err := g.reserve(spec.keys(), spec.Permanent); err != nil {
		return Leg{}, false, err
	}
	err = g.locked(func() error {
		if err := first(); err != nil {
			return err
		}
		return g.onSession(sessionID, func(s *session) (err error) {
			defer g.deleteIfSpent(s)
			result, created, err = g.placeLeg(s, id, spec)
			return err
		})
	})
	if err == nil && !spec.Permanent {
		err = g.savedOrUndone(undoIf(created, func() error { return g.inLeg(sessionID, id, g.deleteLeg) }))
	}
	return result, created && err == nil, err
}

func (g *Gateway) placeLeg(s *session, id string, spec LegSpec) (result Leg, created bool, err error) {
	var l *leg
	at, found := s.search(id)
	if found {
		l = s.legs[at]
	}
	if err = cmp.Or(spec.fits(s.spec.Role), g.cfg.checkKeys(spec.keys())); err == nil && (s.floor != nil || s.musik != nil) {
		err = s.checkLikeFellows("client", cmp.Or(spec.Keys[Client], spec.Keys[Controlling]), l)
	}
	if err != nil {
		return result, false, err
	}
	if err := g.roomForLeg(s); err != nil && !found && !spec.Permanent {
		return result, false, err
	}
	if found {
		err = l.change(spec, g.cfg.optionsOf(spec))
	} else if l, err = g.addLeg(s, at, id, spec, [peers]Placement{}); err == nil && l.ours {
		l.welcome(spec)
	}
	if err != nil {
		return result, false, err
	}
	g.touchLeg(l)
	g.setSignalling(l, spec)
	g.chooseFloorWay(l)
	s.signalled = s.worker.wheel.Now()
	return l.describe(), !found, nil
}

func (g *Gateway) deleteIfSpent(s *session) {
	if s.spec.Transient && len(s.legs) == 0 {
		_ = g.deleteSession(s) // it cannot fail
	}
}

func (c *Config) optionsOf(spec LegSpec) mbms.LegOptions {
	return mbms.LegOptions{
		Dialect:         c.dialectOf(cmp.Or(spec.Controlling.Media, spec.Controlling.Floor).Addr()),
		AlwaysListening: spec.AlwaysListening, ReceiveOnly: spec.ReceiveOnly, UnicastOnly: spec.UnicastOnly,
	}
}

// Leg returns one leg.
func (g *Gateway) Leg(sessionID, id string) (result Leg, err error) {
	err = g.inLeg(sessionID, id, func(l *leg) error {
		result = l.describe()
		return nil
	})
	return result, err
}

// Legs returns a page of a session's legs, and whether more follow.
func (g *Gateway) Legs(sessionID string, page Page) (result []Leg, more bool, err error) {
	err = g.inSession(sessionID, func(s *session) error {
		at, found := s.search(page.After)
		from, to := page.bounds(len(s.legs), at, found)
		result, more = make([]Leg, 0, to-from), to < len(s.legs)
		for _, l := range s.legs[from:to] {
			result = append(result, l.describe())
		}
		return nil
	})
	return result, more, err
}

// DeleteLeg stops a leg's packets in both directions, and frees its ports
// (clause 6.4.4).
func (g *Gateway) DeleteLeg(sessionID, id string) error {
	if err := g.inLeg(sessionID, id, g.deleteLeg); err != nil {
		return err
	}
	return g.savedOrUndone(nil)
}

func (g *Gateway) deleteLeg(l *leg) error {
	s := l.session
	l.detach()
	at, _ := s.search(l.id)
	s.legs = slices.Delete(s.legs, at, at+1)
	g.forgetLeg(l)
	s.machine.RemoveLeg(&l.mbms)
	if l.member != nil {
		s.floor.Leave(l.member)
	}
	g.deleteIfSpent(s)
	return nil
}

// inLeg runs f on the leg's worker, with the directory locked.
func (g *Gateway) inLeg(sessionID, id string, f func(*leg) error) error {
	return g.inSession(sessionID, func(s *session) error {
		at, found := s.search(id)
		if !found {
			return refuse(ErrNotFound, "", "session %q has no leg %q: create it first", sessionID, id)
		}
		return f(s.legs[at])
	})
}

func (s *session) search(id string) (at int, found bool) {
	return slices.BinarySearchFunc(s.legs, id, func(l *leg, id string) int { return strings.Compare(l.id, id) })
}

// roomForLeg holds signalling to the limits. Legs that are restored or Permanent
// are not: a lower limit must neither end a call nor stop a start.
func (g *Gateway) roomForLeg(s *session) error {
	switch {
	case g.legs >= g.cfg.Limits.Legs:
		return refuse(ErrFull, "", "the gateway holds its limit of %d legs: delete some, or raise limits.legs", g.legs)
	case len(s.legs) >= g.cfg.Limits.LegsPerSession:
		return refuse(ErrFull, "", "session %q holds its limit of %d legs: delete some, or raise limits.legs_per_session", s.id, len(s.legs))
	}
	return nil
}

func (g *Gateway) addLeg(s *session, at int, id string, spec LegSpec, wish [peers]Placement) (*leg, error) {
	l := &leg{machine: s.machine, session: s, id: strings.Clone(id), user: strings.Clone(spec.User)} // not the request that they were cut from
	l.mbms.Owner = l
	if err := l.attach(spec.remotes(s.spec.Role), wish); err != nil {
		return nil, err
	}
	s.legs = slices.Insert(s.legs, at, l)
	s.machine.AddLeg(&l.mbms, g.cfg.optionsOf(spec))
	l.setKeys(Controlling, spec.Keys[Controlling])
	l.setKeys(Client, spec.Keys[Client])
	g.chooseFloorWay(l)
	for _, bearer := range g.hears[l.user] {
		s.machine.GeneralPurpose(&l.mbms, s.worker.bearers[bearer].Bearer, true)
	}
	if s.floor != nil {
		s.onUnicast = slices.Grow(s.onUnicast[:0], len(s.legs))
		l.joinFloor(spec)
	}
	g.legs++
	g.legsOf[l.user] = append(g.legsOf[l.user], l)
	g.setSignalling(l, spec)
	g.tellOfUser(l, true)
	return l, nil
}

func (g *Gateway) forgetLeg(l *leg) {
	g.touchLeg(l)
	g.legs--
	setList(g.legsOf, l.user, without(g.legsOf[l.user], l))
	g.forgetDialog(l)
	g.tellOfUser(l, false)
}

func (l *leg) change(spec LegSpec, options mbms.LegOptions) error {
	if spec.User != l.user {
		return refuse(ErrConflict, "user", "leg %q belongs to %q: delete it first, or use another id", l.id, l.user)
	}
	before := l.describe()
	if err := l.attach(spec.remotes(l.session.spec.Role), [peers]Placement{}); err != nil {
		return err
	}
	if spec.Controlling.Floor != before.Controlling.Floor {
		l.mbms.ControllingMoved()
	}
	l.machine.ConfigureLeg(&l.mbms, options)
	if hasMoved(before.Client, spec.Client) {
		l.machine.ClientMoved(&l.mbms)
	}
	l.setKeys(Controlling, spec.Keys[Controlling])
	l.setKeys(Client, spec.Keys[Client])
	if l.member != nil {
		l.configureFloor(spec)
		// The greeting of a talker that may no longer talk is Floor Revoke.
		if spec.Client.Floor.IsValid() && (spec.Client.Floor != before.Client.Floor || spec.ReceiveOnly && l.session.floor.Talks(l.member)) {
			l.session.floor.Greet(l.member)
		}
	}
	return nil
}

// hasMoved reports whether a peer may be another than before. To learn of an endpoint
// that was not known is no move.
func hasMoved(before, now unicast.Endpoints) bool {
	return before.Media.IsValid() && before.Media != now.Media || before.Floor.IsValid() && before.Floor != now.Floor
}

func (l *leg) spec() LegSpec {
	spec := LegSpec{
		User: l.user, Controlling: l.sides[Controlling].Remote(), Client: l.sides[Client].Remote(), Permanent: l.permanent,
		PublicIdentity: l.publicIdentity, SessionIdentity: l.sessionIdentity, Dialog: l.dialog, Keys: l.keys(),
		AlwaysListening: l.mbms.AlwaysListening, ReceiveOnly: l.mbms.ReceiveOnly, UnicastOnly: l.mbms.UnicastOnly,
	}
	if l.member != nil {
		spec.Floor = l.member.Options
	}
	return spec
}

func (l *leg) describe() Leg {
	d := Leg{ID: l.id, Session: l.session.id, Group: l.session.spec.Group, LegSpec: l.spec(), LocalControlling: l.sides[Controlling].Local(), LocalClient: l.sides[Client].Local()}
	d.WhyUnicast, d.FloorOnUnicast = l.machine.WhyUnicast(&l.mbms), l.mbms.FloorOnUnicast
	if l.member != nil {
		d.Reference, d.Location = l.member.Reference(), l.member.Location()
	}
	if c := l.mbms.Conversation(); c != nil {
		d.Listening = c.Bearer().TMGI()
	}
	return d
}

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
