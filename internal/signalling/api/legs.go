package api

import (
	"net/http"

	"mbmsgw/internal/config/schema"
)

func (h *handler) listLegs(r *http.Request) (answer, error) {
	page, err := readPage(r)
	if err != nil {
		return answer{}, err
	}
	legs, more, err := h.Gateway.Legs(r.PathValue("id"), page)
	body := schema.LegPage{Legs: schema.ShowAll(legs, schema.ShowLeg)}
	if more {
		body.Next = legs[len(legs)-1].ID
	}
	return jsonAnswer(http.StatusOK, body), err
}

func (h *handler) getLeg(r *http.Request) (answer, error) {
	l, err := h.Gateway.Leg(r.PathValue("id"), r.PathValue("leg"))
	return jsonAnswer(http.StatusOK, schema.ShowLeg(l)), err
}

func (h *handler) putLeg(r *http.Request) (answer, error) {
	spec, err := readJSON(r, schema.ReadLeg)
	if err != nil {
		return answer{}, err
	}
	l, created, err := h.Gateway.PutLeg(r.PathValue("id"), r.PathValue("leg"), spec)
	return putAnswer(created, schema.ShowLeg(l)), err
}

func (h *handler) deleteLeg(r *http.Request) (answer, error) {
	return noContent, h.Gateway.DeleteLeg(r.PathValue("id"), r.PathValue("leg"))
}

func (h *handler) putFloorRequest(r *http.Request) (answer, error) {
	request, err := readJSON(r, schema.ReadFloorRequest)
	if err != nil {
		return answer{}, err
	}
	return noContent, h.Gateway.RequestFloor(r.PathValue("id"), r.PathValue("leg"), request)
}
