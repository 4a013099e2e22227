package api

import (
	"cmp"
	"errors"
	"net/http"

	"mbmsgw/gateway"
	"mbmsgw/internal/config/schema"
	"mbmsgw/internal/config/strict"
	"mbmsgw/mbms"
)

const maxGroups = 256 // in one download of a MuSiK, the key for floor control on bearers

func (h *handler) putMuSiK(r *http.Request) (answer, error) {
	var mikey []byte
	var groups []string
	id, err := readJSON(r, func(v strict.Value) mbms.KeyID {
		mikey, groups = schema.MIKEY(v.Get("mikey")), strict.List(v.Get("groups"), maxGroups, strict.Value.Text)
		if len(groups) > 0 {
			v.Require("mikey", "the message that is to be sent for these groups")
		}
		return schema.KeyID(v.Require("id", "the MuSiK's, as in 60000001"))
	})
	switch user := r.PathValue("uri"); {
	case err != nil:
		return answer{}, err
	case len(mikey) == 0:
	case h.SIP == nil:
		return answer{}, errNoSIP
	default:
		if err := h.SIP.DownloadMuSiK(r.Context(), user, mikey, groups); errors.Is(err, gateway.ErrInvalid) {
			return answer{}, err
		} else if err != nil {
			return answer{}, refuse(http.StatusBadGateway, "", "the client has not taken the MuSiK, so its floor control stays on unicast: %v", err)
		}
	}
	return noContent, cmp.Or(h.Gateway.ReportMuSiK(r.PathValue("uri"), id), tellOthers(h, r, map[string]mbms.KeyID{"id": id}))
}

func (h *handler) deleteMuSiK(r *http.Request) (answer, error) {
	return noContent, cmp.Or(h.Gateway.ReportMuSiK(r.PathValue("uri"), 0), tellOthers(h, r, struct{}{}))
}
