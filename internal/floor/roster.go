package floor

import (
	"cmp"
	"slices"

	"mbmsgw/internal/uri"
	"mbmsgw/internal/wire"
)

// anonymous replaces the identity of a talker that asked for privacy, in a list of
// talkers (RFC 3323).
const anonymous = "sip:anonymous@anonymous.invalid"

// A roster is the list of talkers that a Floor Taken names (clause 6.3.4.4.2 step 3).
// Its strings point into the messages that they came from, and are valid only while
// those messages are.
type roster struct {
	n              int
	users, aliases [MaxTalkers]string
	ssrcs          [MaxTalkers]uint32
	// A message may leave out either list.
	noUsers, noSSRCs bool
	// partial marks a Floor Taken that has the multi-talker bit but no list. It names
	// only one of several talkers (clause 6.5.4.6).
	partial bool
}

// read fills an empty roster from a message. Only a Floor Taken names anybody.
func (r *roster) read(m *wire.Message) {
	if m.Kind != wire.FloorTaken {
		return
	}
	users, _ := m.GrantedUsers()
	ssrcs, _ := m.SSRCs()
	if users.Len() == 0 && ssrcs.Len() == 0 {
		user, hasUser := m.GrantedParty()
		alias, _ := m.FunctionalAlias()
		if ssrc, hasSSRC := m.AudioSSRC(); hasUser || hasSSRC {
			r.add(view(user), view(alias), ssrc)
			r.noSSRCs, r.partial = !hasSSRC, addsTalker(m)
		}
		return
	}
	r.n = min(max(users.Len(), ssrcs.Len()), MaxTalkers)
	r.noUsers, r.noSSRCs = users.Len() < r.n, ssrcs.Len() < r.n
	aliases, _ := m.FunctionalAliases()
	viewAll(&r.users, users)
	viewAll(&r.aliases, aliases)
	i := 0
	for ssrc := range ssrcs.All() {
		if i < MaxTalkers {
			r.ssrcs[i] = ssrc
		}
		i++
	}
}

func viewAll(into *[MaxTalkers]string, uris wire.URIList) {
	i := 0
	for uri := range uris.All() {
		if i < MaxTalkers {
			into[i] = view(uri)
		}
		i++
	}
}

// add appends a talker. Pass "" as the user of a talker whose identity is private.
func (r *roster) add(user, alias string, ssrc uint32) {
	if r.n < MaxTalkers {
		r.users[r.n], r.aliases[r.n], r.ssrcs[r.n] = cmp.Or(user, anonymous), alias, ssrc
		r.n++
	}
}

func (r *roster) remove(at int) {
	copy(r.users[at:], r.users[at+1:])
	copy(r.aliases[at:], r.aliases[at+1:])
	copy(r.ssrcs[at:], r.ssrcs[at+1:])
	r.n--
}

// find returns the index of the talker with this user and SSRC, or -1. Two talkers may
// have the same SSRC, so the SSRC alone decides only where a user is unknown.
func (r *roster) find(user string, ssrc uint32) int {
	found := -1
	for i := range r.n {
		sameUser, sameSSRC := uri.Equal(r.users[i], cmp.Or(user, anonymous)), !r.noSSRCs && r.ssrcs[i] == ssrc
		switch {
		case sameUser && sameSSRC:
			return i
		case sameUser && user != "", sameSSRC && (user == "" || r.noUsers || r.users[i] == anonymous):
			found = i
		}
	}
	return found
}

// count returns how many talkers have an SSRC.
func (r *roster) count(ssrc uint32) (n int) {
	for _, other := range r.ssrcs[:r.n] {
		if other == ssrc && !r.noSSRCs {
			n++
		}
	}
	return n
}

// omits reports whether the roster proves that t is not one of the call's talkers. The
// SSRC of t's RTP is no evidence for a restored talker behind another function, because
// that RTP may be its successor's.
func (r *roster) omits(t *request) bool {
	user, _ := t.shown()
	unrecognisable := r.n == 0 || r.partial || r.noSSRCs && user == ""
	heard := r.count(t.stream.ssrc) > 0 && (!t.unconfirmed || !t.message.HasTrackInfo())
	return !unrecognisable && r.count(t.audio) == 0 && !heard && r.find(user, t.audio) < 0
}

// write adds the lists to a Floor Taken. A list field holds at most 255 octets, and a
// longer list is left out.
func (r *roster) write(b wire.Builder) wire.Builder {
	if !r.noSSRCs {
		b = b.SSRCs(r.ssrcs[:r.n]...)
	}
	if !r.noUsers {
		if with := b.GrantedUsers(r.users[:r.n]...); with.Err() == nil {
			b = with
		}
	}
	if !slices.Contains(r.aliases[:r.n], "") {
		if with := b.FunctionalAliases(r.aliases[:r.n]...); with.Err() == nil {
			b = with
		}
	}
	return b
}
