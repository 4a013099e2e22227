package api

import (
	"bytes"
	"encoding/json"
	"io"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/getkin/kin-openapi/openapi3filter"
	"github.com/getkin/kin-openapi/routers"

	"mbmsgw/gateway"
	"mbmsgw/mbms"
	"mbmsgw/unicast"
)

const (
	tmgi         = "00000100f110"
	sessionBody  = `{"group": "sip:fire@example.org", "bearers": ["00000100f110"]}`
	listening    = `{"tmgi": "00000100f110", "listening": true}`
	notListening = `{"tmgi": "00000100f110", "listening": false}`
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func loadOpenAPI(t *testing.T) *openapi3.T {
	t.Helper()
	spec, err := openapi3.NewLoader().LoadFromData(openAPI)
	must(t, err)
	return spec
}

// openGateway opens a gateway with two bearers on loopback. It sends nothing
// until it is sent something.
func openGateway(t *testing.T) *gateway.Gateway {
	t.Helper()
	face := unicast.Config{Address: netip.MustParseAddr("127.0.0.1")}
	cfg := gateway.Config{Controlling: face, Client: face, Ports: unicast.PortRange{First: 21000, Last: 21999}, Limits: gateway.Limits{Sessions: 3}}
	for name, groups := range map[string]string{tmgi: "239.10.1.0/24", "0000ab": "239.10.2.0/24"} {
		id, err := mbms.ParseTMGI(name)
		must(t, err)
		cfg.Bearers = append(cfg.Bearers, mbms.BearerConfig{
			TMGI: id, Link: mbms.Link{Name: "lo", Index: 1, Source: face.Address, TTL: 1},
			GeneralPurpose: netip.MustParseAddrPort("239.10.0.1:20000"),
			Subchannels:    mbms.SubchannelRange{Groups: netip.MustParsePrefix(groups), MediaPort: 20002, FloorPort: 20004, AudioMLine: 1, FloorMLine: 2},
		})
	}
	g, err := gateway.Open(cfg)
	must(t, err)
	t.Cleanup(func() { g.Close() })
	return g
}

// A harness is a real gateway behind a real server. It holds every answer, and
// every request that succeeds, to the OpenAPI document.
type harness struct {
	t        *testing.T
	gateway  *gateway.Gateway
	server   *httptest.Server
	spec     *openapi3.T
	starting atomic.Bool
}

func newHarness(t *testing.T, options Options) *harness {
	t.Helper()
	h := &harness{t: t, gateway: openGateway(t), spec: loadOpenAPI(t)}
	options.Backend = func() Backend { return Backend{Gateway: h.gateway, Ready: !h.starting.Load()} }
	h.server = httptest.NewServer(New(options))
	t.Cleanup(h.server.Close)
	return h
}

type reply struct {
	t      *testing.T
	header http.Header
	body   string
}

// do sends a request such as "GET /healthz", with headers such as "Host: a",
// and requires a status.
func (h *harness) do(status int, request, body string, headers ...string) reply {
	h.t.Helper()
	method, path, _ := strings.Cut(request, " ")
	r, err := http.NewRequestWithContext(h.t.Context(), method, h.server.URL+path, strings.NewReader(body))
	must(h.t, err)
	for _, header := range headers {
		if name, value, _ := strings.Cut(header, ": "); name == "Host" {
			r.Host = value
		} else {
			r.Header.Set(name, value)
		}
	}
	response, err := h.server.Client().Do(r)
	must(h.t, err)
	defer response.Body.Close()
	data, err := io.ReadAll(response.Body)
	must(h.t, err)
	if response.StatusCode != status {
		h.t.Fatalf("%s %.200s %v: got %d %s, want %d", request, body, headers, response.StatusCode, data, status)
	}
	h.validate(r, body, response, data)
	return reply{h.t, response.Header, string(data)}
}

func (h *harness) validate(r *http.Request, body string, response *http.Response, data []byte) {
	h.t.Helper()
	route, err := findRoute(r)
	if err != nil || response.StatusCode >= 400 {
		var document any
		must(h.t, json.Unmarshal(data, &document))
		must(h.t, h.spec.Components.Schemas["Problem"].Value.VisitJSON(document))
		if got := response.Header.Get("Content-Type"); got != "application/problem+json" {
			h.t.Errorf("a problem of type %q", got)
		}
		return
	}
	item := h.spec.Paths.Value(route.path)
	input := &openapi3filter.RequestValidationInput{
		Request: r, PathParams: map[string]string{},
		Route:   &routers.Route{Spec: h.spec, Path: route.path, PathItem: item, Method: route.method, Operation: item.GetOperation(route.method)},
		Options: &openapi3filter.Options{AuthenticationFunc: openapi3filter.NoopAuthenticationFunc, SkipSettingDefaults: true},
	}
	for _, parameter := range item.Parameters {
		input.PathParams[parameter.Value.Name] = r.PathValue(parameter.Value.Name)
	}
	r.Body = io.NopCloser(strings.NewReader(body))
	r.Header.Set("Content-Type", "application/json")
	must(h.t, openapi3filter.ValidateRequest(h.t.Context(), input))
	must(h.t, openapi3filter.ValidateResponse(h.t.Context(), &openapi3filter.ResponseValidationInput{
		RequestValidationInput: input, Status: response.StatusCode, Header: response.Header, Body: io.NopCloser(bytes.NewReader(data)),
	}))
}

// has requires pieces of the body.
func (r reply) has(pieces ...string) {
	r.t.Helper()
	for _, piece := range pieces {
		if !strings.Contains(r.body, piece) {
			r.t.Errorf("no %s in %s", piece, r.body)
		}
	}
}

func decode[T any](r reply) (result T) {
	r.t.Helper()
	must(r.t, json.Unmarshal([]byte(r.body), &result))
	return result
}
