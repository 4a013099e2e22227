package gateway

import (
	"cmp"

	"mbmsgw/gateway/internal/worker"
	"mbmsgw/internal/floor"
	"mbmsgw/internal/wire"
	"mbmsgw/mbms"
	"mbmsgw/unicast"
)

// Role is the gateway's part in a session.
type Role uint8

// The roles. In the last two, floor control and the distribution of media are
// the gateway's own, and legs have only a client side.
const (
	RoleParticipating  Role = iota // between each client and a controlling function (clause 6.4)
	RoleControlling                // the floor control server (clause 6.3)
	RoleNonControlling             // between all its clients and one controlling function (clause 6.5)
)

// What those two roles are told, and what they tell.
type (
	// FloorPolicy is how a group shares its floor.
	FloorPolicy = floor.Policy
	// FloorTimers are the floor control server's timers and counters.
	FloorTimers = floor.Timers
	// FloorOptions are what was negotiated with a leg's client.
	FloorOptions = floor.Options
	// FloorRequest is a floor request that came by signalling.
	FloorRequest = floor.Implicit
	// FloorStatus is a floor as it stands.
	FloorStatus = floor.Status
	// FloorClaim is a request that has been granted or queued.
	FloorClaim = floor.Claim
	// Location is where a client has said that it is.
	Location = wire.Location
)

// Call is the kind of a call. Only group calls, broadcast ones among them, use
// bearers (clause 10.1).
type Call uint8

// The kinds of call.
const (
	GroupCall Call = iota
	PrivateCall
	AmbientListeningCall
	BroadcastCall
)

// DualFloor says who hears both talkers when one overrides another. A
// subchannel gives every listener the same, so with dual floor all floor control
// stays on unicast, and speech does too unless everybody is to hear both.
type DualFloor uint8

// The dual floor settings of a group.
const (
	NoDualFloor DualFloor = iota
	DualFloorHeardByAll
	DualFloorHeardBySome
)

// SessionSpec is what signalling says about a session.
type SessionSpec struct {
	// Group is the group's URI. A call without one is only relayed.
	Group string
	// Bearers pins the session to these bearers. Without it, they are chosen from
	// general purpose listening reports.
	Bearers []mbms.TMGI
	// BearerNames pins it to bearers whatever TMGIs they come to have. A named bearer
	// that is given in Bearers is moved here.
	BearerNames []string
	// Emergency lets it take a normal call's room on a bearer, as do the emergency
	// indication in floor control and Floor.Urgency.
	Emergency bool
	Call      Call
	DualFloor DualFloor

	// Permanent is for a session that its owner puts again at every start. It never
	// expires, is not refused for Limits, and changes to it do not wait for the store.
	Permanent bool
	// Transient is for one that is deleted with its last leg.
	Transient bool

	// Role may change between controlling and non-controlling while the call runs.
	Role  Role
	Floor FloorPolicy
	// FloorTimers that are zero are those of the gateway's Config.
	FloorTimers FloorTimers
	// Controlling is the endpoints of a non-controlling session's controlling function.
	Controlling     unicast.Endpoints
	ControllingKeys SideKeys `json:",omitzero"`
	// MuSiK protects floor control on bearers. Without it, that of legs with keys stays on unicast.
	MuSiK mbms.Key `json:",omitzero"`
}

// settings returns what the session's worker needs of the spec.
func (s SessionSpec) settings(cfg *Config) worker.SessionSettings {
	settings := worker.SessionSettings{
		Policy: s.policy(), TMGIs: s.Bearers, Names: s.BearerNames, MuSiK: cfg.wholeKey(s.MuSiK), OwnFloor: s.Role != RoleParticipating,
		Floor: floor.Settings{
			Policy: s.Floor, Timers: s.FloorTimers,
			Broadcast: s.Call == BroadcastCall, Ambient: s.Call == AmbientListeningCall, Override: s.DualFloor != NoDualFloor,
		},
	}
	if s.Role == RoleNonControlling {
		settings.Upstream = new(cfg.sideSettings(s.Controlling, s.ControllingKeys))
	}
	return settings
}

