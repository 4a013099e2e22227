package gateway

import (
	"encoding/json"
	"net/netip"
	"time"

	"mbmsgw/gateway/internal/worker"
	"mbmsgw/internal/protect"
	"mbmsgw/mbms"
)

// A Store keeps a gateway's state across restarts. One goroutine calls it at a
// time, and never a worker's.
//
// A Store may also have the method Doubt() error. Another goroutine calls it when a Save is
// so slow that a request is answered before it is saved. From then on Load must give a very
// long time, until a Save that began after the present one has succeeded.
type Store interface {
	// Load returns all that is stored, and the time since the last Save. That time is
	// very long if the last Save failed.
	Load() (state State, age time.Duration, err error)
	// Save makes all of the changes durable, or none. It is also called several
	// times a second with no changes, so that Load can tell how old the state is.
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
	// Bearers are those that PutBearer has added.
	Bearers map[mbms.TMGI]*mbms.BearerConfig
	// Notes are the records that front ends have given to Keep, and some of the gateway's own.
	Notes map[string]json.RawMessage
	// Keys is how far the indices of each key have been reserved, by its fingerprint.
	Keys map[string]*KeyRecord
}

// A KeyRecord says how far a key's SRTCP indices have been reserved. It holds nothing of the key,
// and a Store keeps it as it is.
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
	Spec   SessionSpec `json:"Spec"`
	Worker int         `json:"Worker"`
	// Upstream is a non-controlling session's side towards its controlling function.
	Upstream Placement `json:"Upstream"`
}

// A LegRecord is a leg as signalling has left it.
type LegRecord struct {
	Spec LegSpec `json:"Spec"`
	// Sides is indexed by Peer.
	Sides [peers]Placement `json:"Sides"`
	// Reference is the leg's temporary identifier, as in Leg.
	Reference uint32 `json:"Reference"`
}

// A Placement is a side's local media endpoint, and whether that is its worker's
// shared one. It is zero for a side that a leg does not have.
type Placement struct {
	Local  netip.AddrPort `json:"Local"`
	Shared bool           `json:"Shared"`
}

// What packets and timers change is recorded by the workers, so these types are theirs.
type (
	// Activity is how a session's call stands: its Conversations, whether it is HeldOnUnicast,
	// its Floor and its Latches.
	Activity = worker.Activity
	// A ConversationRecord is a conversation that has a subchannel: its bearer's TMGI, the
	// subchannel's multicast Group, and its Listeners, which a Store keeps as they are.
	ConversationRecord = worker.ConversationRecord
	// A LatchRecord is where the Peer of a Leg has turned out to be, once Latched.
	LatchRecord = worker.LatchRecord
)

func placementOf(side worker.SideStatus) Placement { return Placement{side.Local.Media, side.Shared} }
