package gateway

import (
	"cmp"
	"errors"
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
	withdrawn bool      // from the fast path, but not yet freed
	ours      bool      // floor control is, and so member is set, but for a session's upstream
	mbms      mbms.Leg
	sides     [peers]unicast.Side[*leg]

	session  *session
	member   *floor.Member
	id, user string
}

// PutLeg creates a leg, or changes it. A leg keeps its local ports unless its
// new endpoints clash with another leg's.
func (g *Gateway) PutLeg(sessionID, id string, spec LegSpec) (result Leg, created bool, err error) {
	if err := spec.validate(id, &g.cfg); err != nil {
		return Leg{}, false, err
	}
	options := mbms.LegOptions{
		Dialect:         g.cfg.dialectOf(cmp.Or(spec.Controlling.Media, spec.Controlling.Floor).Addr()),
		AlwaysListening: spec.AlwaysListening, ReceiveOnly: spec.ReceiveOnly, UnicastOnly: spec.UnicastOnly,
	}
	err = g.inSession(sessionID, func(s *session) (err error) {
		if err := spec.fits(s.spec.Role); err != nil {
			return err
		}
		var l *leg
		if at, found := s.search(id); found {
			l, err = s.legs[at], s.legs[at].change(spec, options)
		} else {
			l, err = g.addLeg(s, at, id, spec, options)
			created = err == nil
		}
		if err == nil {
			result = l.describe()
		}
		return err
	})
	return result, created, err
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
	return g.inLeg(sessionID, id, func(l *leg) error {
		s := l.session
		s.worker.recall(l)
		at, _ := s.search(id)
		s.legs = slices.Delete(s.legs, at, at+1)
		g.forgetLeg(l)
		l.detach()
		s.machine.RemoveLeg(&l.mbms)
		if l.member != nil {
			s.floor.Leave(l.member)
		}
		return nil
	})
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

func (g *Gateway) addLeg(s *session, at int, id string, spec LegSpec, options mbms.LegOptions) (*leg, error) {
	switch {
	case g.legs >= g.cfg.Limits.Legs:
		return nil, refuse(ErrFull, "", "the gateway holds its limit of %d legs: delete some, or raise limits.legs", g.legs)
	case len(s.legs) >= g.cfg.Limits.LegsPerSession:
		return nil, refuse(ErrFull, "", "session %q holds its limit of %d legs: delete some, or raise limits.legs_per_session", s.id, len(s.legs))
	}
	l := &leg{machine: s.machine, session: s, id: strings.Clone(id), user: strings.Clone(spec.User)} // not the request that they were cut from
	if err := l.attach(spec.remotes(l.session.spec.Role)); err != nil {
		return nil, err
	}
	s.legs = slices.Insert(s.legs, at, l)
	s.machine.AddLeg(&l.mbms, options)
	for _, bearer := range g.hears[l.user] {
		s.machine.GeneralPurpose(&l.mbms, s.worker.bearers[bearer].Bearer, true)
	}
	if s.floor != nil {
		s.onUnicast = slices.Grow(s.onUnicast[:0], len(s.legs))
		l.joinFloor(spec)
	}
	g.legs++
	g.legsOf[l.user] = append(g.legsOf[l.user], l)
	return l, nil
}

func (g *Gateway) forgetLeg(l *leg) {
	g.legs--
	setList(g.legsOf, l.user, without(g.legsOf[l.user], l))
}

func (l *leg) change(spec LegSpec, options mbms.LegOptions) error {
	if spec.User != l.user {
		return refuse(ErrConflict, "user", "leg %q belongs to %q: delete it first, or use another id", l.id, l.user)
	}
	l.session.worker.recall(l)
	before := l.describe()
	if err := l.attach(spec.remotes(l.session.spec.Role)); err != nil {
		return err
	}
	if spec.Controlling.Floor != before.Controlling.Floor {
		l.mbms.ControllingMoved()
	}
	l.machine.ConfigureLeg(&l.mbms, options)
	if l.member != nil {
		if l.configureFloor(spec); spec.Client.Floor.IsValid() && spec.Client.Floor != before.Client.Floor {
			l.session.floor.Greet(l.member)
		}
	}
	return nil
}

// remotes returns the endpoints of the sides that a leg has in a role.
func (s LegSpec) remotes(role Role) map[Peer]unicast.Endpoints {
	if role == RoleParticipating {
		return map[Peer]unicast.Endpoints{Controlling: s.Controlling, Client: s.Client}
	}
	return map[Peer]unicast.Endpoints{Client: s.Client}
}

// attach gives all these sides their sockets, or none.
func (l *leg) attach(remotes map[Peer]unicast.Endpoints) (err error) {
	faces := l.session.worker.faces
	var sockets [peers]*unicast.Sockets[*leg]
	for p := range peers {
		remote, has := remotes[p]
		if !has {
			continue
		}
		if sockets[p], err = faces[p].Choose(&l.sides[p], remote); err != nil {
			faces[Controlling].Abandon(sockets[Controlling])
			cure := "raise the limit on open files"
			if errors.Is(err, unicast.ErrNoPorts) {
				cure = "widen unicast.ports"
			}
			return refuse(ErrFull, p.String(), "needs ports of its own, as its endpoints are unknown or another leg's too, but: %v: %s", err, cure)
		}
	}
	for p, remote := range remotes {
		l.sides[p].Leg = l
		faces[p].Attach(&l.sides[p], sockets[p], remote)
	}
	return nil
}

func (l *leg) detach() {
	for p, face := range l.session.worker.faces {
		face.Detach(&l.sides[p])
	}
}

func (l *leg) describe() Leg {
	controlling, client := &l.sides[Controlling], &l.sides[Client]
	d := Leg{
		ID: l.id,
		LegSpec: LegSpec{
			User: l.user, Controlling: controlling.Remote(), Client: client.Remote(),
			AlwaysListening: l.mbms.AlwaysListening, ReceiveOnly: l.mbms.ReceiveOnly, UnicastOnly: l.mbms.UnicastOnly,
		},
		LocalControlling: controlling.Local(), LocalClient: client.Local(),
	}
	if l.member != nil {
		d.Floor, d.Reference, d.Location = l.member.Options, l.member.Reference(), l.member.Location()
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
