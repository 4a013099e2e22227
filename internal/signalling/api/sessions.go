package api

import (
	"net/http"

	"mbmsgw/internal/config/schema"
)

func (h *handler) listSessions(r *http.Request) (answer, error) {
	page, err := readPage(r)
	if err != nil {
		return answer{}, err
	}
	sessions, more, err := h.Gateway.Sessions(page)
	body := schema.SessionPage{Sessions: schema.ShowAll(sessions, schema.ShowSession)}
	if more {
		body.Next = sessions[len(sessions)-1].ID
	}
	return jsonAnswer(http.StatusOK, body), err
}

func (h *handler) getSession(r *http.Request) (answer, error) {
	s, err := h.Gateway.Session(r.PathValue("id"))
	return jsonAnswer(http.StatusOK, schema.ShowSession(s)), err
}

func (h *handler) putSession(r *http.Request) (answer, error) {
	spec, err := readJSON(r, schema.ReadSession)
	if err != nil {
		return answer{}, err
	}
	owner, err := h.choosePair(r, spec)
	if err != nil {
		return answer{}, err
	}
	if owner != nil {
		return redirect(r, owner.Contact, true), nil
	}
	s, created, err := h.Gateway.PutSession(r.PathValue("id"), spec)
	return putAnswer(created, schema.ShowSession(s)), err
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
