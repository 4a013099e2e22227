package schema

import (
	"net/netip"

	"mbmsgw/gateway"
	"mbmsgw/internal/config/strict"
	"mbmsgw/mbms"
)

// The names of a session's options, indexed by their values.
var (
	roles = []string{gateway.RoleParticipating: "participating", gateway.RoleControlling: "controlling", gateway.RoleNonControlling: "non-controlling"}
	calls = []string{
		gateway.GroupCall: "group", gateway.PrivateCall: "private", gateway.AmbientListeningCall: "ambient_listening", gateway.BroadcastCall: "broadcast",
	}
	dualFloors = []string{gateway.NoDualFloor: "off", gateway.DualFloorHeardByAll: "heard_by_all", gateway.DualFloorHeardBySome: "heard_by_some"}
)

// A Session is one call. gateway.SessionSpec and gateway.Session explain the fields.
type Session struct {
	ID    string `json:"id" readonly:"true"`
	Role  string `json:"role" choices:"roles"`
	Group string `json:"group,omitempty"`
	// Bearers pins the session to bearers, each given by its TMGI or its name.
	Bearers       []string       `json:"bearers,omitempty" items:"MaxBearers" format:"pin"`
	Emergency     bool           `json:"emergency,omitzero"`
	MuSiK         *Key           `json:"-" key:"musik"`
	MuSiKID       mbms.KeyID     `json:"musik_id,omitzero" readonly:"true"`
	Call          string         `json:"call" choices:"calls"`
	DualFloor     string         `json:"dual_floor" choices:"dualFloors"`
	Worker        int            `json:"worker" readonly:"true"`
	Legs          int            `json:"legs" readonly:"true"`
	HeldOnUnicast bool           `json:"held_on_unicast" readonly:"true"`
	Conversations []Conversation `json:"conversations" readonly:"true"`

	// The remaining fields are for the roles in which the gateway runs floor control itself.
	Floor       FloorPolicy  `json:"floor,omitzero"`
	Timers      FloorTimers  `json:"timers,omitzero"`
	FloorStatus *FloorStatus `json:"floor_status,omitzero" readonly:"true"`
	Controlling Side         `json:"controlling,omitzero"`
	Local       SessionLocal `json:"local,omitzero" readonly:"true"`
}

// ReadOrder implements strict.Orderer.
func (Session) ReadOrder() []string {
	return []string{"bearers", "group", "emergency", "call", "dual_floor", "role", "floor", "timers", "controlling"}
}

// SessionLocal has the gateway's endpoints towards a non-controlling session's controlling function.
type SessionLocal struct {
	Controlling Side `json:"controlling,omitzero"`
}

// A Conversation is a session's use of a subchannel on one bearer.
type Conversation struct {
	TMGI       mbms.TMGI  `json:"tmgi"`
	State      string     `json:"state" choices:"conversationStates"`
	Subchannel Subchannel `json:"subchannel"`
	Listeners  int        `json:"listeners"`
}

// A Subchannel is the multicast endpoints that carry a conversation.
type Subchannel struct {
	Media netip.AddrPort `json:"media"`
	Floor netip.AddrPort `json:"floor"`
}

// ReadSession reads a session, without its id and legs.
func ReadSession(v strict.Value) gateway.SessionSpec { return read[Session](v).Spec() }

// Spec returns the session's settings as the gateway takes them.
func (s Session) Spec() gateway.SessionSpec {
	tmgis, names := splitPins(s.Bearers)
	return gateway.SessionSpec{
		Role:               choice[gateway.Role](roles, s.Role),
		Group:              s.Group,
		Bearers:            tmgis,
		BearerNames:        names,
		Emergency:          s.Emergency,
		MuSiK:              s.MuSiK.spec(),
		Call:               choice[gateway.Call](calls, s.Call),
		DualFloor:          choice[gateway.DualFloor](dualFloors, s.DualFloor),
		Floor:              s.Floor.spec(),
		FloorTimers:        s.Timers.spec(),
		Controlling:        s.Controlling.Endpoints(),
		ControllingKeys:    s.Controlling.keys(),
		ControllingOptions: s.Controlling.options(),
	}
}

// SessionOf is the inverse of Session.Spec.
func SessionOf(spec gateway.SessionSpec) Session {
	return Session{
		Role:        roles[spec.Role],
		Group:       spec.Group,
		Bearers:     joinPins(spec.Bearers, spec.BearerNames),
		Emergency:   spec.Emergency,
		MuSiK:       keyOf(spec.MuSiK),
		MuSiKID:     spec.MuSiK.ID,
		Call:        calls[spec.Call],
		DualFloor:   dualFloors[spec.DualFloor],
		Floor:       floorPolicyOf(spec.Floor),
		Timers:      floorTimersOf(spec.FloorTimers),
		Controlling: sideOf(spec.Controlling, spec.ControllingKeys, spec.ControllingOptions),
	}
}

// ShowSession returns a session with its present state, as the API answers with it.
func ShowSession(state gateway.Session) Session {
	s := SessionOf(state.SessionSpec)
	s.ID, s.Worker, s.Legs, s.HeldOnUnicast = state.ID, state.Worker, state.Legs, state.HeldOnUnicast
	s.Conversations = ShowAll(state.Conversations, showConversation)
	s.Local.Controlling = localSide(state.LocalControlling)
	if state.Role == gateway.RoleParticipating {
		s.Floor = FloorPolicy{}
	} else {
		s.FloorStatus = showFloorStatus(state.FloorStatus)
	}
	return s
}

func showConversation(c gateway.Conversation) Conversation {
	return Conversation{
		TMGI: c.TMGI, State: c.State.String(), Listeners: c.Listeners,
		Subchannel: Subchannel{Media: c.Subchannel.Media(), Floor: c.Subchannel.Floor()},
	}
}
