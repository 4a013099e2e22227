package daemon_test

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/vishvananda/netlink"

	"mbmsgw/internal/config"
	"mbmsgw/internal/daemon"
	"mbmsgw/internal/testenv"
)

const settings = `api: {listen: "127.0.0.1:0"}
unicast:
  controlling: {address: 127.0.0.1}
  client: {address: 127.0.0.2}
  ports: 21000-21999
bearers:
  - tmgi: 00000100f110
    interface: lo
    general_purpose: 239.10.0.1:20000
    subchannels: {groups: 239.10.1.0/24, media_port: 20002}
sessions:
  - id: fire
    group: sip:fire@example.org
    legs:
      - id: alice
        user: sip:alice@example.org
        client: {media: 127.0.0.1:6000}
`

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// load parses settings, with pairs of old and new text, as a file in dir.
func load(t *testing.T, dir string, changes ...string) *config.Config {
	t.Helper()
	cfg, err := config.Parse(filepath.Join(dir, "gw.yaml"), []byte(strings.NewReplacer(changes...).Replace(settings)))
	must(t, err)
	return cfg
}

// A running is a daemon that logs to a file.
type running struct {
	t      *testing.T
	log    string
	hangup chan os.Signal
	stop   func() error
}

func start(t *testing.T, cfg *config.Config) *running {
	t.Helper()
	r := &running{t: t, log: filepath.Join(t.TempDir(), "log"), hangup: make(chan os.Signal, 1)}
	log, err := os.Create(r.log)
	must(t, err)
	ctx, cancel := context.WithCancel(t.Context())
	done := make(chan error, 1)
	go func() {
		defer log.Close()
		done <- daemon.Run(ctx, cfg, daemon.Options{Version: "test", Log: log, Hangup: r.hangup})
	}()
	r.stop = func() error {
		cancel()
		return <-done
	}
	return r
}

// await waits for a pattern in the log, and returns its last group.
func (r *running) await(pattern string) string {
	r.t.Helper()
	var groups []string
	testenv.Eventually(r.t, pattern+" in the log", func() bool {
		log, _ := os.ReadFile(r.log)
		groups = regexp.MustCompile(pattern).FindStringSubmatch(string(log))
		return groups != nil
	})
	return groups[len(groups)-1]
}

// writeSecrets writes a token, a certificate and its key, and returns a client
// that trusts the certificate.
func writeSecrets(t *testing.T, dir string) *http.Client {
	t.Helper()
	cert, key := testenv.Certificate(t, "localhost", net.IPv4(127, 0, 0, 1))
	pem, err := os.ReadFile(cert)
	must(t, errors.Join(err, os.Rename(cert, filepath.Join(dir, "cert")), os.Rename(key, filepath.Join(dir, "key"))))
	must(t, os.WriteFile(filepath.Join(dir, "token"), []byte("sesame\n"), 0o600))
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(pem)
	return &http.Client{Transport: &http.Transport{TLSClientConfig: &tls.Config{RootCAs: roots}}}
}

func TestServeAndStop(t *testing.T) {
	dir := t.TempDir()
	client := writeSecrets(t, dir)
	r := start(t, load(t, dir, `:0"}`, `:0", token_file: token, tls: {cert_file: cert, key_file: key}}`+"\nlog: {format: json}"))
	url := r.await(`"msg":"ready".*"api":"(https://[^"]+)".*"sessions":1,"legs":1`)
	call := func(method, path, token string, status int, want string) {
		t.Helper()
		request, err := http.NewRequestWithContext(t.Context(), method, url+path, nil)
		must(t, err)
		request.Header.Set("Authorization", "Bearer "+token)
		response, err := client.Do(request)
		must(t, err)
		defer response.Body.Close()
		if body, _ := io.ReadAll(response.Body); response.StatusCode != status || !strings.Contains(string(body), want) {
			t.Errorf("%s %s: got %d %.300s", method, path, response.StatusCode, body)
		}
	}

	call("GET", "/readyz", "", 200, "ok")
	call("GET", "/metrics", "sesame-not", 401, "token")
	call("GET", "/metrics", "sesame", 200, "mbmsgw_legs 1\n")
	call("GET", "/v1/bearers", "sesame", 200, `"source":"127.0.0.1"`)
	call("GET", "/debug/pprof/heap", "sesame", 404, "api.pprof")

	r.hangup <- syscall.SIGHUP
	r.await("not reloaded.*no such file")
	call("GET", "/metrics", "sesame", 200, "mbmsgw_legs 1\n")
	must(t, os.WriteFile(filepath.Join(dir, "token"), []byte("sesame-2"), 0o600))
	must(t, os.WriteFile(filepath.Join(dir, "gw.yaml"), []byte(strings.Replace(settings, `:0"}`, `:0", token_file: token, pprof: true}`+"\nlog: {level: debug}", 1)), 0o600))
	r.hangup <- syscall.SIGHUP
	r.await(`(?s)"keys":\["api.tls","log.format"\].*"reloaded"`)
	client.CloseIdleConnections()
	call("GET", "/debug/pprof/goroutine?debug=1", "sesame", 401, "token")
	call("GET", "/debug/pprof/goroutine?debug=1", "sesame-2", 200, "(*Worker).run")
	call("DELETE", "/v1/sessions/fire/legs/alice", "sesame-2", 204, "")
	r.await(`"level":"DEBUG","msg":"API change","method":"DELETE","path":"/v1/sessions/fire/legs/alice"`)

	must(t, r.stop())
	if log := r.await(`(?s).*"stopping".*"stopped"`); strings.Contains(log, "sesame") {
		t.Errorf("a token is in the log:\n%s", log)
	}
}

