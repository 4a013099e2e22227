package schema

import (
	"mbmsgw/internal/config/strict"
	"mbmsgw/mbms"
)

// A SessionPage is one page of the list of sessions.
type SessionPage struct {
	Sessions []Session `json:"sessions"`
	// Next is the "after" parameter for the next page. It is empty on the last page.
	Next string `json:"next,omitempty"`
}

// A LegPage is one page of the list of a session's legs.
type LegPage struct {
	Legs []Leg  `json:"legs"`
	Next string `json:"next,omitempty"` // as in SessionPage
}

// A BearerPage is one page of the list of bearers.
type BearerPage struct {
	Bearers []Bearer `json:"bearers"`
	Next    string   `json:"next,omitempty"` // as in SessionPage
}

// A ListeningReport says whether a client hears a bearer (TS 24.379 clause 14.2.3).
type ListeningReport struct {
	TMGI      mbms.TMGI `json:"tmgi" format:"tmgi" required:"the bearer that the report is about, as in \"00000100f110\""`
	Listening bool      `json:"listening" required:"true or false"`
}

// ReadListeningReport reads the body of a listening report.
func ReadListeningReport(v strict.Value) ListeningReport { return read[ListeningReport](v) }

// The values of Health.Status.
const (
	Healthy  = "ok"
	Degraded = "degraded"
)

// Health is the answer of the health and readiness routes.
type Health struct {
	Status  string `json:"status" choices:"healths"`
	Standby bool   `json:"standby,omitzero"`
	// Faults lists what has failed in a gateway that is still carrying calls.
	Faults []string `json:"faults,omitempty"`
}
