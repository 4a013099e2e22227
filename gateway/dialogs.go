package gateway

import (
	"encoding/json"
	"slices"
)

// This file is for front ends that know a leg by its SIP dialog or by its user, and not
// by its ids. They keep nothing themselves, so they cannot fall out of step.

// A Dialog is what a front end keeps with a leg. A PutLeg without one leaves it as it is.
type Dialog struct {
	CallID string
	State  json.RawMessage `json:",omitempty"` // it is never changed
}

// Join is PutLeg, for a session that is created if there is none. Such a session
// is deleted with its last leg.
func (g *Gateway) Join(sessionID string, sessionSpec SessionSpec, id string, spec LegSpec) (Leg, bool, error) {
	if err := sessionSpec.validate(sessionID, &g.cfg); err != nil {
		return Leg{}, false, err
	}
	sessionSpec.Transient = true
	return g.putLeg(sessionID, id, spec, func() (err error) {
		if s := g.sessions[sessionID]; s == nil || s.spec.Group != sessionSpec.Group {
			_, _, err = g.putSession(sessionID, sessionSpec)
		}
		return err
	})
}

// LegsOfCall returns the legs whose dialogs have a Call-ID.
func (g *Gateway) LegsOfCall(callID string) ([]Leg, error) { return g.indexed(g.legsOfCall, callID) }

// LegsOfUser returns a user's legs: those that were restored, and then the others as they were made.
func (g *Gateway) LegsOfUser(user string) ([]Leg, error) { return g.indexed(g.legsOf, user) }

func (g *Gateway) indexed(index map[string][]*leg, key string) (legs []Leg, err error) {
	err = g.locked(func() error {
		for _, l := range index[key] {
			l.session.worker.do(func() { legs = append(legs, l.describe()) })
		}
		return nil
	})
	return legs, err
}

// Calls returns some of those Call-IDs.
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

// A UserEvent says that a user has gained or lost a leg.
type UserEvent struct {
	User, PublicIdentity string
	Legs                 int // that the user has now
	// Gained says which, and Rejoined that it had a leg in that session already.
	Gained, Rejoined bool
}

// WatchUsers tells f of each user who has legs, as if one had been lost, and then of every
// change. f replaces any before it, and must neither wait nor call the gateway.
func (g *Gateway) WatchUsers(f func(UserEvent)) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.watchUsers = f
	for _, legs := range g.legsOf {
		g.tellOfUser(legs[len(legs)-1], false)
	}
}

func (g *Gateway) tellOfUser(l *leg, gained bool) {
	if g.watchUsers != nil && l.user != Anonymous {
		legs := g.legsOf[l.user]
		rejoined := gained && slices.ContainsFunc(legs, func(other *leg) bool { return other != l && other.session == l.session })
		g.watchUsers(UserEvent{l.user, l.publicIdentity, len(legs), gained, rejoined})
	}
}

// Anonymous is the user of a leg whose signalling names none (RFC 3323).
const Anonymous = "sip:anonymous@anonymous.invalid"

// setSignalling gives a leg those parts of a spec that no packet needs.
func (g *Gateway) setSignalling(l *leg, spec LegSpec) {
	l.permanent, l.publicIdentity, l.sessionIdentity = spec.Permanent, spec.PublicIdentity, spec.SessionIdentity
	if spec.Dialog == nil {
		return
	}
	g.forgetDialog(l)
	l.dialog = spec.Dialog
	g.legsOfCall[l.dialog.CallID] = append(g.legsOfCall[l.dialog.CallID], l)
}

func (g *Gateway) forgetDialog(l *leg) {
	if l.dialog != nil {
		setList(g.legsOfCall, l.dialog.CallID, without(g.legsOfCall[l.dialog.CallID], l))
	}
}