func (s SessionSpec) policy() mbms.Policy {
	return mbms.Policy{
		NoBearer:       s.Group == "" || s.Call == PrivateCall || s.Call == AmbientListeningCall || s.DualFloor == DualFloorHeardBySome,
		FloorOnUnicast: s.DualFloor != NoDualFloor,
		Pinned:         s.isPinned(),
		Talkers:        max(s.Floor.MaxTalkers, 1+min(int(s.DualFloor), 1)),
		Emergency:      s.Emergency || s.Floor.Urgency == floor.Emergency,
	}
}

func (s SessionSpec) isPinned() bool { return len(s.Bearers)+len(s.BearerNames) > 0 }

// Session is a session as it stands.
type Session struct {
	ID string
	SessionSpec
	Worker int
	Legs   int
	// HeldOnUnicast reports that MoveToUnicast is in force.
	HeldOnUnicast bool
	Conversations []Conversation
	// FloorStatus is the zero value in the participating role.
	FloorStatus FloorStatus
	// LocalControlling is where a non-controlling session's controlling function sends to.
	LocalControlling unicast.Endpoints
}

// Conversation is a conversation that holds a subchannel.
type Conversation struct {
	TMGI       mbms.TMGI
	State      mbms.State
	Subchannel mbms.Subchannel
	Listeners  int
}

// LegSpec is what signalling says about a leg.
type LegSpec struct {
	User string
	// PublicIdentity is the user's in SIP, if that is not User. SessionIdentity is the URI
	// by which its listening reports name the call (TS 24.379 clause 4.5).
	PublicIdentity, SessionIdentity string  `json:",omitempty"`
	Dialog                          *Dialog `json:",omitempty"`
	// The peers' endpoints; the zero value for one that is not known yet.
	Controlling, Client unicast.Endpoints
	// Keys are by Peer.
	Keys [peers]SideKeys `json:",omitzero"`
	// These are described at mbms.LegOptions.
	AlwaysListening, ReceiveOnly, UnicastOnly bool
	// Permanent is as in SessionSpec.
	Permanent bool

	// These are not for the participating role.
	Floor FloorOptions
	// ImplicitRequest asks for the floor, when the leg is created and only then.
	ImplicitRequest bool
}

// settings returns what the leg's worker needs of the spec.
func (s LegSpec) settings(cfg *Config) worker.LegSettings {
	return worker.LegSettings{
		Sides: [peers]worker.SideSettings{cfg.sideSettings(s.Controlling, s.Keys[Controlling]), cfg.sideSettings(s.Client, s.Keys[Client])},
		MBMS: mbms.LegOptions{
			Dialect:         cfg.dialectOf(cmp.Or(s.Controlling.Media, s.Controlling.Floor).Addr()),
			AlwaysListening: s.AlwaysListening, ReceiveOnly: s.ReceiveOnly, UnicastOnly: s.UnicastOnly,
		},
		Floor: s.Floor, ImplicitRequest: s.ImplicitRequest,
	}
}

// Leg is a leg as it stands.
type Leg struct {
	ID string
	// Session is its session's id, and Group that session's.
	Session, Group string
	LegSpec
	// Where the peers send to, and where we send from.
	LocalControlling, LocalClient unicast.Endpoints
	// Listening is the bearer that serves the leg; the zero value on unicast.
	Listening  mbms.TMGI
	WhyUnicast mbms.Reason
	// FloorOnUnicast says that its floor control stays there for want of the session's MuSiK.
	FloorOnUnicast bool
	// Reference is the temporary identifier that stands for the leg in Track Info.
	Reference uint32
	Location  Location
}

// A Page selects part of a list that is sorted by id.
type Page struct {
	After string // the last id of the page before
	Limit int    // at most MaxPage, which is also the default
}

// MaxPage is the longest page of a list.
const MaxPage = 1000

// bounds returns the page's place in a list, given where Page.After is or
// would be.
func (p Page) bounds(length, at int, found bool) (from, to int) {
	if found {
		at++
	}
	if p.Limit < 1 || p.Limit > MaxPage {
		p.Limit = MaxPage
	}
	return at, min(at+p.Limit, length)
}
