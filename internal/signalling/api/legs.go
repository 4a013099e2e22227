package api

import (
	"net/http"
	"net/netip"

	"mbmsgw/gateway"
	"mbmsgw/internal/config/shape"
	"mbmsgw/mbms"
)

type legView struct {
	ID              string `json:"id"`
	User            string `json:"user"`
	PublicIdentity  string `json:"public_identity,omitzero"`
	SessionIdentity string `json:"session_identity,omitzero"`
	sidesView
	Local           sidesView `json:"local"`
	AlwaysListening bool      `json:"always_listening"`
	ReceiveOnly     bool      `json:"receive_only"`
	UnicastOnly     bool      `json:"unicast_only"`
	Delivery        string    `json:"delivery"`
	Bearer          mbms.TMGI `json:"bearer,omitzero"`
	WhyUnicast      string    `json:"why_unicast,omitempty"`
	FloorOnUnicast  bool      `json:"floor_on_unicast,omitzero"`
	*memberView
}

type sidesView struct {
	Controlling sideView `json:"controlling,omitzero"`
	Client      sideView `json:"client,omitzero"`
}

type sideView struct {
	Media     netip.AddrPort `json:"media,omitzero"`
	RTCP      netip.AddrPort `json:"rtcp,omitzero"`
	Floor     netip.AddrPort `json:"floor,omitzero"`
	Latch     bool           `json:"latch,omitzero"`
	KeyID     mbms.KeyID     `json:"key_id,omitzero"`
	NextKeyID mbms.KeyID     `json:"next_key_id,omitzero"`
}

type legPage struct {
	Legs []legView `json:"legs"`
	Next string    `json:"next,omitempty"`
}

func viewLeg(l gateway.Leg) legView {
	view := legView{
		ID: l.ID, User: l.User, PublicIdentity: l.PublicIdentity, SessionIdentity: l.SessionIdentity,
		sidesView:       sidesView{viewSide(l.Controlling, l.Keys[gateway.Controlling]), viewSide(l.Client, l.Keys[gateway.Client])},
		Local:           sidesView{viewLocal(l.LocalControlling), viewLocal(l.LocalClient)},
		AlwaysListening: l.AlwaysListening, ReceiveOnly: l.ReceiveOnly, UnicastOnly: l.UnicastOnly,
		Delivery: "unicast", Bearer: l.Listening, WhyUnicast: l.WhyUnicast.String(), FloorOnUnicast: l.FloorOnUnicast,
	}
	if l.Listening.IsValid() {
		view.Delivery = "bearer"
	}
	if !l.LocalControlling.Media.IsValid() { // the floor is our own
		view.memberView = viewMember(l)
	}
	return view
}

func (h *handler) listLegs(r *http.Request) (answer, error) {
	page, err := readPage(r)
	if err != nil {
		return answer{}, err
	}
	legs, more, err := h.Gateway.Legs(r.PathValue("id"), page)
	body := legPage{Legs: viewAll(legs, viewLeg)}
	if more {
		body.Next = legs[len(legs)-1].ID
	}
	return jsonAnswer(http.StatusOK, body), err
}

func (h *handler) getLeg(r *http.Request) (answer, error) {
	l, err := h.Gateway.Leg(r.PathValue("id"), r.PathValue("leg"))
	return jsonAnswer(http.StatusOK, viewLeg(l)), err
}

func (h *handler) putLeg(r *http.Request) (answer, error) {
	spec, err := readJSON(r, shape.Leg)
	if err != nil {
		return answer{}, err
	}
	l, created, err := h.Gateway.PutLeg(r.PathValue("id"), r.PathValue("leg"), spec)
	return putAnswer(created, viewLeg(l)), err
}

func (h *handler) deleteLeg(r *http.Request) (answer, error) {
	return noContent, h.Gateway.DeleteLeg(r.PathValue("id"), r.PathValue("leg"))
}
