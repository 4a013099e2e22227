package sip

import (
	"cmp"
	"container/heap"
	"encoding/json"
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"time"

	"mbmsgw/gateway"
	"mbmsgw/internal/uri"
	"mbmsgw/mbms"
)

// A user is somebody to whom bearers are announced. Only its record is stored. All fields are
// protected by users.mu.
type user struct {
	record
	id   string // the MCPTT ID
	legs int
	// leftAt is when the user last had a leg.
	leftAt time.Time

	sending    bool
	again      bool // announce to the user even if nothing has changed
	failures   int
	fault      string
	dueAt      time.Time
	queueIndex int // the position in users.waiting, from 1; 0 if the user is not queued
}

// A record is the stored part of a user. The names in the tags must not change.
type record struct {
	PublicIdentity string `json:"PublicIdentity"`
	// Dialect is that of the user's latest leg.
	Dialect mbms.ClientDialect `json:"Dialect,omitzero"`
	// Requested is true if the API asked for announcements, which then go on even without a leg.
	// Only, if set, limits them to the bearers with these TMGIs or names.
	Requested bool     `json:"Requested,omitempty"`
	Only      []string `json:"Only,omitempty"`
	// MIKEY is the message that gives the user the MBMS subchannel control key (MSCCK), encrypted
	// for that user alone.
	MIKEY []byte `json:"MIKEY,omitempty"`
	// Withdrawn is true if the API has cancelled all of the user's bearers.
	Withdrawn bool `json:"Withdrawn,omitempty"`
	// Announced lists the bearers that the client may know of. Digest identifies the last
	// announcement that it accepted.
	Announced []announcedBearer `json:"Told,omitempty"`
	Digest    string            `json:"Digest,omitempty"`
}

// An announcedBearer is as much of a bearer as is needed to cancel its announcement later.
type announcedBearer struct {
	TMGI           mbms.TMGI      `json:"TMGI"`
	GeneralPurpose netip.AddrPort `json:"GeneralPurpose"`
}

// users is the table of users. noteLegs, find, takeUnsaved, forgetIdle and conclude lock mu
// themselves; callers of the other methods hold it. It is never held while the gateway is called.
type users struct {
	mu         sync.Mutex
	limit      int
	byID       uri.Map[*user]
	byIdentity map[string][]*user // keyed by canonical public identity
	waiting    queue
	unsaved    map[string]bool
}

// queue is a heap of users, ordered by when their announcements are due.
type queue []*user

func (q queue) Len() int           { return len(q) }
func (q queue) Less(i, j int) bool { return q[i].dueAt.Before(q[j].dueAt) }
func (q queue) Swap(i, j int)      { q[i], q[j], q[i].queueIndex, q[j].queueIndex = q[j], q[i], j+1, i+1 }

func (q *queue) Push(u any) {
	*q = append(*q, u.(*user))
	u.(*user).queueIndex = len(*q)
}

func (q *queue) Pop() any {
	u := (*q)[len(*q)-1]
	*q, u.queueIndex = (*q)[:len(*q)-1], 0
	return u
}

func (t *users) load(kept map[string]json.RawMessage) error {
	t.byIdentity, t.unsaved = map[string][]*user{}, map[string]bool{}
	for id, coded := range kept {
		u := &user{id: id, leftAt: time.Now()}
		if err := json.Unmarshal(coded, &u.record); err != nil {
			return fmt.Errorf("read what is stored of %q: %w", id, err)
		}
		if _, twice := t.byID.Get(id); twice { // An earlier release took two spellings for two users.
			t.unsaved[id] = true
		} else {
			t.index(u)
		}
	}
	return nil
}

func (t *users) index(u *user) {
	key := canonical(u.PublicIdentity)
	t.byID.Set(u.id, u)
	t.byIdentity[key] = append(t.byIdentity[key], u)
}

func (t *users) unindex(u *user) {
	key := canonical(u.PublicIdentity)
	t.byIdentity[key] = slices.DeleteFunc(t.byIdentity[key], func(other *user) bool { return other == u })
	if len(t.byIdentity[key]) == 0 {
		delete(t.byIdentity, key)
	}
	t.byID.Delete(u.id)
	t.unsaved[u.id] = true
}

// bind finds or adds the user with an MCPTT ID, and sets its public identity. It returns nil if
// the user is new and the table is full.
func (t *users) bind(id, identity string) *user {
	u, _ := t.byID.Get(id)
	identity = cmp.Or(identity, id)
	switch {
	case u != nil && uri.Equal(u.PublicIdentity, identity):
		return u
	case u != nil:
		t.unindex(u)
	case t.byID.Len() >= t.limit:
		return nil
	default:
		u = &user{id: id}
	}
	u.PublicIdentity, u.again, t.unsaved[u.id] = identity, true, true
	t.index(u)
	return u
}

// wake queues a user to be checked as soon as the rate limit allows. A user with a delivery in
// progress is checked after that delivery in any case.
func (t *users) wake(u *user) {
	u.failures = 0
	if u.queueIndex == 0 || u.dueAt.After(time.Now()) {
		t.schedule(u, 0)
	}
}

func (t *users) schedule(u *user, after time.Duration) {
	u.dueAt = time.Now().Add(after)
	if u.queueIndex > 0 {
		heap.Fix(&t.waiting, u.queueIndex-1)
	} else if !u.sending {
		heap.Push(&t.waiting, u)
	}
}

// noteLegs is called by the gateway when a user gains or loses a leg. The announcement is repeated
// for a user's first leg, and for a second leg in the same call, since in both cases the handset
// may have been restarted.
func (t *users) noteLegs(e gateway.UserEvent) {
	t.mu.Lock()
	defer t.mu.Unlock()
	u, _ := t.byID.Get(e.User)
	if e.Legs > 0 && (u == nil || e.Gained && e.PublicIdentity != "") {
		u = t.bind(e.User, e.PublicIdentity)
	}
	if u == nil {
		return
	}
	u.legs, u.leftAt = e.Legs, time.Now()
	if e.Gained && u.Dialect != e.Dialect {
		u.Dialect, u.again, t.unsaved[u.id] = e.Dialect, true, true
	}
	if e.Gained && e.Legs == 1 || e.Rejoined {
		u.again, u.Withdrawn = true, false
	}
	if u.again {
		t.wake(u)
	}
}

// find returns the user that a report is from, and whether one of the report's asserted identities
// belongs to that user. A report need not name its user if only one user has that identity.
func (t *users) find(named string, asserted []string) (id string, bound bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, identity := range asserted {
		for _, u := range t.byIdentity[identity] {
			if canonical(u.id) == canonical(named) || named == "" && len(t.byIdentity[identity]) == 1 {
				return u.id, true
			}
		}
	}
	return named, false
}

// takeUnsaved returns the records that have changed since the last call, with nil for each user
// who has been removed.
func (t *users) takeUnsaved() map[string]json.RawMessage {
	t.mu.Lock()
	defer t.mu.Unlock()
	records := map[string]json.RawMessage{}
	for id := range t.unsaved {
		records[id] = nil
		if u, found := t.byID.Get(id); found && u.id == id {
			records[id], _ = json.Marshal(u.record) // marshalling a record cannot fail
		}
	}
	clear(t.unsaved)
	return records
}

// forgetIdle removes the users who have had no leg since the given time, unless the API requested
// their announcements.
func (t *users) forgetIdle(since time.Time) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, u := range t.byID.All() {
		if u.legs == 0 && !u.Requested && !u.sending && u.queueIndex == 0 && u.leftAt.Before(since) {
			t.unindex(u)
		}
	}
}
