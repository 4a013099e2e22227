// Package api is the gateway's HTTP front end: sessions, legs, listening reports
// and bearers under /v1, and /metrics, /healthz and /readyz. openapi.yaml
// describes it.
package api

import (
	"cmp"
	"crypto/tls"
	"encoding/json"
	"log/slog"
	"net/http"

	"mbmsgw/gateway"
	"mbmsgw/internal/network/mb2"
	"mbmsgw/internal/signalling/sip"
	"mbmsgw/internal/state/cluster"
)

// Options are what the API depends on. Only Backend is required.
type Options struct {
	// Backend returns what serves requests at present.
	Backend func() Backend
	// Access says who may do what at present. Without it, there is no token.
	Access func() Access
	// Metrics serves /metrics. Without it, that route answers 404.
	Metrics http.Handler
	// Stopping is closed when the process is about to stop.
	Stopping <-chan struct{}
	// SendBuffer is for the sockets of bearers that are added.
	SendBuffer int
	// Peers calls the other pairs of a cluster.
	Peers *http.Client
	// Log receives every request for a change, at debug level.
	Log *slog.Logger
}

// A Backend is what serves a request. Any pointer may be nil: a standby host has only its Cluster.
type Backend struct {
	Gateway *gateway.Gateway
	// Ready says that the gateway has its configured sessions.
	Ready   bool
	MB2     *mb2.Status
	SIP     *sip.Service
	Cluster *cluster.Member
}

// Access is the part of the options that may change while the API is served.
type Access struct {
	// Token, if set, is required on every route except /healthz and /readyz.
	Token Token
	// Certificate is for a Server, which uses TLS only if there is a certificate when it starts.
	Certificate *tls.Certificate
	// Pprof serves the Go runtime's profiles.
	Pprof bool
}

func (o Options) withDefaults() Options {
	o.Log = cmp.Or(o.Log, slog.New(slog.DiscardHandler))
	if o.Access == nil {
		o.Access = func() Access { return Access{} }
	}
	return o
}

// A handler serves one request.
type handler struct {
	*Options
	Backend
}

// New returns the API.
func New(options Options) http.Handler {
	options = options.withDefaults()
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		(&handler{&options, options.Backend()}).ServeHTTP(w, r)
	})
}

// An answer is a response that has not been written yet.
type answer struct {
	status  int
	content http.Handler // writes the response, status included
}

var noContent = answer{http.StatusNoContent, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
	w.WriteHeader(http.StatusNoContent)
})}

func jsonAnswer[T any](status int, body T) answer {
	return answer{status, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		writeJSON(w, status, "application/json", body)
	})}
}

// putAnswer is the answer to a PUT that creates or changes something.
func putAnswer[T any](created bool, body T) answer {
	if created {
		return jsonAnswer(http.StatusCreated, body)
	}
	return jsonAnswer(http.StatusOK, body)
}

func writeJSON[T any](w http.ResponseWriter, status int, mediaType string, body T) {
	w.Header().Set("Content-Type", mediaType)
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body) // it fails only if the client has gone
}

func (h *handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	r.Body = http.MaxBytesReader(w, r.Body, maxBody)

	a, err := h.serve(r)
	if err != nil {
		p := problemOf(err)
		h.Log.Debug("API request refused", "method", r.Method, "path", r.URL.Path, "from", r.RemoteAddr, "status", p.Status, "detail", p.Detail)
		p.write(w)
		return
	}
	if r.Method != http.MethodGet && r.Method != http.MethodHead {
		h.Log.Debug("API change", "method", r.Method, "path", r.URL.Path, "from", r.RemoteAddr, "status", a.status)
	}
	a.content.ServeHTTP(w, r)
}

func (h *handler) serve(r *http.Request) (answer, error) {
	token := h.Access().Token
	if err := checkNotFromPage(r, token); err != nil {
		return answer{}, err
	}
	route, unrouted := findRoute(r)
	if err := token.check(r); err != nil && (unrouted != nil || !route.public) {
		return answer{}, err
	}
	if unrouted != nil {
		return answer{}, unrouted
	}
	a, handled, err := h.redirectOrRefuse(route, r)
	if handled {
		return a, err
	}
	return route.serve(h, r)
}
