package e2e

import (
	"bytes"
	"encoding/json"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"mbmsgw/internal/testenv"
)

func readFile(t *testing.T, name string) string {
	t.Helper()
	text, err := os.ReadFile(name)
	must(t, err)
	return string(text)
}

// output requires that a command succeeds.
func output(t *testing.T, cmd *exec.Cmd) string {
	t.Helper()
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", cmd, err, out)
	}
	return string(out)
}

// inBackground runs a command until the test ends.
func inBackground(t *testing.T, cmd *exec.Cmd) {
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	must(t, cmd.Start())
	t.Cleanup(func() { _ = cmd.Wait() }) // the test's context has killed it
}

func TestAlerts(t *testing.T) {
	promtool := testenv.Program(t, "promtool")
	output(t, exec.Command(promtool, "check", "config", "../deploy/prometheus/prometheus.yml"))
	output(t, exec.Command(promtool, "test", "rules", "../deploy/prometheus/alerts_test.yml"))
	rules, tests, runbook := readFile(t, "../deploy/prometheus/alerts.yml"), readFile(t, "../deploy/prometheus/alerts_test.yml"), readFile(t, "../docs/runbook.md")
	alerts := regexp.MustCompile(`alert: (\w+)`).FindAllStringSubmatch(rules, -1)
	if entries := strings.Count(runbook, "\n## "); entries != len(alerts) {
		t.Errorf("%d alerts, and %d entries in the runbook", len(alerts), entries)
	}
	for _, alert := range alerts {
		if !strings.Contains(runbook, "\n## "+alert[1]+"\n") || !strings.Contains(tests, "alertname: "+alert[1]+"\n") {
			t.Errorf("%s lacks its entry in the runbook, or its test", alert[1])
		}
	}
}

// hasData reports whether Prometheus gives a number for a query.
func hasData(t *testing.T, expr string) bool {
	answer, err := http.PostForm("http://127.0.0.1:9090/api/v1/query", url.Values{"query": {expr}})
	if err != nil {
		return false // it is still starting
	}
	defer answer.Body.Close()
	var body struct {
		Error string
		Data  struct {
			Result []struct{ Value [2]any }
		}
	}
	if json.NewDecoder(answer.Body).Decode(&body) == nil && answer.StatusCode == http.StatusBadRequest {
		t.Fatalf("%s: %s", expr, body.Error)
	}
	for _, series := range body.Data.Result {
		if value := series.Value[1]; value == "NaN" || value == "+Inf" {
			return false
		}
	}
	return len(body.Data.Result) > 0
}

func TestEveryPanelAndAlertHasData(t *testing.T) {
	t.Parallel()
	prometheus, promtool := testenv.Program(t, "prometheus"), testenv.Program(t, "promtool")
	if !testenv.Isolated(t) {
		return
	}
	etcd := testenv.StartEtcd(t, addr("127.0.0.1"), 1, "http")
	startProgram(t, command(t, "bmsc"), "ready")
	d := serve(t, strings.Replace(loopbackConfig, "interface: lo,", "interface: lo, bitrate_kbps: 500,", 1)+`
  - {name: city, service_areas: [1], bitrate_kbps: 128, source: 127.0.0.1, general_purpose: 239.11.0.1:20000, subchannels: {groups: 239.11.1.0, media_port: 20002}}
cluster: {pair: north, pairs: 1, etcd: {endpoints: [`+etcd.Endpoints[0]+`]}}
ng: {listen: "127.0.0.1:2223"}
sip: {listen: "127.0.0.1:5070", core: "127.0.0.1:5060", identity: "sip:mbms@example.org"}
mb2: {origin_host: gw, origin_realm: example.org, peers: [`+directly+`]}`)
	rules, err := filepath.Abs("../deploy/prometheus/alerts.yml")
	must(t, err)
	settings := strings.NewReplacer("5s", "500ms", "alerts.yml", rules).Replace(readFile(t, "../deploy/prometheus/prometheus.yml"))
	inBackground(t, exec.CommandContext(t.Context(), prometheus, "--config.file", writeFile(t, "prometheus.yml", settings),
		"--storage.tsdb.path", t.TempDir(), "--web.listen-address", "127.0.0.1:9090"))
	inBackground(t, command(t, "sim", "--tmgi", tmgi, "--duration", "60s", "--burst", "300ms", "--pause", "100ms"))
	await := func(what, expr string) {
		t.Helper()
		testenv.Eventually(t, what+": "+expr, func() bool {
			time.Sleep(10 * time.Millisecond)
			return hasData(t, expr)
		})
	}
	await("load", "rate(mbmsgw_bearer_replaced_packets_total[1m]) > 0")

	files, err := filepath.Glob("../deploy/grafana/dashboards/*.json")
	must(t, err)
	variables, queries := strings.NewReplacer("$instance", "127.0.0.1:8380", "$__rate_interval", "1m"), 0
	for _, file := range files {
		var board struct {
			Panels []struct {
				Type, Title, Description string
				Targets                  []struct{ Expr string }
				FieldConfig              struct{ Defaults struct{ Unit string } }
			}
		}
		must(t, json.Unmarshal([]byte(readFile(t, file)), &board))
		for _, p := range board.Panels {
			if p.Type != "row" && (p.Description == "" || p.FieldConfig.Defaults.Unit == "" || len(p.Targets) == 0) {
				t.Errorf("%s lacks its sentence, unit or query", p.Title)
			}
			for _, target := range p.Targets {
				await(p.Title, variables.Replace(target.Expr))
				queries++
			}
		}
	}
	if t.Logf("%d queries", queries); queries == 0 {
		t.Error("no panel was found")
	}
	for _, selector := range regexp.MustCompile(`\b(mbmsgw_\w+|process_\w+|up)\b(\{[^}]*\})?`).FindAllString(readFile(t, rules), -1) {
		await("an alert's series", selector)
	}

	lint := exec.Command(promtool, "check", "metrics")
	lint.Stdin = bytes.NewReader(d.call(http.MethodGet, "/metrics", "", http.StatusOK))
	output(t, lint)
}
