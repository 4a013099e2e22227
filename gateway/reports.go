package gateway

import (
	"encoding/json"
	"slices"

	"mbmsgw/gateway/internal/worker"
	"mbmsgw/mbms"
)

// This file takes what clients report: which subchannels they hear, and which keys they hold.

// ReportListening takes a client's report on its session's subchannel of a
// bearer. "Listening" is refused with ErrConflict unless the session has an
// active conversation there. "Not listening" holds whatever the state, and for
// a bearer that we do not know there is nothing to do.
func (g *Gateway) ReportListening(sessionID, legID string, tmgi mbms.TMGI, listening bool) error {
	return g.reported(listening, g.withLeg(sessionID, legID, func(l *leg) error {
		if listening && findBearer(g.slots(), tmgi) < 0 {
			return noBearer(ErrConflict, "tmgi", tmgi)
		}
		if l.onWorker.ReportListening(tmgi, listening) != nil {
			return refuse(ErrConflict, "tmgi", "session %q has no conversation on bearer %s: report after Map Group To Bearer", sessionID, tmgi)
		}
		return nil
	}))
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
	var lost []mbms.TMGI
	if !listening {
		lost = append(lost, tmgi)
	}
	return g.reported(listening, g.changeUser(user, lost, func() error {
		heard, known := g.hears.Get(user)
		switch {
		case !listening:
			g.setHears(user, without(slices.Clone(heard), tmgi))
		case findBearer(g.slots(), tmgi) < 0:
			return noBearer(ErrInvalid, "tmgi", tmgi)
		case !known && g.hears.Len() >= g.config().Limits.Users:
			return refuse(ErrFull, "", "the gateway holds its limit of %d listening users: raise limits.users", g.hears.Len())
		case !slices.Contains(heard, tmgi):
			g.setHears(user, append(slices.Clip(heard), tmgi))
		}
		return nil
	}))
}

// setHears is called with g.mu held. The list is never changed afterwards.
func (g *Gateway) setHears(user string, heard []mbms.TMGI) {
	if user = g.hears.Spelling(user); len(heard) == 0 {
		g.hears.Delete(user)
		heard = nil
	} else {
		g.hears.Set(user, heard)
	}
	g.journal.note(func(changes State) { changes.Hears[user] = heard })
}

// forgetReports is for a bearer whose general purpose subchannel is no longer the one that
// its users reported hearing. It is called with g.mu held.
func (g *Gateway) forgetReports(tmgi mbms.TMGI) {
	g.forgotten.Add(1)
	for user, heard := range g.hears.All() {
		if slices.Contains(heard, tmgi) {
			g.setHears(user, without(slices.Clone(heard), tmgi))
		}
	}
}

// ReportsForgotten rises whenever the general purpose reports on a bearer are forgotten,
// since it has gone or changed. Clients must then be told of it again.
func (g *Gateway) ReportsForgotten() uint64 { return g.forgotten.Load() }

// maxMuSiKs is how many MuSiKs are remembered of one user. The oldest gives way.
const maxMuSiKs = 16

// ReportMuSiK says that a user's client has been given a MuSiK, or with id 0 that it has
// none. It holds for the user's present and future legs.
func (g *Gateway) ReportMuSiK(user string, id mbms.KeyID) error {
	return g.savedIfPossible(g.changeUser(user, nil, func() error {
		if id == 0 {
			g.putRecord(musikRecord+g.musikUsers.Spelling(user), nil)
			return nil
		}
		held := g.user(user).MuSiKs
		if held == nil && g.musikUsers.Len() >= g.config().Limits.Users {
			return refuse(ErrFull, "", "the gateway holds its limit of %d users with a MuSiK: raise limits.users", g.musikUsers.Len())
		}
		held = append(without(held, id), id)
		record, _ := json.Marshal(held[max(len(held)-maxMuSiKs, 0):]) // it has nothing that could fail
		g.putRecord(musikRecord+g.musikUsers.Spelling(user), record)
		return nil
	}))
}

// changeUser makes a change to what a user has reported, with g.mu held, and then tells the
// user's legs. The lost bearers are those that the user no longer hears.
func (g *Gateway) changeUser(uri string, lost []mbms.TMGI, change func() error) error {
	if err := checkURI("user", uri); err != nil {
		return err
	}
	return g.whileOpen(func() (err error) {
		var legs []*leg
		g.withDirectory(func() {
			if err = change(); err == nil {
				legs = g.legsOf(uri)
			}
		})
		eachLeg(legs, func(_ int, l *leg) {
			var user worker.User
			g.withDirectory(func() { user = g.user(uri) }) // a later report may have overtaken this one
			l.onWorker.UpdateUser(user, lost...)
		})
		return err
	})
}

// user returns what a user has reported. It is called with g.mu held.
func (g *Gateway) user(uri string) worker.User {
	user := worker.User{URI: uri}
	user.Hears, _ = g.hears.Get(uri)
	if g.musikUsers.Len() > 0 {
		_ = json.Unmarshal(g.records[musikRecord+g.musikUsers.Spelling(uri)], &user.MuSiKs) // without a record, there are none
	}
	return user
}

func sameReports(a, b worker.User) bool {
	return slices.Equal(a.Hears, b.Hears) && slices.Equal(a.MuSiKs, b.MuSiKs)
}

// lostBearers returns those that a user heard before, and no longer hears.
func lostBearers(before, now worker.User) []mbms.TMGI {
	return slices.DeleteFunc(slices.Clone(before.Hears), func(tmgi mbms.TMGI) bool { return slices.Contains(now.Hears, tmgi) })
}
