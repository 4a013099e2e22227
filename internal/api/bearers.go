package api

import (
	"net/http"
	"net/netip"
	"slices"
	"strings"

	"mbmsgw/gateway"
	"mbmsgw/internal/config/strict"
	"mbmsgw/mbms"
)

type bearerView struct {
	TMGI           string          `json:"tmgi"`
	Interface      string          `json:"interface"`
	Source         netip.Addr      `json:"source,omitzero"`
	LinkUp         bool            `json:"link_up"`
	TTL            uint8           `json:"ttl"`
	DSCP           uint8           `json:"dscp"`
	Profile        mbms.Profile    `json:"profile"`
	GeneralPurpose netip.AddrPort  `json:"general_purpose"`
	Subchannels    subchannelsView `json:"subchannels"`
	Suspended      bool            `json:"suspended"`
	Conversations  int             `json:"conversations"`
	Listeners      int             `json:"listeners"`
}

type subchannelsView struct {
	Groups     netip.Prefix `json:"groups"`
	MediaPort  uint16       `json:"media_port"`
	FloorPort  uint16       `json:"floor_port,omitempty"`
	AudioMLine uint8        `json:"audio_mline"`
	FloorMLine uint8        `json:"floor_mline"`
	Total      int          `json:"total"`
	Free       int          `json:"free"`
}

type bearerPage struct {
	Bearers []bearerView `json:"bearers"`
	Next    string       `json:"next,omitempty"`
}

func viewBearer(b gateway.Bearer) bearerView {
	r := b.Subchannels
	return bearerView{
		TMGI: b.TMGI.String(), Interface: b.Link.Name, Source: b.Link.Source, LinkUp: !b.Link.Down, TTL: b.Link.TTL, DSCP: b.Link.DSCP,
		Profile: b.Profile, GeneralPurpose: b.GeneralPurpose,
		Subchannels: subchannelsView{r.Groups, r.MediaPort, r.FloorPort, r.AudioMLine, r.FloorMLine, r.Len(), r.Len() - b.Conversations},
		Suspended:   b.Suspended, Conversations: b.Conversations, Listeners: b.Listeners,
	}
}

func (h *handler) listBearers(r *http.Request) (answer, error) {
	page, err := readPage(r)
	if err != nil {
		return answer{}, err
	}
	stats, err := h.stats(r.Context())
	if err != nil {
		return answer{}, err
	}
	after := strings.ToLower(page.After)
	body := bearerPage{Bearers: slices.DeleteFunc(viewAll(stats.Bearers, viewBearer), func(b bearerView) bool { return b.TMGI <= after })}
	slices.SortFunc(body.Bearers, func(a, b bearerView) int { return strings.Compare(a.TMGI, b.TMGI) })
	if len(body.Bearers) > page.Limit {
		body.Bearers, body.Next = body.Bearers[:page.Limit], body.Bearers[page.Limit-1].TMGI
	}
	return jsonAnswer(http.StatusOK, body), nil
}

func (h *handler) putSuspension(r *http.Request) (answer, error) {
	tmgi, err := mbms.ParseTMGI(r.PathValue("tmgi"))
	if err != nil {
		return answer{}, refuse(http.StatusBadRequest, "tmgi", "%s is not a TMGI: use one that /v1/bearers lists", strict.Quote(r.PathValue("tmgi")))
	}
	suspended, err := readJSON(r, func(v strict.Value) bool { return v.Require("suspended", "true or false").Bool() })
	if err != nil {
		return answer{}, err
	}
	return noContent, h.gateway.SuspendBearer(tmgi, suspended)
}

func (h *handler) putDrain(r *http.Request) (answer, error) {
	if err := readNothing(r); err != nil {
		return answer{}, err
	}
	return noContent, h.gateway.Drain(true)
}

func (h *handler) deleteDrain(*http.Request) (answer, error) {
	return noContent, h.gateway.Drain(false)
}
