package api

import (
	"bytes"
	"fmt"
	"log/slog"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"mbmsgw/internal/testenv"
)

func sesame() Access { return Access{Token: NewToken("sesame")} }

func TestToken(t *testing.T) {
	h := newHarness(t, Options{Access: sesame})
	for _, r := range routes {
		request := r.method + " " + regexp.MustCompile(`{\w+}`).ReplaceAllString(r.path, "x")
		if r.path == "/healthz" || r.path == "/readyz" {
			h.do(200, request, "")
		} else if challenge := h.do(401, request, "").header.Get("WWW-Authenticate"); !strings.HasPrefix(challenge, "Bearer") {
			t.Errorf("%s: the challenge is %q", request, challenge)
		}
	}
	for _, wrong := range []string{"Bearer", "Bearer sesam", "Bearer sesame2", "Basic sesame", "sesame"} {
		h.do(401, "PUT /v1/sessions/a", "{}", "Authorization: "+wrong)
	}
	h.do(401, "GET /nothing", "")
	h.do(201, "PUT /v1/sessions/a", "{}", "Authorization: bearer sesame", "Host: gateway.example.org")
}

func TestReadToken(t *testing.T) {
	file := filepath.Join(t.TempDir(), "token")
	for content, refusal := range map[string]string{
		"sesame":                   "",
		"\ufeff sesame\r\n":        "",
		" \n":                      "holds no token",
		"sesame\nsesame\n":         "is not one word",
		strings.Repeat("s", 1<<13): "is not one word",
	} {
		must(t, os.WriteFile(file, []byte(content), 0o600))
		token, err := ReadToken(file)
		if refusal == "" {
			must(t, err)
			must(t, token.check(&http.Request{Header: http.Header{"Authorization": {"Bearer sesame"}}}))
		}
		if shown := fmt.Sprintf("%v %+v", err, token); !strings.Contains(shown, refusal) || strings.Contains(shown, "sesame") {
			t.Errorf("%.20q: got %s", content, shown)
		}
	}
}

func TestWebPagesAreRefused(t *testing.T) {
	h := newHarness(t, Options{})
	for header, status := range map[string]int{
		"Origin: https://example.org":                   403,
		"Origin: null":                                  403,
		"Origin: http://127.0.0.1:1":                    403,
		"Sec-Fetch-Site: cross-site":                    403,
		"Sec-Fetch-Site: same-site":                     403,
		"Host: rebound.example.org:8380":                403,
		"Host: localhost.example.org":                   403,
		"Content-Type: text/plain;charset=UTF-8":        415,
		"Content-Type: multipart/form-data; boundary=a": 415,
	} {
		h.do(status, "PUT /v1/sessions/a", "{}", header)
	}
	preflight := h.do(403, "OPTIONS /v1/sessions/a", "", "Origin: https://example.org", "Access-Control-Request-Method: PUT")
	if headers := fmt.Sprint(preflight.header); strings.Contains(headers, "Access-Control") {
		t.Errorf("the preflight got %s", headers)
	}
	h.do(403, "GET /v1/sessions", "", "Host: rebound.example.org")

	h.do(201, "PUT /v1/sessions/a", "{}")
	for _, header := range []string{
		"Content-Type: application/x-www-form-urlencoded", "Content-Type: application/json; charset=utf-8",
		"Host: localhost:8380", "Host: [::1]:8380", "Sec-Fetch-Site: none",
	} {
		h.do(200, "PUT /v1/sessions/a", "{}", header)
	}
}

func TestListeningBeyondLoopback(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	everywhere := netip.MustParseAddrPort("0.0.0.0:8380")
	if _, err := Listen(everywhere, Options{}); !strings.Contains(fmt.Sprint(err), "set api.token_file") {
		t.Errorf("without a token: %v", err)
	}
	var log bytes.Buffer
	server, err := Listen(everywhere, Options{Access: sesame, Log: slog.New(slog.NewTextHandler(&log, nil))})
	must(t, err)
	defer server.Close()
	if !strings.Contains(log.String(), "level=WARN") || !strings.Contains(log.String(), "set api.tls") {
		t.Errorf("without TLS, the log has %q", &log)
	}
}
