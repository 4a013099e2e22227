package e2e

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"mbmsgw/internal/testenv"
)

const envBinary = "MBMSGW_TEST_BINARY"

// TestMain builds the binary once. Isolated tests inherit its path.
func TestMain(m *testing.M) {
	if os.Getenv(envBinary) == "" {
		dir, err := os.MkdirTemp("", "mbmsgw")
		if err != nil {
			panic(err)
		}
		defer os.RemoveAll(dir)
		if err := os.Chmod(dir, 0o755); err != nil { // for the unprivileged runs
			panic(err)
		}
		os.Setenv(envBinary, filepath.Join(dir, "mbmsgw"))
		build := exec.Command("go", "build", "-o", os.Getenv(envBinary), "../cmd/mbmsgw")
		build.Env = append(os.Environ(), "CGO_ENABLED=0")
		if out, err := build.CombinedOutput(); err != nil {
			panic(fmt.Sprintf("%v\n%s", err, out))
		}
	}
	m.Run()
}

func command(t *testing.T, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(t.Context(), os.Getenv(envBinary), args...)
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	return cmd
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func writeFile(t *testing.T, name, text string) string {
	path := filepath.Join(t.TempDir(), name)
	must(t, os.WriteFile(path, []byte(text), 0o644))
	return path
}

const apiURL = "http://127.0.0.1:8380"

// A daemon is a running "mbmsgw serve".
type daemon struct {
	t                   *testing.T
	cmd                 *exec.Cmd
	logFile, configFile string
	exited              chan error
	url                 string
	client              *http.Client
}

func serve(t *testing.T, config string) *daemon {
	t.Helper()
	d := launch(t, config)
	d.awaitReady()
	return d
}

func launch(t *testing.T, config string, changes ...func(*exec.Cmd)) *daemon {
	t.Helper()
	d := &daemon{t: t, configFile: writeFile(t, "mbmsgw.yaml", config), exited: make(chan error, 1), url: apiURL, client: http.DefaultClient}
	d.cmd = command(t, "serve", "--config", d.configFile)
	for _, change := range changes {
		change(d.cmd)
	}
	log, err := os.Create(filepath.Join(t.TempDir(), "log"))
	must(t, err)
	defer log.Close()
	d.cmd.Stderr, d.logFile = log, log.Name()
	must(t, d.cmd.Start())
	go func() {
		d.exited <- d.cmd.Wait()
		close(d.exited)
	}()
	t.Cleanup(func() { t.Logf("the gateway's exit: %v", <-d.exited) }) // the test's context has killed it
	return d
}

func (d *daemon) awaitReady() {
	t := d.t
	t.Helper()
	testenv.Eventually(t, "the gateway to be ready", func() bool {
		if len(d.exited) > 0 {
			t.Fatalf("the gateway has exited:\n%s", d.log())
		}
		answer, err := http.Get(apiURL + "/readyz")
		if err != nil {
			return false
		}
		answer.Body.Close()
		return answer.StatusCode == http.StatusOK
	})
}

func (d *daemon) log() string {
	text, err := os.ReadFile(d.logFile)
	must(d.t, err)
	return string(text)
}

// stop requires a clean exit on SIGTERM.
func (d *daemon) stop() {
	d.t.Helper()
	must(d.t, d.cmd.Process.Signal(syscall.SIGTERM))
	if err := <-d.exited; err != nil {
		d.t.Fatalf("%v:\n%s", err, d.log())
	}
}

// call makes a request, requires a status and returns the body.
func (d *daemon) call(method, path, body string, status int) []byte {
	d.t.Helper()
	got, text := d.try(method, path, body)
	if got != status {
		d.t.Fatalf("%s %s: %d, want %d: %s", method, path, got, status, text)
	}
	return text
}

func (d *daemon) try(method, path, body string) (status int, text []byte) {
	d.t.Helper()
	status, text, err := d.send(method, path, body)
	must(d.t, err)
	return status, text
}

func (d *daemon) send(method, path, body string) (status int, text []byte, err error) {
	request, err := http.NewRequestWithContext(d.t.Context(), method, d.url+path, strings.NewReader(body))
	if err != nil {
		return 0, nil, err
	}
	request.Header.Set("Content-Type", "application/json")
	answer, err := d.client.Do(request)
	if err != nil {
		return 0, nil, err
	}
	defer answer.Body.Close()
	text, err = io.ReadAll(answer.Body)
	return answer.StatusCode, text, err
}

func (d *daemon) get(path string, into any) {
	d.t.Helper()
	must(d.t, json.Unmarshal(d.call(http.MethodGet, path, "", http.StatusOK), into))
}

// metrics returns the value of each series, written as /metrics writes it.
func (d *daemon) metrics() map[string]float64 {
	d.t.Helper()
	values := map[string]float64{}
	for line := range strings.Lines(string(d.call(http.MethodGet, "/metrics", "", http.StatusOK))) {
		if at := strings.LastIndexByte(line, ' '); line[0] != '#' {
			value, err := strconv.ParseFloat(strings.TrimSpace(line[at:]), 64)
			must(d.t, err)
			values[line[:at]] = value
		}
	}
	return values
}

func (d *daemon) metric(series string) float64 {
	d.t.Helper()
	value, ok := d.metrics()[series]
	if !ok {
		d.t.Fatalf("there is no series %s", series)
	}
	return value
}

func (d *daemon) awaitMetric(series string, want int) {
	d.t.Helper()
	testenv.Eventually(d.t, fmt.Sprintf("%s to reach %d", series, want), func() bool { return d.metric(series) >= float64(want) })
	if got := d.metric(series); got != float64(want) {
		d.t.Errorf("%s is %g, want %d", series, got, want)
	}
}

func drops(reason string) string {
	return fmt.Sprintf("mbmsgw_dropped_packets_total{reason=%q}", reason)
}
