package schema

import (
	"cmp"

	"mbmsgw/gateway"
	"mbmsgw/internal/config/strict"
	"mbmsgw/internal/floor"
	"mbmsgw/mbms"
)

// The values of Leg.Delivery.
const byUnicast, byBearer = "unicast", "bearer"

// hearings has the names of LegFloor.Hears, indexed by their values.
var hearings = []string{floor.Both: "both", floor.Overriding: "overriding", floor.Overridden: "overridden"}

// A Leg is one client's part in a session. gateway.LegSpec and gateway.Leg explain the fields.
type Leg struct {
	ID              string    `json:"id" readonly:"true"`
	User            string    `json:"user" required:"the client's URI, as in sip:alice@example.org"`
	PublicIdentity  string    `json:"public_identity,omitzero"`
	SessionIdentity string    `json:"session_identity,omitzero"`
	Controlling     Side      `json:"controlling,omitzero"`
	Client          Side      `json:"client,omitzero"`
	Local           LegLocal  `json:"local" readonly:"true"`
	Dialect         string    `json:"dialect,omitzero" choices:"dialects"`
	AlwaysListening bool      `json:"always_listening"`
	ReceiveOnly     bool      `json:"receive_only"`
	UnicastOnly     bool      `json:"unicast_only"`
	Delivery        string    `json:"delivery" readonly:"true" choices:"deliveries"`
	Bearer          mbms.TMGI `json:"bearer,omitzero" readonly:"true"`
	WhyUnicast      string    `json:"why_unicast,omitempty" readonly:"true" choices:"reasons"`
	FloorOnUnicast  bool      `json:"floor_on_unicast,omitzero" readonly:"true"`
	// LegFloor is nil in an answer unless the gateway itself runs the leg's floor control.
	*LegFloor
	ImplicitRequest bool `json:"-" key:"implicit_request"`
}

// LegLocal has the gateway's own endpoints on the two sides of a leg.
type LegLocal struct {
	Controlling Side `json:"controlling,omitzero"`
	Client      Side `json:"client,omitzero"`
}

// LegFloor has the keys of a leg that concern the gateway's own floor control.
type LegFloor struct {
	Queueing        bool     `json:"queueing"`
	MaxPriority     uint8    `json:"max_priority,omitzero"`
	Privacy         bool     `json:"privacy,omitzero"`
	FunctionalAlias string   `json:"functional_alias,omitzero"`
	ParticipantType string   `json:"participant_type,omitzero"`
	SoleTalker      bool     `json:"sole_talker,omitzero"`
	CancelsOthers   bool     `json:"cancels_others,omitzero"`
	NonControlling  bool     `json:"non_controlling,omitzero"`
	Hears           string   `json:"hears" choices:"hearings"`
	Reference       uint32   `json:"reference" readonly:"true"`
	Location        Location `json:"location,omitzero" readonly:"true"`
}

// A Location is where a client last said that it is, coded as in TS 24.380 clause 8.2.3.21.
type Location struct {
	Type      uint8  `json:"type"`
	PLMN      string `json:"plmn,omitzero"`
	Code      uint32 `json:"code,omitzero"`
	Latitude  uint32 `json:"latitude,omitzero"`
	Longitude uint32 `json:"longitude,omitzero"`
}

// Check implements strict.Checker. It leaves the dialect to the gateway if none is given.
func (l *Leg) Check(v strict.Value) {
	if !v.Get("dialect").Present() {
		l.Dialect = ""
	}
}

// ReadLeg reads a leg, without its id.
func ReadLeg(v strict.Value) gateway.LegSpec { return read[Leg](v).Spec() }

// Spec returns the leg's settings as the gateway takes them.
func (l Leg) Spec() gateway.LegSpec {
	f := cmp.Or(l.LegFloor, &LegFloor{})
	return gateway.LegSpec{
		User:            l.User,
		PublicIdentity:  l.PublicIdentity,
		SessionIdentity: l.SessionIdentity,
		Controlling:     l.Controlling.Endpoints(),
		Client:          l.Client.Endpoints(),
		Keys:            [...]gateway.SideKeys{gateway.Controlling: l.Controlling.keys(), gateway.Client: l.Client.keys()},
		Options:         [...]gateway.SideOptions{gateway.Controlling: l.Controlling.options(), gateway.Client: l.Client.options()},
		Dialect:         dialectNamed(l.Dialect),
		AlwaysListening: l.AlwaysListening,
		ReceiveOnly:     l.ReceiveOnly,
		UnicastOnly:     l.UnicastOnly,
		ImplicitRequest: l.ImplicitRequest,
		Floor: gateway.FloorOptions{
			Queueing:        f.Queueing,
			MaxPriority:     f.MaxPriority,
			Privacy:         f.Privacy,
			FunctionalAlias: f.FunctionalAlias,
			ParticipantType: f.ParticipantType,
			SoleTalker:      f.SoleTalker,
			CancelsOthers:   f.CancelsOthers,
			NonControlling:  f.NonControlling,
			Hears:           choice[floor.Hearing](hearings, f.Hears),
		},
	}
}

// LegOf is the inverse of Leg.Spec.
func LegOf(spec gateway.LegSpec) Leg {
	return Leg{
		User:            spec.User,
		PublicIdentity:  spec.PublicIdentity,
		SessionIdentity: spec.SessionIdentity,
		Controlling:     sideOf(spec.Controlling, spec.Keys[gateway.Controlling], spec.Options[gateway.Controlling]),
		Client:          sideOf(spec.Client, spec.Keys[gateway.Client], spec.Options[gateway.Client]),
		Dialect:         nameOfDialect(spec.Dialect),
		AlwaysListening: spec.AlwaysListening,
		ReceiveOnly:     spec.ReceiveOnly,
		UnicastOnly:     spec.UnicastOnly,
		ImplicitRequest: spec.ImplicitRequest,
		LegFloor: &LegFloor{
			Queueing:        spec.Floor.Queueing,
			MaxPriority:     spec.Floor.MaxPriority,
			Privacy:         spec.Floor.Privacy,
			FunctionalAlias: spec.Floor.FunctionalAlias,
			ParticipantType: spec.Floor.ParticipantType,
			SoleTalker:      spec.Floor.SoleTalker,
			CancelsOthers:   spec.Floor.CancelsOthers,
			NonControlling:  spec.Floor.NonControlling,
			Hears:           hearings[spec.Floor.Hears],
		},
	}
}

// ShowLeg returns a leg with its present state, as the API answers with it.
func ShowLeg(state gateway.Leg) Leg {
	l := LegOf(state.LegSpec)
	l.ID, l.Dialect = state.ID, cmp.Or(l.Dialect, dialects[0])
	l.Local = LegLocal{Controlling: localSide(state.LocalControlling), Client: localSide(state.LocalClient)}
	l.Delivery, l.Bearer, l.WhyUnicast, l.FloorOnUnicast = byUnicast, state.Listening, state.WhyUnicast.String(), state.FloorOnUnicast
	if state.Listening.IsValid() {
		l.Delivery = byBearer
	}
	// A leg has a controlling side only if another server runs its floor control.
	if state.LocalControlling.Media.IsValid() {
		l.LegFloor = nil
	} else {
		l.Reference, l.Location = state.Reference, showLocation(state.Location)
	}
	return l
}

func showLocation(at gateway.Location) Location {
	location := Location{Type: uint8(at.Type), Code: at.Code, Latitude: at.Latitude, Longitude: at.Longitude}
	if at.PLMN != (gateway.Location{}).PLMN {
		location.PLMN = at.PLMN.String()
	}
	return location
}
