package api

import (
	"net/http"
	"net/netip"

	"mbmsgw/gateway"
	"mbmsgw/internal/config/shape"
	"mbmsgw/mbms"
)

type sessionView struct {
	ID            string             `json:"id"`
	Role          string             `json:"role"`
	Group         string             `json:"group,omitempty"`
	Bearers       []string           `json:"bearers,omitempty"`
	Emergency     bool               `json:"emergency,omitzero"`
	MuSiK         mbms.KeyID         `json:"musik_id,omitzero"`
	Call          string             `json:"call"`
	DualFloor     string             `json:"dual_floor"`
	Worker        int                `json:"worker"`
	Legs          int                `json:"legs"`
	HeldOnUnicast bool               `json:"held_on_unicast"`
	Conversations []conversationView `json:"conversations"`

	// These are for the roles whose floor control is our own.
	Floor       policyView  `json:"floor,omitzero"`
	Timers      timersView  `json:"timers,omitzero"`
	FloorStatus *statusView `json:"floor_status,omitzero"`
	Controlling sideView    `json:"controlling,omitzero"`
	Local       sidesView   `json:"local,omitzero"`
}

type conversationView struct {
	TMGI       mbms.TMGI      `json:"tmgi"`
	State      string         `json:"state"`
	Subchannel subchannelView `json:"subchannel"`
	Listeners  int            `json:"listeners"`
}

type subchannelView struct {
	Media netip.AddrPort `json:"media"`
	Floor netip.AddrPort `json:"floor"`
}

type sessionPage struct {
	Sessions []sessionView `json:"sessions"`
	Next     string        `json:"next,omitempty"`
}

func viewSession(s gateway.Session) sessionView {
	view := sessionView{
		ID: s.ID, Role: shape.Roles[s.Role], Group: s.Group, Bearers: append(viewAll(s.Bearers, mbms.TMGI.String), s.BearerNames...), Emergency: s.Emergency, MuSiK: s.MuSiK.ID,
		Call: shape.Calls[s.Call], DualFloor: shape.DualFloors[s.DualFloor],
		Worker: s.Worker, Legs: s.Legs, HeldOnUnicast: s.HeldOnUnicast,
		Conversations: viewAll(s.Conversations, viewConversation),
		Timers:        viewTimers(s.FloorTimers), Controlling: viewSide(s.Controlling, s.ControllingKeys), Local: sidesView{Controlling: viewLocal(s.LocalControlling)},
	}
	if s.Role != gateway.RoleParticipating {
		view.Floor, view.FloorStatus = viewPolicy(s.Floor), viewStatus(s.FloorStatus)
	}
	return view
}

func viewConversation(c gateway.Conversation) conversationView {
	return conversationView{c.TMGI, c.State.String(), subchannelView{c.Subchannel.Media(), c.Subchannel.Floor()}, c.Listeners}
}

func (h *handler) listSessions(r *http.Request) (answer, error) {
	page, err := readPage(r)
	if err != nil {
		return answer{}, err
	}
	sessions, more, err := h.Gateway.Sessions(page)
	body := sessionPage{Sessions: viewAll(sessions, viewSession)}
	if more {
		body.Next = sessions[len(sessions)-1].ID
	}
	return jsonAnswer(http.StatusOK, body), err
}

func (h *handler) getSession(r *http.Request) (answer, error) {
	s, err := h.Gateway.Session(r.PathValue("id"))
	return jsonAnswer(http.StatusOK, viewSession(s)), err
}

func (h *handler) putSession(r *http.Request) (answer, error) {
	spec, err := readJSON(r, shape.Session)
	if err != nil {
		return answer{}, err
	}
	if owner, err := h.place(r, spec); err != nil {
		return answer{}, err
	} else if owner != nil {
		return redirect(r, owner.Contact, true), nil
	}
	s, created, err := h.Gateway.PutSession(r.PathValue("id"), spec)
	return putAnswer(created, viewSession(s)), err
}

func (h *handler) deleteSession(r *http.Request) (answer, error) {
	return noContent, h.Gateway.DeleteSession(r.PathValue("id"))
}

func (h *handler) putUnicast(r *http.Request) (answer, error) {
	if err := readNothing(r); err != nil {
		return answer{}, err
	}
	return noContent, h.Gateway.MoveToUnicast(r.PathValue("id"))
}

func (h *handler) deleteUnicast(r *http.Request) (answer, error) {
	return noContent, h.Gateway.AllowBearers(r.PathValue("id"))
}
