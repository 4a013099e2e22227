package gateway

import (
	"encoding/json"
	"slices"

	"mbmsgw/internal/uri"
	"mbmsgw/mbms"
)

// This file is for front ends that know a leg by its SIP dialog or by its user, and not
// by its ids. They keep nothing themselves, so they cannot fall out of step.

// A Dialog is what a front end keeps with a leg. A PutLeg without a Dialog leaves the leg's as it is.
type Dialog struct {
	CallID string `json:"CallID"`
	// State is the front end's own. The gateway never changes it.
	State json.RawMessage `json:"State,omitempty"`
}

// Join is PutLeg, for a session that is created if there is none. Such a session
// is deleted with its last leg. If sessionID is a URI, a session whose id is an equal URI will do.
func (g *Gateway) Join(sessionID string, sessionSpec SessionSpec, id string, spec LegSpec) (Leg, bool, error) {
	cfg := g.config()
	if err := sessionSpec.validate(sessionID, cfg); err != nil {
		return Leg{}, false, err
	}
	sessionSpec.Transient = true
	return g.putLeg(sessionID, id, spec, func(sessionID string, request func(*session) error) error {
		return g.withEntry(sessionID, true, func(s *session) error {
			if s.onWorker == nil || !uri.Equal(s.spec.Group, sessionSpec.Group) {
				if _, err := g.putSession(cfg, s, sessionSpec); err != nil {
					return err
				}
			}
			return request(s)
		})
	})
}

// LegsOfCall returns the legs whose dialogs have a Call-ID.
func (g *Gateway) LegsOfCall(callID string) ([]Leg, error) {
	return g.describeFound(func() []*leg { return slices.Clone(g.legsOfCall[callID]) })
}

// LegsOfUser returns a user's legs: those that were restored, and then the others as they were made.
func (g *Gateway) LegsOfUser(user string) ([]Leg, error) {
	return g.describeFound(func() []*leg { return g.legsOf(user) })
}

// describeFound calls find with g.mu held.
func (g *Gateway) describeFound(find func() []*leg) (described []Leg, err error) {
	err = g.whileOpen(func() error {
		var legs []*leg
		g.withDirectory(func() { legs = find() })
		found := make([][]Leg, len(legs))
		eachLeg(legs, func(i int, l *leg) { found[i] = l.session.describeLegs(g.config(), l) })
		described = slices.Concat(found...)
		return nil
	})
	return described, err
}

// Calls returns the dialogs' Call-IDs, sorted. If there are more than the limit, it returns any of them.
func (g *Gateway) Calls(limit int) (callIDs []string) {
	g.mu.Lock()
	defer g.mu.Unlock()
	for callID := range g.legsOfCall {
		if len(callIDs) >= limit {
			break
		}
		callIDs = append(callIDs, callID)
	}
	slices.Sort(callIDs)
	return callIDs
}

// forgetDialog is called with g.mu held.
func (g *Gateway) forgetDialog(l *leg) {
	if l.sip.dialog != nil {
		callID := l.sip.dialog.CallID
		setList(g.legsOfCall, callID, without(g.legsOfCall[callID], l))
	}
}

// A UserEvent says that a user has gained or lost a leg.
type UserEvent struct {
	User, PublicIdentity string
	// Dialect is that of the leg.
	Dialect mbms.ClientDialect
	// Legs is how many the user has now.
	Legs int
	// Gained is false for a leg that is lost. Rejoined says that the user had a leg in that session already.
	Gained, Rejoined bool
}

// WatchUsers tells f of each user who has legs, as if one had been lost, and then of every
// change. f replaces any before it, and must neither wait nor call the gateway.
func (g *Gateway) WatchUsers(f func(UserEvent)) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.watchUsers = f
	for _, legs := range g.legsOfUser {
		for i, l := range legs {
			if !slices.ContainsFunc(legs[i+1:], func(later *leg) bool { return uri.Equal(later.user, l.user) }) {
				g.tellOfUser(l, false)
			}
		}
	}
}

// tellOfUser is called with g.mu held.
func (g *Gateway) tellOfUser(l *leg, gained bool) {
	if g.watchUsers != nil && l.user != Anonymous {
		legs := g.legsOf(l.user)
		rejoined := gained && slices.ContainsFunc(legs, func(other *leg) bool { return other != l && other.session == l.session })
		g.watchUsers(UserEvent{
			User: l.user, PublicIdentity: l.sip.publicIdentity, Dialect: l.options.Value().Dialect, Legs: len(legs), Gained: gained, Rejoined: rejoined,
		})
	}
}

// Anonymous is the user of a leg whose signalling names none (RFC 3323).
const Anonymous = "sip:anonymous@anonymous.invalid"