func TestLinkDownAtStart(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	must(t, netlink.LinkAdd(&netlink.Veth{LinkAttrs: netlink.LinkAttrs{Name: "mb0"}, PeerName: "mb1"}))
	r := start(t, load(t, t.TempDir(), "interface: lo", "interface: mb0"))
	r.await(`(?s)level=WARN msg="a bearer's link is down.*link=mb0.*msg=ready`)
	must(t, r.stop())
}

func TestFailuresToStartNameTheirLine(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	taken, err := net.Listen("tcp", "127.0.0.1:8380")
	must(t, err)
	defer taken.Close()
	dir := t.TempDir()

	for _, c := range []struct{ old, replacement, want string }{
		{":0", ":8380", "1: api.listen: .*address already in use: use"},
		{`:0"`, `:0", token_file: none`, "1: api.token_file: .*no such file"},
		{`:0"`, `:0", tls: {cert_file: none, key_file: none}`, "1: api.tls: .*no such file"},
		{"127.0.0.2", "192.0.2.1", "4: unicast.client.address: .*use an address of this host"},
		{"21999", "21001", "5: unicast.ports: 21000-21001 is too small"},
		{"sessions:", "state_dir: /dev/null/state\nsessions:", "11: state_dir: .*not a directory"},
		{"interface: lo", "interface: lo\n    source: 192.0.2.1", `9: bearers\[0\].source: 192.0.2.1 is not an address of this host`},
		{"    legs:", "    bearers:\n      - 000002\n    legs:", `15: sessions\[0\].bearers\[0\]: there is no bearer`},
		{"6000}", "21000}\n      - {id: bob, user: bob}", `17: sessions\[0\].legs\[0\].client.media: .*own ports.*\n.*gw.yaml:18: sessions\[0\].legs\[1\].user: "bob" is not a URI`},
	} {
		ctx, cancel := context.WithTimeout(t.Context(), testenv.Patience)
		err := daemon.Run(ctx, load(t, dir, c.old, c.replacement), daemon.Options{Log: io.Discard})
		cancel()
		if !regexp.MustCompile(`gw\.yaml:` + c.want).MatchString(fmt.Sprint(err)) {
			t.Errorf("with %q: got %v", c.replacement, err)
		}
	}
}

func TestAFileThatCouldNotBeStartedIsNotReloaded(t *testing.T) {
	dir := t.TempDir()
	r := start(t, load(t, dir))
	r.await("ready")
	for want, change := range map[string][2]string{
		"there is no bearer":     {"    legs:", "    bearers: [000002]\n    legs:"},
		"raise limits.sessions":  {"sessions:", "limits: {sessions: 1}\nsessions:\n  - id: ice"},
		"too small for 9 worker": {"21000-21999", "21000-21007\nworkers: 9"},
	} {
		must(t, os.WriteFile(filepath.Join(dir, "gw.yaml"), []byte(strings.Replace(settings, change[0], change[1], 1)), 0o600))
		r.hangup <- syscall.SIGHUP
		r.await("not reloaded.*gw.yaml:.*" + want)
	}
	must(t, r.stop())
}
