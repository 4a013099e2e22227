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
	"mbmsgw/mbms"
)

// A user is somebody whom bearers are announced to. Its record is what is stored.
type user struct {
	record
	id   string // the MCPTT ID
	legs int
	// leftAt is when it last had a leg.
	leftAt time.Time

	sending  bool
	again    bool // it is to be told even if nothing has changed
	failures int
	fault    string
	dueAt    time.Time
	place    int // in the queue, from 1; 0 if it is not waiting
}

type record struct {
	PublicIdentity string
	// Requested keeps it without a leg. Only, if set, is the TMGIs or names of its bearers.
	Requested bool     `json:",omitempty"`
	Only      []string `json:",omitempty"`
	// MIKEY is the message that gives it the MSCCK, encrypted for it alone.
	MIKEY []byte `json:",omitempty"`
	// Withdrawn says that it is to have no bearers.
	Withdrawn bool `json:",omitempty"`
	// Told is the bearers that it may know of, and Digest that of what it last accepted.
	Told   []told `json:",omitempty"`
	Digest string `json:",omitempty"`
}

type told struct {
	TMGI           mbms.TMGI
	GeneralPurpose netip.AddrPort
}

// users is safe for concurrent use. Its lock is never held while the gateway is called.
type users struct {
	mu         sync.Mutex
	limit      int
	byID       map[string]*user
	byIdentity map[string][]*user // canonical
	waiting    queue
	unsaved    map[string]bool
}

// queue is a heap, by when users are due.
type queue []*user

func (q queue) Len() int           { return len(q) }
func (q queue) Less(i, j int) bool { return q[i].dueAt.Before(q[j].dueAt) }
func (q queue) Swap(i, j int)      { q[i], q[j], q[i].place, q[j].place = q[j], q[i], j+1, i+1 }

func (q *queue) Push(u any) {
	*q = append(*q, u.(*user))
	u.(*user).place = len(*q)
}

func (q *queue) Pop() any {
	u := (*q)[len(*q)-1]
	*q, u.place = (*q)[:len(*q)-1], 0
	return u
}

func (t *users) load(kept map[string]json.RawMessage) error {
	t.byID, t.byIdentity, t.unsaved = map[string]*user{}, map[string][]*user{}, map[string]bool{}
	for id, coded := range kept {
		u := &user{id: id, leftAt: time.Now()}
		if err := json.Unmarshal(coded, &u.record); err != nil {
			return fmt.Errorf("read what is stored of %q: %w", id, err)
		}
		t.index(u)
	}
	return nil
}

func (t *users) index(u *user) {
	key := canonical(u.PublicIdentity)
	t.byID[u.id], t.byIdentity[key] = u, append(t.byIdentity[key], u)
}

func (t *users) unindex(u *user) {
	key := canonical(u.PublicIdentity)
	if t.byIdentity[key] = slices.DeleteFunc(t.byIdentity[key], func(other *user) bool { return other == u }); len(t.byIdentity[key]) == 0 {
		delete(t.byIdentity, key)
	}
	delete(t.byID, u.id)
	t.unsaved[u.id] = true
}

// bind returns a user with this public identity, or nil if there is no room for another.
func (t *users) bind(id, identity string) *user {
	u := t.byID[id]
	switch identity = cmp.Or(identity, id); {
	case u != nil && u.PublicIdentity == identity:
		return u
	case u != nil:
		t.unindex(u)
	case len(t.byID) >= t.limit:
		return nil
	default:
		u = &user{id: id}
	}
	u.PublicIdentity, u.again, t.unsaved[id] = identity, true, true
	t.index(u)
	return u
}

// wake has a user looked at as soon as its turn comes. One that is being sent to is
// looked at afterwards in any case.
func (t *users) wake(u *user) {
	if u.failures = 0; u.place == 0 || u.dueAt.After(time.Now()) {
		t.schedule(u, 0)
	}
}

func (t *users) schedule(u *user, after time.Duration) {
	if u.dueAt = time.Now().Add(after); u.place > 0 {
		heap.Fix(&t.waiting, u.place-1)
	} else if !u.sending {
		heap.Push(&t.waiting, u)
	}
}

// noteLegs follows the gateway. A first leg brings the announcement again, as does a second
// in one call, since the handset may have been restarted.
func (t *users) noteLegs(e gateway.UserEvent) {
	t.mu.Lock()
	defer t.mu.Unlock()
	u := t.byID[e.User]
	if e.Legs > 0 && (u == nil || e.Gained && e.PublicIdentity != "") {
		u = t.bind(e.User, e.PublicIdentity)
	}
	if u == nil {
		return
	}
	if u.legs, u.leftAt = e.Legs, time.Now(); e.Gained && e.Legs == 1 || e.Rejoined {
		u.again, u.Withdrawn = true, false
	}
	if u.again {
		t.wake(u)
	}
}

// find returns the user that a report is from, and whether one of its asserted identities
// is that user's. A report need not name its user, if only one has that identity.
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

// takeUnsaved returns the records that have changed, and nil for those that have gone.
func (t *users) takeUnsaved() map[string]json.RawMessage {
	t.mu.Lock()
	defer t.mu.Unlock()
	records := map[string]json.RawMessage{}
	for id := range t.unsaved {
		if records[id] = nil; t.byID[id] != nil {
			records[id], _ = json.Marshal(t.byID[id].record) // it has nothing that could fail
		}
	}
	clear(t.unsaved)
	return records
}

// forgetIdle drops the users who have had no leg for a while, and were not asked for.
func (t *users) forgetIdle(since time.Time) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, u := range t.byID {
		if u.legs == 0 && !u.Requested && !u.sending && u.place == 0 && u.leftAt.Before(since) {
			t.unindex(u)
		}
	}
}
