package gateway

import (
	"slices"

	"mbmsgw/internal/uri"
)

// A session's id is compared byte by byte, with one exception. SIP signalling names a session by
// its group's URI, which clients spell in various ways. So Join takes any session whose id is an
// equal URI, and every request finds by an equal URI the sessions that Join has made.
//
// The methods here are called with g.mu held.

// findEntry returns the entry that an id stands for, or nil.
func (g *Gateway) findEntry(id string, joining bool) *session {
	if s := g.sessions[id]; s != nil {
		return s
	}
	key := uri.Key(id)
	for _, s := range append([]*session{g.sessions[key]}, g.sessionsByKey[key]...) {
		if s != nil && (joining || s.spec.Transient) && uri.Equal(s.id, id) {
			return s
		}
	}
	return nil
}

func (g *Gateway) addEntry(s *session) {
	g.sessions[s.id] = s
	if key := uri.Key(s.id); key != s.id {
		g.sessionsByKey[key] = append(g.sessionsByKey[key], s)
	}
}

func (g *Gateway) deleteEntry(s *session) {
	s.deleted = true
	if g.sessions[s.id] == s {
		delete(g.sessions, s.id)
	}
	key := uri.Key(s.id)
	setList(g.sessionsByKey, key, without(g.sessionsByKey[key], s))
}

// legsOf returns the legs of the user with a URI, or an equal one, in a list of the caller's own.
func (g *Gateway) legsOf(user string) []*leg {
	return slices.DeleteFunc(slices.Clone(g.legsOfUser[uri.Key(user)]), func(l *leg) bool { return !uri.Equal(l.user, user) })
}
