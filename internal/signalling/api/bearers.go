package api

import (
	"cmp"
	"net/http"
	"slices"
	"strings"

	"mbmsgw/gateway"
	"mbmsgw/internal/config/schema"
	"mbmsgw/internal/config/strict"
	"mbmsgw/mbms"
)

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
	body := schema.BearerPage{Bearers: slices.DeleteFunc(schema.ShowAll(stats.Bearers, schema.ShowBearer), func(b schema.Bearer) bool { return b.TMGI.String() <= after })}
	slices.SortFunc(body.Bearers, func(a, b schema.Bearer) int { return strings.Compare(a.TMGI.String(), b.TMGI.String()) })
	if len(body.Bearers) > page.Limit {
		body.Bearers, body.Next = body.Bearers[:page.Limit], body.Bearers[page.Limit-1].TMGI.String()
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

// changeableTMGI is pathTMGI for a request that must not change a bearer obtained over MB2-C.
func (h *handler) changeableTMGI(r *http.Request) (mbms.TMGI, error) {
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
		return putAnswer(created, schema.ShowBearer(stats.Bearers[at])), nil
	}
	return answer{}, cmp.Or[error](err, refuse(http.StatusNotFound, "", "there is no bearer %s: see /v1/bearers", tmgi))
}

func (h *handler) putBearer(r *http.Request) (answer, error) {
	tmgi, err := h.changeableTMGI(r)
	if err != nil {
		return answer{}, err
	}
	cfg, err := readJSON(r, func(v strict.Value) mbms.BearerConfig { return schema.ReadBearer(v, false, h.SendBuffer) })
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
	tmgi, err := h.changeableTMGI(r)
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
