package api

import (
	"cmp"
	"net/http"

	"mbmsgw/internal/config/schema"
)

func (h *handler) putLegListening(r *http.Request) (answer, error) {
	report, err := readJSON(r, schema.ReadListeningReport)
	if err != nil {
		return answer{}, err
	}
	return noContent, h.Gateway.ReportListening(r.PathValue("id"), r.PathValue("leg"), report.TMGI, report.Listening)
}

func (h *handler) putUserListening(r *http.Request) (answer, error) {
	report, err := readJSON(r, schema.ReadListeningReport)
	if err != nil {
		return answer{}, err
	}
	return noContent, cmp.Or(h.Gateway.ReportGeneralPurpose(r.PathValue("uri"), report.TMGI, report.Listening), tellOthers(h, r, report))
}
