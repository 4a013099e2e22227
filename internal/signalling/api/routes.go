package api

import (
	_ "embed" // for the OpenAPI document
	"net/http"
	"net/url"
	"regexp"
	"strings"

	"mbmsgw/internal/config/strict"
)

type route struct {
	method, path string
	serve        func(*handler, *http.Request) (answer, error)
	public       bool // needs no token
	local        bool // is served by a standby host too
	choosesPair  bool // creates a session, and so chooses the session's pair itself
}

// routes is the whole API. A test checks that openapi.yaml describes exactly these routes.
var routes = []route{
	{method: http.MethodPut, path: "/v1/sessions/{id}/legs/{leg}/listening", serve: (*handler).putLegListening},
	{method: http.MethodPut, path: "/v1/users/{uri}/listening", serve: (*handler).putUserListening},
	{method: http.MethodGet, path: "/v1/users/{uri}/announcement", serve: (*handler).getAnnouncement},
	{method: http.MethodPut, path: "/v1/users/{uri}/announcement", serve: (*handler).putAnnouncement},
	{method: http.MethodDelete, path: "/v1/users/{uri}/announcement", serve: (*handler).deleteAnnouncement},
	{method: http.MethodPut, path: "/v1/users/{uri}/musik", serve: (*handler).putMuSiK},
	{method: http.MethodDelete, path: "/v1/users/{uri}/musik", serve: (*handler).deleteMuSiK},
	{method: http.MethodGet, path: "/v1/sessions", serve: (*handler).listSessions},
	{method: http.MethodGet, path: "/v1/sessions/{id}", serve: (*handler).getSession},
	{method: http.MethodPut, path: "/v1/sessions/{id}", serve: (*handler).putSession, choosesPair: true},
	{method: http.MethodDelete, path: "/v1/sessions/{id}", serve: (*handler).deleteSession},
	{method: http.MethodPut, path: "/v1/sessions/{id}/unicast", serve: (*handler).putUnicast},
	{method: http.MethodDelete, path: "/v1/sessions/{id}/unicast", serve: (*handler).deleteUnicast},
	{method: http.MethodGet, path: "/v1/sessions/{id}/legs", serve: (*handler).listLegs},
	{method: http.MethodGet, path: "/v1/sessions/{id}/legs/{leg}", serve: (*handler).getLeg},
	{method: http.MethodPut, path: "/v1/sessions/{id}/legs/{leg}", serve: (*handler).putLeg},
	{method: http.MethodDelete, path: "/v1/sessions/{id}/legs/{leg}", serve: (*handler).deleteLeg},
	{method: http.MethodPut, path: "/v1/sessions/{id}/legs/{leg}/request", serve: (*handler).putFloorRequest},
	{method: http.MethodGet, path: "/v1/sessions/{id}/capture", serve: (*handler).getCapture},
	{method: http.MethodGet, path: "/v1/bearers", serve: (*handler).listBearers},
	{method: http.MethodGet, path: "/v1/bearers/{tmgi}", serve: (*handler).getBearer},
	{method: http.MethodPut, path: "/v1/bearers/{tmgi}", serve: (*handler).putBearer},
	{method: http.MethodDelete, path: "/v1/bearers/{tmgi}", serve: (*handler).deleteBearer},
	{method: http.MethodGet, path: "/v1/mb2", serve: (*handler).getMB2},
	{method: http.MethodPut, path: "/v1/bearers/{tmgi}/suspension", serve: (*handler).putSuspension},
	{method: http.MethodPut, path: "/v1/drain", serve: (*handler).putDrain},
	{method: http.MethodDelete, path: "/v1/drain", serve: (*handler).deleteDrain},
	{method: http.MethodGet, path: "/v1/cluster", serve: (*handler).getCluster, local: true},
	{method: http.MethodPut, path: "/v1/cluster/drain", serve: (*handler).setClusterDrain},
	{method: http.MethodDelete, path: "/v1/cluster/drain", serve: (*handler).setClusterDrain},
	{method: http.MethodGet, path: "/v1/openapi.yaml", serve: (*handler).getOpenAPI, local: true},
	{method: http.MethodGet, path: "/metrics", serve: (*handler).getMetrics, local: true},
	{method: http.MethodGet, path: "/debug/pprof/{profile}", serve: (*handler).getProfile, local: true},
	{method: http.MethodGet, path: "/healthz", serve: (*handler).getHealth, local: true, public: true},
	{method: http.MethodGet, path: "/readyz", serve: (*handler).getReadiness, local: true, public: true},
}

// patterns match the paths of routes, as they are sent. http.ServeMux will not
// do: a user's URI may hold slashes, which it would split or clean away.
var patterns = func() (list []*regexp.Regexp) {
	parameters := strings.NewReplacer(".", `\.`, "{uri}", "(?P<uri>.+)", "{", "(?P<", "}", ">[^/]+)")
	for _, r := range routes {
		list = append(list, regexp.MustCompile("^"+parameters.Replace(r.path)+"$"))
	}
	return list
}()

// findRoute returns a request's route, and sets the request's path values.
func findRoute(r *http.Request) (route, error) {
	path, method := r.URL.RawPath, r.Method
	if path == "" {
		path = r.URL.EscapedPath()
	}
	if method == http.MethodHead {
		method = http.MethodGet
	}
	var allowed []string
	for i, route := range routes {
		values := patterns[i].FindStringSubmatch(path)
		if values == nil {
			continue
		}
		if route.method != method {
			allowed = append(allowed, route.method)
			continue
		}
		for j, name := range patterns[i].SubexpNames()[1:] {
			value, _ := url.PathUnescape(values[j+1]) // the server has refused bad escapes
			r.SetPathValue(name, value)
		}
		return route, nil
	}
	if allowed == nil {
		return route{}, refuse(http.StatusNotFound, "", "there is nothing at %s: see /v1/openapi.yaml, and percent-encode any / or ? in an id", strict.Quote(path))
	}
	p := refuse(http.StatusMethodNotAllowed, "", "%s does not apply here: use %s", strict.Quote(r.Method), strings.Join(allowed, " or "))
	p.header = http.Header{"Allow": {strings.Join(allowed, ", ")}}
	return route{}, p
}

//go:embed openapi.yaml
var openAPI []byte

func (h *handler) getOpenAPI(*http.Request) (answer, error) {
	return answer{http.StatusOK, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "application/yaml")
		_, _ = w.Write(openAPI) // it fails only if the client has gone
	})}, nil
}
