package api

import (
	"cmp"
	"net/http"

	"mbmsgw/internal/config/shape"
	"mbmsgw/internal/config/strict"
	"mbmsgw/mbms"
)

// A report is a client's listening status (TS 24.379 clause 14.2.3).
type report struct {
	TMGI      mbms.TMGI `json:"tmgi"`
	Listening bool      `json:"listening"`
}

func readReport(v strict.Value) report {
	return report{
		TMGI:      shape.TMGI(v.Require("tmgi", "the bearer that the report is about, as in \"00000100f110\"")),
		Listening: v.Require("listening", "true or false").Bool(),
	}
}

func (h *handler) putLegListening(r *http.Request) (answer, error) {
	report, err := readJSON(r, readReport)
	if err != nil {
		return answer{}, err
	}
	return noContent, h.Gateway.ReportListening(r.PathValue("id"), r.PathValue("leg"), report.TMGI, report.Listening)
}

func (h *handler) putUserListening(r *http.Request) (answer, error) {
	report, err := readJSON(r, readReport)
	if err != nil {
		return answer{}, err
	}
	return noContent, cmp.Or(h.Gateway.ReportGeneralPurpose(r.PathValue("uri"), report.TMGI, report.Listening), tellOthers(h, r, report))
}
