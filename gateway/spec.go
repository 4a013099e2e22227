package gateway

import (
	"cmp"
	"net/netip"

	"mbmsgw/gateway/internal/worker"
	"mbmsgw/internal/floor"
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

// SessionSpec is what signalling says about a session. The tags are the names in the stored state.
type SessionSpec struct {
	// Group is the group's URI. A call without one is only relayed.
	Group string `json:"Group"`
	// Bearers pins the session to these bearers. If the session is not pinned, its bearers are
	// chosen from general purpose listening reports.
	Bearers []mbms.TMGI `json:"Bearers"`
	// BearerNames pins the session to bearers whatever TMGIs they come to have. A named bearer
	// that is given in Bearers is moved here.
	BearerNames []string `json:"BearerNames"`
	// Emergency lets the session take a normal call's room on a bearer. So do the emergency
	// indication in floor control, and Floor.Urgency.
	Emergency bool      `json:"Emergency"`
	Call      Call      `json:"Call"`
	DualFloor DualFloor `json:"DualFloor"`

	// Permanent is for a session that its owner creates again at every start. Such a session
	// never expires, is not refused for Limits, and changes to it do not wait for the store.
	Permanent bool `json:"Permanent"`
	// Transient is for a session that is deleted with its last leg.
	Transient bool `json:"Transient"`

	// Role may change between controlling and non-controlling while the call runs.
	Role  Role        `json:"Role"`
	Floor FloorPolicy `json:"Floor"`
	// FloorTimers that are zero are those of the gateway's Config.
	FloorTimers FloorTimers `json:"FloorTimers"`
	// Controlling is the endpoints of a non-controlling session's controlling function, and
	// ControllingKeys protect the floor control that is exchanged with that function.
	Controlling     unicast.Endpoints `json:"Controlling"`
	ControllingKeys SideKeys          `json:"ControllingKeys,omitzero"`
	// ControllingOptions are the rest of what is known of that function.
	ControllingOptions SideOptions `json:"ControllingOptions,omitzero"`
	// MuSiK is the multicast signalling key, which protects floor control on bearers. Without
	// it, the floor control of legs that have keys stays on unicast.
	MuSiK mbms.Key `json:"MuSiK,omitzero"`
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
		settings.Upstream = new(cfg.sideSettings(s.Controlling, s.ControllingKeys, s.ControllingOptions))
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
	// Worker is the number of the worker that moves its packets.
	Worker int
	Legs   int
	// HeldOnUnicast reports that MoveToUnicast is keeping the session off its bearers.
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

// SideOptions are what signalling says about a peer, besides its endpoints and keys.
type SideOptions struct {
	// LatchFrom, if set, makes the side latch, and has the only senders that can latch it.
	LatchFrom netip.Prefix `json:"LatchFrom,omitzero"`
	// Relatch lets another sender latch the side, once. It is not kept.
	Relatch bool `json:"-"`
	// FloorSSRC, if set, is the SSRC of the floor control messages that the gateway itself makes
	// for the peer. It is the peer's mc_floor_ssrc (TS 24.380 clause 12.1.2).
	FloorSSRC uint32 `json:"FloorSSRC,omitzero"`
}

// LegSpec is what signalling says about a leg. The gateway keeps and stores it whole, and the
// tags are the names in the stored state.
type LegSpec struct {
	// User is the user's MCPTT ID, which is a URI.
	User string `json:"User"`
	// PublicIdentity is the user's identity in SIP, if that is not User.
	PublicIdentity string `json:"PublicIdentity,omitempty"`
	// SessionIdentity is the URI by which the client's listening reports name the call
	// (TS 24.379 clause 4.5).
	SessionIdentity string  `json:"SessionIdentity,omitempty"`
	Dialog          *Dialog `json:"Dialog,omitempty"`
	// Controlling and Client are the peers' endpoints. The zero value means "not known yet".
	Controlling unicast.Endpoints `json:"Controlling"`
	Client      unicast.Endpoints `json:"Client"`
	// Keys and Options are indexed by Peer.
	Keys    [peers]SideKeys    `json:"Keys,omitzero"`
	Options [peers]SideOptions `json:"Options,omitzero"`
	// Dialect is that of the client. The default is Config.ClientDialect.
	Dialect mbms.ClientDialect `json:"Dialect,omitzero"`
	// These three are described at [mbms.LegOptions].
	AlwaysListening bool `json:"AlwaysListening"`
	ReceiveOnly     bool `json:"ReceiveOnly"`
	UnicastOnly     bool `json:"UnicastOnly"`
	// Permanent is for a leg that its owner creates again at every start, as in SessionSpec.
	Permanent bool `json:"Permanent"`

	// Floor is refused in the participating role.
	Floor FloorOptions `json:"Floor"`
	// ImplicitRequest asks for the floor when the leg is created, and only then. It is refused
	// in the participating role.
	ImplicitRequest bool `json:"ImplicitRequest"`
}

// settings returns what the leg's worker needs of the spec.
func (s LegSpec) settings(cfg *Config) worker.LegSettings {
	return worker.LegSettings{
		Sides: [peers]worker.SideSettings{
			cfg.sideSettings(s.Controlling, s.Keys[Controlling], s.Options[Controlling]), cfg.sideSettings(s.Client, s.Keys[Client], s.Options[Client]),
		},
		MBMS: mbms.LegOptions{
			Dialect:         cfg.dialectOf(cmp.Or(s.Controlling.Media, s.Controlling.Floor).Addr()),
			Client:          s.Dialect,
			AlwaysListening: s.AlwaysListening, ReceiveOnly: s.ReceiveOnly, UnicastOnly: s.UnicastOnly,
		},
		Floor: s.Floor, ImplicitRequest: s.ImplicitRequest,
	}
}

// Leg is a leg as it stands.
type Leg struct {
	ID string
	// Session is the id of the leg's session, and Group is that session's group.
	Session, Group string
	LegSpec
	// LocalControlling and LocalClient are where the peers send to, and the gateway sends from.
	// Their addresses are the advertised ones, if the Config has any.
	LocalControlling, LocalClient unicast.Endpoints
	// ClientSharesPorts says that LocalClient would change if the client's side were to latch.
	ClientSharesPorts bool
	// Listening is the bearer that serves the leg. On unicast it is zero, and WhyUnicast says why.
	Listening  mbms.TMGI
	WhyUnicast mbms.Reason
	// FloorOnUnicast says that the leg's floor control stays on unicast, since its client lacks the session's MuSiK.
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

// bounds returns the indices of the page in a list, given where Page.After is or would be.
func (p Page) bounds(length, at int, found bool) (from, to int) {
	if found {
		at++
	}
	if p.Limit < 1 || p.Limit > MaxPage {
		p.Limit = MaxPage
	}
	return at, min(at+p.Limit, length)
}
