package api

import (
	"cmp"
	"net/http"
	"net/netip"
	"slices"
	"strings"

	"mbmsgw/gateway"
	"mbmsgw/internal/config/shape"
	"mbmsgw/internal/config/strict"
	"mbmsgw/mbms"
)

type bearerView struct {
	TMGI           string          `json:"tmgi"`
	Name           string          `json:"name,omitzero"`
	Origin         string          `json:"origin"`
	Interface      string          `json:"interface,omitzero"`
	Tunnel         netip.AddrPort  `json:"tunnel,omitzero"`
	Bitrate        int             `json:"bitrate_kbps,omitzero"`
	TalkerBitrate  int             `json:"talker_kbps,omitzero"`
	Areas          []uint16        `json:"service_areas,omitempty"`
	QCI            uint8           `json:"qci,omitzero"`
	Frequency      uint32          `json:"frequency,omitzero"`
	MSCCK          mbms.KeyID      `json:"mscck_id,omitzero"`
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
	r, origin := b.Subchannels, "file"
	if b.Name != "" {
		origin = "mb2"
	} else if b.Added {
		origin = "api"
	}
	return bearerView{
		Name: b.Name, Origin: origin, Tunnel: b.Link.Tunnel, MSCCK: b.MSCCK.ID,
		Bitrate: b.Bitrate, TalkerBitrate: b.TalkerBitrate, Areas: b.Areas, QCI: b.QCI, Frequency: b.Frequency,
		TMGI: b.TMGI.String(), Interface: b.Link.Name, Source: b.Link.Source, LinkUp: !b.Link.Down, TTL: b.Link.TTL, DSCP: b.Link.DSCP,
		Profile: b.Profile, GeneralPurpose: b.GeneralPurpose,
		Subchannels: subchannelsView{r.Groups, r.MediaPort, r.FloorPort, r.AudioMLine, r.FloorMLine, b.Room, b.Room - b.Conversations},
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

func pathTMGI(r *http.Request) (mbms.TMGI, error) {
	tmgi, err := mbms.ParseTMGI(r.PathValue("tmgi"))
	if err != nil {
		return tmgi, refuse(http.StatusBadRequest, "tmgi", "%s is not a TMGI: write 12 hex digits, as in 00000100f110", strict.Quote(r.PathValue("tmgi")))
	}
	return tmgi, nil
}

// ownTMGI is pathTMGI for a request that may not touch what MB2-C has obtained.
func (h *handler) ownTMGI(r *http.Request) (mbms.TMGI, error) {
	tmgi, err := pathTMGI(r)
	_, added := h.Gateway.BearerConfigs()
	if slices.ContainsFunc(added, func(b *mbms.BearerConfig) bool { return b.TMGI == tmgi && b.Name != "" }) {
		return tmgi, refuse(http.StatusConflict, "", "bearer %s has been obtained over MB2-C: change it in the configuration, and reload", tmgi)
	}
	return tmgi, err
}

func (h *handler) getBearer(r *http.Request) (answer, error) { return h.showBearer(r, false) }

func (h *handler) showBearer(r *http.Request, created bool) (answer, error) {
	tmgi, err := pathTMGI(r)
	if err != nil {
		return answer{}, err
	}
	stats, err := h.stats(r.Context())
	if at := slices.IndexFunc(stats.Bearers, func(b gateway.Bearer) bool { return b.TMGI == tmgi }); at >= 0 {
		return putAnswer(created, viewBearer(stats.Bearers[at])), nil
	}
	return answer{}, cmp.Or[error](err, refuse(http.StatusNotFound, "", "there is no bearer %s: see /v1/bearers", tmgi))
}

func (h *handler) putBearer(r *http.Request) (answer, error) {
	tmgi, err := h.ownTMGI(r)
	if err != nil {
		return answer{}, err
	}
	cfg, err := readJSON(r, func(v strict.Value) mbms.BearerConfig { return shape.Bearer(v, false, h.SendBuffer) })
	if err != nil {
		return answer{}, err
	}
	cfg.TMGI = tmgi
	created, err := h.Gateway.PutBearer(cfg)
	if err != nil {
		return answer{}, err
	}
	return h.showBearer(r, created)
}

func (h *handler) deleteBearer(r *http.Request) (answer, error) {
	tmgi, err := h.ownTMGI(r)
	if err != nil {
		return answer{}, err
	}
	defer h.Gateway.Flush()
	return noContent, h.Gateway.DeleteBearer(tmgi)
}

func (h *handler) getMB2(*http.Request) (answer, error) {
	if status := h.MB2; status != nil {
		return jsonAnswer(http.StatusOK, status), nil
	}
	return answer{}, refuse(http.StatusNotFound, "", "this gateway has no MB2-C: add the section mb2 to its configuration")
}

func (h *handler) putSuspension(r *http.Request) (answer, error) {
	tmgi, err := pathTMGI(r)
	if err != nil {
		return answer{}, err
	}
	suspended, err := readJSON(r, func(v strict.Value) bool { return v.Require("suspended", "true or false").Bool() })
	if err != nil {
		return answer{}, err
	}
	return noContent, h.Gateway.SuspendBearer(tmgi, suspended)
}

func (h *handler) putDrain(r *http.Request) (answer, error) {
	if err := readNothing(r); err != nil {
		return answer{}, err
	}
	return noContent, h.Gateway.Drain(true)
}

func (h *handler) deleteDrain(*http.Request) (answer, error) {
	return noContent, h.Gateway.Drain(false)
}
