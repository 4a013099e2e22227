package api

import (
	"errors"
	"fmt"
	"maps"
	"net/http"
	"strings"

	"mbmsgw/gateway"
	"mbmsgw/internal/config/strict"
)

// A problem is a refusal, as a problem document (RFC 9457).
type problem struct {
	Type   string `json:"type"`
	Title  string `json:"title"`
	Status int    `json:"status"`
	// Detail gives the key, cause and fix of every fault.
	Detail string `json:"detail"`
	// Errors gives the faults one by one, if they concern a key or a line of the body.
	Errors []fault `json:"errors,omitempty"`

	header http.Header
}

type fault struct {
	Key    string `json:"key,omitempty"`
	Line   int    `json:"line,omitempty"`
	Detail string `json:"detail"`
}

func (p *problem) Error() string { return p.Detail }

func (p *problem) write(w http.ResponseWriter) {
	maps.Copy(w.Header(), p.header)
	writeJSON(w, p.Status, "application/problem+json", p)
}

func newProblem(status int, faults ...strict.Problem) *problem {
	p := &problem{Type: "about:blank", Title: http.StatusText(status), Status: status}
	var details []string
	for _, f := range faults {
		details = append(details, f.String())
		if f.Path != "" || f.Line != 0 {
			p.Errors = append(p.Errors, fault{f.Path, f.Line, f.Message})
		}
	}
	p.Detail = strings.Join(details, "; ")
	return p
}

// refuse returns a problem with one fault. key may be empty.
func refuse(status int, key, format string, args ...any) *problem {
	return newProblem(status, strict.Problem{Path: key, Message: fmt.Sprintf(format, args...)})
}

func problemOf(err error) *problem {
	if p, ok := errors.AsType[*problem](err); ok {
		return p
	}
	status := http.StatusInternalServerError
	switch {
	case errors.Is(err, gateway.ErrInvalid):
		status = http.StatusBadRequest
	case errors.Is(err, gateway.ErrNotFound):
		status = http.StatusNotFound
	case errors.Is(err, gateway.ErrConflict):
		status = http.StatusConflict
	case errors.Is(err, gateway.ErrFull):
		status = http.StatusServiceUnavailable
	case errors.Is(err, gateway.ErrStore):
		status = http.StatusInsufficientStorage
	case errors.Is(err, gateway.ErrClosed):
		return refuse(http.StatusServiceUnavailable, "", "%v: try again once it has been started", err)
	}
	if refusal, ok := errors.AsType[*gateway.Error](err); ok {
		return refuse(status, refusal.Field, "%s", refusal.Message)
	}
	return refuse(status, "", "%v", err)
}
