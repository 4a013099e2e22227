package gateway

import (
	"encoding/json"
	"net/netip"
	"time"

	"mbmsgw/internal/floor"
	"mbmsgw/internal/protect"
	"mbmsgw/mbms"
	"mbmsgw/unicast"
)

// A Store keeps a gateway's state across restarts. One goroutine calls it at a
// time, and never a worker's.
type Store interface {
	// Load returns all that is stored, and the time since the last Save. That is
	// very long if the last Save failed.
	Load() (state State, age time.Duration, err error)
	// Save makes all of the changes durable, or none. It is also called several
	// times a second with none.
	Save(changes State) error
}

// State is what a gateway keeps. As a set of changes, a nil or false value
// deletes its key.
type State struct {
	Sessions map[string]*SessionRecord
	Legs     map[LegKey]*LegRecord
	// Activity is by session. It is what packets and timers change.
	Activity map[string]*Activity
	// Hears is, by user, the bearers whose general purpose subchannel it hears.
	Hears     map[string][]mbms.TMGI
	Suspended map[mbms.TMGI]bool
	// Bearers are those of PutBearer, and Notes what Keep is given.
	Bearers map[mbms.TMGI]*mbms.BearerConfig
	Notes   map[string]json.RawMessage
	// Keys is how far the indices of each key have been reserved, by its fingerprint.
	Keys map[string]*KeyRecord
}

// A KeyRecord holds nothing of its key.
type KeyRecord = protect.Record

// NewState returns a State whose maps are empty.
func NewState() State {
	return State{
		map[string]*SessionRecord{}, map[LegKey]*LegRecord{}, map[string]*Activity{}, map[string][]mbms.TMGI{},
		map[mbms.TMGI]bool{}, map[mbms.TMGI]*mbms.BearerConfig{}, map[string]json.RawMessage{}, map[string]*KeyRecord{},
	}
}

// IsEmpty reports whether s holds no key.
func (s State) IsEmpty() bool {
	return len(s.Sessions)+len(s.Legs)+len(s.Activity)+len(s.Hears)+len(s.Suspended)+len(s.Bearers)+len(s.Notes)+len(s.Keys) == 0
}

// A LegKey names a leg.
type LegKey struct{ Session, Leg string }

// A SessionRecord is a session as signalling has left it.
type SessionRecord struct {
	Spec     SessionSpec
	Worker   int
	Upstream Placement
}

// A LegRecord is a leg as signalling has left it.
type LegRecord struct {
	Spec      LegSpec
	Sides     [peers]Placement // by Peer
	Reference uint32
}

// A Placement is a side's local media endpoint, and whether that is its worker's
// shared one. It is zero for a side that a leg does not have.
type Placement struct {
	Local  netip.AddrPort
	Shared bool
}

// Activity is how a session's call stands.
type Activity struct {
	Conversations []ConversationRecord
	HeldOnUnicast bool
	Floor         FloorRecord
	Latches       []LatchRecord
}

// FloorRecord is how the gateway's own floor control of a session stands.
type FloorRecord = floor.Snapshot

// A ConversationRecord is a conversation that has a subchannel.
type ConversationRecord struct {
	TMGI      mbms.TMGI
	Group     netip.Addr // of its subchannel
	Listeners []string   // by leg id
}

// A LatchRecord is where a latched side's peer has turned out to be.
type LatchRecord struct {
	Leg     string // empty for a session's own controlling side
	Peer    Peer
	Latched unicast.Latched
}

func placementOf(side *unicast.Side[*leg]) Placement {
	return Placement{side.Local().Media, side.Shared()}
}

func (s *session) record() *SessionRecord {
	r := &SessionRecord{Spec: s.spec, Worker: s.worker.index}
	if s.upstream != nil {
		r.Upstream = placementOf(&s.upstream.sides[Controlling])
	}
	return r
}

func (l *leg) record() *LegRecord {
	r := &LegRecord{Spec: l.spec(), Sides: [peers]Placement{placementOf(&l.sides[Controlling]), placementOf(&l.sides[Client])}}
	if l.member != nil {
		r.Reference = l.member.Reference()
	}
	return r
}

// version changes when the session's Activity does. It runs on the worker.
func (s *session) version() uint64 {
	v := s.machine.Changes() + s.latches
	if s.floor != nil {
		v += s.floor.Changes()
	}
	if v *= 2; s.machine.Held() {
		v++
	}
	return v
}

// activity runs on the worker.
func (s *session) activity() *Activity {
	a := &Activity{HeldOnUnicast: s.machine.Held()}
	for _, c := range s.machine.Conversations() {
		if c.State() == mbms.Idle {
			continue
		}
		r := ConversationRecord{TMGI: c.Bearer().TMGI(), Group: c.Subchannel().Address}
		for _, l := range s.legs {
			if l.mbms.ListensTo(c) {
				r.Listeners = append(r.Listeners, l.id)
			}
		}
		a.Conversations = append(a.Conversations, r)
	}
	if s.floor != nil {
		a.Floor = s.floor.Snapshot()
	}
	for l := range s.allLegs {
		for p := range peers {
			if latched := l.sides[p].Latched(); latched != (unicast.Latched{}) {
				a.Latches = append(a.Latches, LatchRecord{l.id, p, latched})
			}
		}
	}
	return a
}

// allLegs yields the legs, and the upstream if there is one.
func (s *session) allLegs(yield func(*leg) bool) {
	for _, l := range s.legs {
		if !yield(l) {
			return
		}
	}
	if s.upstream != nil {
		yield(s.upstream)
	}
}
