package api

import (
	"net/http"
	"time"

	"mbmsgw/gateway"
	"mbmsgw/internal/config/shape"
	"mbmsgw/internal/floor"
)

// Settings come back as they were given: what is left out has its default.

type policyView struct {
	Talker             string `json:"talker,omitzero"`
	RemotelyInitiated  bool   `json:"remotely_initiated,omitzero"`
	Urgency            string `json:"urgency"`
	System             bool   `json:"system,omitzero"`
	Temporary          bool   `json:"temporary,omitzero"`
	AudioCutIn         bool   `json:"audio_cut_in,omitzero"`
	MaxTalkers         int    `json:"max_talkers,omitzero"`
	QueueDepth         int    `json:"queue_depth,omitzero"`
	DefaultPriority    uint8  `json:"default_priority,omitzero"`
	PreemptivePriority uint8  `json:"preemptive_priority,omitzero"`
	Initialising       bool   `json:"initialising,omitzero"`
	Acknowledge        bool   `json:"acknowledge,omitzero"`
}

func viewPolicy(p gateway.FloorPolicy) policyView {
	return policyView{
		p.Talker, p.RemotelyInitiated, shape.Urgencies[p.Urgency], p.System, p.Temporary, p.AudioCutIn,
		p.MaxTalkers, p.QueueDepth, p.DefaultPriority, p.PreemptivePriority, p.Initialising, p.Acknowledge,
	}
}

type durationView time.Duration

func (d durationView) MarshalText() ([]byte, error) { return []byte(time.Duration(d).String()), nil }

type timersView struct {
	T1  durationView `json:"t1,omitzero"`
	T2  durationView `json:"t2,omitzero"`
	T3  durationView `json:"t3,omitzero"`
	T4  durationView `json:"t4,omitzero"`
	T7  durationView `json:"t7,omitzero"`
	T8  durationView `json:"t8,omitzero"`
	T11 durationView `json:"t11,omitzero"`
	T12 durationView `json:"t12,omitzero"`
	T20 durationView `json:"t20,omitzero"`
	C7  int          `json:"c7,omitzero"`
	C20 int          `json:"c20,omitzero"`
}

func viewTimers(t gateway.FloorTimers) timersView {
	type d = durationView
	return timersView{d(t.T1), d(t.T2), d(t.T3), d(t.T4), d(t.T7), d(t.T8), d(t.T11), d(t.T12), d(t.T20), t.C7, t.C20}
}

type statusView struct {
	State    string      `json:"state"`
	Inactive bool        `json:"inactive"`
	Talkers  []claimView `json:"talkers"`
	Queue    []claimView `json:"queue"`
}

type claimView struct {
	User     string `json:"user,omitzero"`
	Priority uint8  `json:"priority"`
	Urgency  string `json:"urgency"`
}

func viewStatus(s gateway.FloorStatus) *statusView {
	claim := func(c floor.Claim) claimView { return claimView{c.User, c.Priority, shape.Urgencies[c.Urgency]} }
	return &statusView{s.State.String(), s.Inactive, viewAll(s.Talkers, claim), viewAll(s.Queue, claim)}
}

// memberView is the part of a leg that our own floor control has.
type memberView struct {
	Queueing        bool         `json:"queueing"`
	MaxPriority     uint8        `json:"max_priority,omitzero"`
	Privacy         bool         `json:"privacy,omitzero"`
	FunctionalAlias string       `json:"functional_alias,omitzero"`
	ParticipantType string       `json:"participant_type,omitzero"`
	SoleTalker      bool         `json:"sole_talker,omitzero"`
	CancelsOthers   bool         `json:"cancels_others,omitzero"`
	NonControlling  bool         `json:"non_controlling,omitzero"`
	Hears           string       `json:"hears"`
	Reference       uint32       `json:"reference"`
	Location        locationView `json:"location,omitzero"`
}

type locationView struct {
	Type      uint8  `json:"type"`
	PLMN      string `json:"plmn,omitzero"`
	Code      uint32 `json:"code,omitzero"`
	Latitude  uint32 `json:"latitude,omitzero"`
	Longitude uint32 `json:"longitude,omitzero"`
}

func viewMember(l gateway.Leg) *memberView {
	o, at := l.Floor, l.Location
	location := locationView{uint8(at.Type), "", at.Code, at.Latitude, at.Longitude}
	if at.PLMN != (gateway.Location{}).PLMN {
		location.PLMN = at.PLMN.String()
	}
	return &memberView{
		o.Queueing, o.MaxPriority, o.Privacy, o.FunctionalAlias, o.ParticipantType, o.SoleTalker, o.CancelsOthers, o.NonControlling,
		shape.Hearings[o.Hears], l.Reference, location,
	}
}

func (h *handler) putFloorRequest(r *http.Request) (answer, error) {
	request, err := readJSON(r, shape.FloorRequest)
	if err != nil {
		return answer{}, err
	}
	return noContent, h.Gateway.RequestFloor(r.PathValue("id"), r.PathValue("leg"), request)
}
