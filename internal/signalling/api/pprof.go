package api

import (
	"net/http"
	"net/http/pprof"

	"mbmsgw/internal/config/strict"
)

func (h *handler) getProfile(r *http.Request) (answer, error) {
	if !h.Access().Pprof {
		return answer{}, refuse(http.StatusNotFound, "", "profiles are not served: set api.pprof to true, and reload")
	}
	if _, err := readCount(r.URL.Query(), "seconds", 0, maxSeconds); err != nil {
		return answer{}, err
	}
	switch name := r.PathValue("profile"); name {
	case "profile":
		return answer{http.StatusOK, http.HandlerFunc(pprof.Profile)}, nil
	case "trace":
		return answer{http.StatusOK, http.HandlerFunc(pprof.Trace)}, nil
	case "heap", "allocs", "goroutine":
		return answer{http.StatusOK, pprof.Handler(name)}, nil
	default:
		return answer{}, refuse(http.StatusNotFound, "", "there is no profile %s: use profile, trace, heap, allocs or goroutine", strict.Quote(name))
	}
}
