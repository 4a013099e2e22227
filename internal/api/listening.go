package api

import (
	"net/http"

	"mbmsgw/internal/config/shape"
	"mbmsgw/internal/config/strict"
	"mbmsgw/mbms"
)

// A report is a client's listening status (TS 24.379 clause 14.2.3).
type report struct {
	tmgi      mbms.TMGI
	listening bool
}

func readReport(v strict.Value) report {
	return report{
		tmgi:      shape.TMGI(v.Require("tmgi", "the bearer that the report is about, as in \"00000100f110\"")),
		listening: v.Require("listening", "true or false").Bool(),
	}
}

func (h *handler) putLegListening(r *http.Request) (answer, error) {
	report, err := readJSON(r, readReport)
	if err != nil {
		return answer{}, err
	}
	return noContent, h.gateway.ReportListening(r.PathValue("id"), r.PathValue("leg"), report.tmgi, report.listening)
}

func (h *handler) putUserListening(r *http.Request) (answer, error) {
	report, err := readJSON(r, readReport)
	if err != nil {
		return answer{}, err
	}
	return noContent, h.gateway.ReportGeneralPurpose(r.PathValue("uri"), report.tmgi, report.listening)
}
