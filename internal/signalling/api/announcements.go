package api

import (
	"net/http"

	"mbmsgw/internal/config/schema"
	"mbmsgw/internal/config/strict"
)

var errNoSIP = refuse(http.StatusNotFound, "", "this gateway announces nothing: add the section sip to its configuration")

func (h *handler) getAnnouncement(r *http.Request) (answer, error) {
	if h.SIP == nil {
		return answer{}, errNoSIP
	}
	announcement, err := h.SIP.Announcement(r.PathValue("uri"))
	return jsonAnswer(http.StatusOK, announcement), err
}

func (h *handler) putAnnouncement(r *http.Request) (answer, error) {
	if h.SIP == nil {
		return answer{}, errNoSIP
	}
	var only []string
	var mikey []byte
	identity, err := readJSON(r, func(v strict.Value) string {
		only = schema.Pins(v.Get("bearers"))
		mikey = schema.MIKEY(v.Get("mikey"))
		return v.Get("public_identity").Text()
	})
	if err != nil {
		return answer{}, err
	}
	return noContent, h.SIP.Announce(r.PathValue("uri"), identity, only, mikey)
}

func (h *handler) deleteAnnouncement(r *http.Request) (answer, error) {
	if h.SIP == nil {
		return answer{}, errNoSIP
	}
	return noContent, h.SIP.Withdraw(r.PathValue("uri"))
}
