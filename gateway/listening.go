package gateway

import (
	"slices"

	"mbmsgw/mbms"
)

// ReportListening takes a client's report on its session's subchannel of a
// bearer. "Listening" is refused with ErrConflict unless the session has an
// active conversation there. "Not listening" holds whatever the state, and for
// a bearer that we do not know there is nothing to do.
func (g *Gateway) ReportListening(sessionID, legID string, tmgi mbms.TMGI, listening bool) error {
	err := g.inLeg(sessionID, legID, func(l *leg) error {
		bearer, unknown := g.findBearer(tmgi, "tmgi", ErrConflict)
		switch {
		case unknown != nil && listening:
			return unknown
		case bearer < 0:
			return nil
		}
		w := l.session.worker
		g.touchActivity(l.session)
		if l.machine.Listening(&l.mbms, w.bearers[bearer].Bearer, listening) != nil {
			return refuse(ErrConflict, "tmgi", "session %q has no conversation on bearer %s: report after Map Group To Bearer", sessionID, tmgi)
		}
		return nil
	})
	return g.reported(listening, err)
}

// reported waits a little for the store after "not listening": a restart that forgot
// it would leave the client in silence. One that forgot "listening" does no harm.
func (g *Gateway) reported(listening bool, err error) error {
	if listening {
		return err
	}
	return g.savedIfPossible(err)
}

// ReportGeneralPurpose takes a user's report on a bearer's general purpose
// subchannel. It holds for the user's present and future legs. "Not listening"
// also puts on unicast those of them that the bearer serves.
func (g *Gateway) ReportGeneralPurpose(user string, tmgi mbms.TMGI, listening bool) error {
	if err := checkURI("user", user); err != nil {
		return err
	}
	return g.reported(listening, g.locked(func() error {
		bearer, unknown := g.findBearer(tmgi, "tmgi", ErrInvalid)
		heard, known := g.hears[user]
		switch {
		case unknown != nil && listening:
			return unknown
		case bearer < 0:
			return nil
		case !listening:
			heard = without(heard, bearer)
		case !known && len(g.hears) >= g.cfg.Limits.Users:
			return refuse(ErrFull, "", "the gateway holds its limit of %d listening users: raise limits.users", len(g.hears))
		case !slices.Contains(heard, bearer):
			heard = append(heard, bearer)
		}
		setList(g.hears, user, heard)
		g.touch(func(u State) { u.Hears[user] = nil })
		for _, l := range g.legsOf[user] {
			w := l.session.worker
			g.touchActivity(l.session)
			w.do(func() { l.machine.GeneralPurpose(&l.mbms, w.bearers[bearer].Bearer, listening) })
		}
		return nil
	}))
}

// ReportsForgotten rises whenever the general purpose reports on a bearer are forgotten,
// since it has gone or changed. Clients must then be told of it again.
func (g *Gateway) ReportsForgotten() uint64 { return g.forgotten.Load() }
