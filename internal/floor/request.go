package floor

import (
	"cmp"
	"slices"
	"unsafe"

	"mbmsgw/internal/wire"
)

// maxRequest is the size of the largest Floor Request that is accepted.
const maxRequest = 768

// A rank is an effective priority (clause 4.1.1.4).
type rank struct {
	urgency  Urgency
	priority uint8
}

func (r rank) above(s rank) bool {
	return r.urgency > s.urgency || r.urgency == s.urgency && r.priority > s.priority
}

// A request is a complete copy of a Floor Request. Its fields are needed again when it
// is granted, or forwarded to another controlling function. It must not be copied,
// because message points into buffer.
type request struct {
	from *Member
	rank
	preempting  bool   // a talker has been revoked for it
	resent      bool   // RequestAgain has passed it on, and it has had no answer
	unconfirmed bool   // it has been restored, and may have ended after the snapshot was taken
	overriding  bool   // it has been granted under dual floor
	audio       uint32 // its SSRC, or the one that a Floor Granted has assigned
	duration    uint16 // the Duration in its last Floor Granted, at a non-controlling function
	stream      stream // once it has been granted
	message     wire.Message
	buffer      [maxRequest]byte
}

func (r *request) set(from *Member, m *wire.Message, rank rank) {
	r.from, r.rank, r.preempting, r.overriding = from, rank, false, false
	r.audio, r.duration, r.resent, r.unconfirmed = m.SSRC, 0, false, false
	_ = r.message.Parse(r.buffer[:copy(r.buffer[:], m.Bytes())]) // it has been parsed before
}

// is reports whether a message is from the participant that made the request. Several
// participants may be behind one member, and their Track Info tells them apart. A member
// that sends no Track Info is one participant, whatever SSRC it uses.
func (r *request) is(from *Member, m *wire.Message) bool {
	track, _ := m.TrackInfo()
	return r.isAt(from, track)
}

// isAt reports whether the request came from this member, with this Track Info.
func (r *request) isAt(from *Member, track wire.TrackInfo) bool {
	own, _ := r.message.TrackInfo()
	return r.from == from && own.SamePath(track)
}

// origin is a digest of the path to the participant that made the request.
func (r *request) origin() uint64 {
	track, _ := r.message.TrackInfo()
	digest := uint64(r.from.reference)
	for i := range track.Len() {
		digest = digest*0x9e3779b97f4a7c15 + uint64(track.Reference(i))
	}
	return digest
}

// userOf returns the MCPTT ID of a message's sender, or "" if a non-controlling
// function keeps it private. The string is valid while the message is.
func userOf(from *Member, m *wire.Message) string {
	if from.NonControlling && m.HasTrackInfo() {
		id, _ := m.UserID()
		return view(id)
	}
	return from.User
}

func (r *request) user() string { return userOf(r.from, &r.message) }

func (r *request) shown() (user, alias string) { return shown(r.from, &r.message) }

// shown returns what the other members may know about the sender of a request.
func shown(from *Member, m *wire.Message) (user, alias string) {
	if user = userOf(from, m); from.Privacy || user == "" {
		return "", ""
	}
	if alias = from.FunctionalAlias; alias == "" {
		asked, _ := m.FunctionalAlias()
		alias = view(asked)
	}
	return user, alias
}

// view and bytesOf convert without copying, for text that is only read.
func view(b []byte) string    { return unsafe.String(unsafe.SliceData(b), len(b)) }
func bytesOf(s string) []byte { return unsafe.Slice(unsafe.StringData(s), len(s)) }

// queueing reports whether the sender of a request can be queued.
func queueing(from *Member, m *wire.Message) bool {
	if track, ok := m.TrackInfo(); ok {
		return track.Queueing
	}
	return from.Queueing
}

// A list holds requests in order. Its requests are allocated in advance: the elements
// between its length and its capacity are the unused ones.
type list []*request

// reserve makes room for n requests.
func (l *list) reserve(n int) {
	if cap(*l) >= n {
		return
	}
	grown := make(list, n)
	for i := copy(grown, (*l)[:cap(*l)]); i < n; i++ {
		grown[i] = new(request)
	}
	*l = grown[:len(*l)]
}

func (l list) full() bool { return len(l) == cap(l) }

// insert adds a request at an index. The list must not be full.
func (l *list) insert(at int, from *Member, m *wire.Message, rank rank) *request {
	*l = (*l)[:len(*l)+1]
	r := (*l)[len(*l)-1]
	copy((*l)[at+1:], (*l)[at:])
	(*l)[at] = r
	r.set(from, m, rank)
	return r
}

// remove removes the request at an index, and does nothing if the index is -1. The
// removed request stays valid until the next insert.
func (l *list) remove(at int) {
	if at < 0 {
		return
	}
	r, last := (*l)[at], len(*l)-1
	copy((*l)[at:], (*l)[at+1:])
	(*l)[last] = r
	*l = (*l)[:last]
}

// removeFunc takes out the requests that pass a test.
func (l *list) removeFunc(test func(*request) bool) {
	for at := slices.IndexFunc(*l, test); at >= 0; at = slices.IndexFunc(*l, test) {
		l.remove(at)
	}
}

// find returns the index of the request of a message's sender, or -1.
func (l list) find(from *Member, m *wire.Message) int {
	return slices.IndexFunc(l, func(r *request) bool { return r.is(from, m) })
}

// indexFor returns where a request of this rank belongs: behind every request that it
// does not outrank.
func (l list) indexFor(of rank) int {
	at := len(l)
	for at > 0 && of.above(l[at-1].rank) {
		at--
	}
	return at
}

// sort puts the highest in rank first.
func (l list) sort() {
	slices.SortStableFunc(l, func(a, b *request) int {
		return cmp.Or(cmp.Compare(b.urgency, a.urgency), cmp.Compare(b.priority, a.priority))
	})
}
