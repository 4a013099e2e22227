package e2e

import (
	"encoding/json"
	"net/http"
	"strings"
	"testing"

	"mbmsgw/internal/testenv"
)

const loopbackConfig = `
unicast: {controlling: {address: 127.0.0.1}, client: {address: 127.0.0.1}}
timers: {t16: 100ms}
bearers:
  - {tmgi: 00000100f110, interface: lo, general_purpose: 239.10.0.1:20000, subchannels: {groups: 239.10.1.0/30, media_port: 20002}}
`

func TestSim(t *testing.T) {
	for name, test := range map[string]struct {
		config, flags, failure string
	}{
		"participating":       {flags: "--pattern contend"},
		"controlling":         {flags: "--role controlling --pattern contend"},
		"lossy":               {flags: "--loss 5 --seed 1 --report-delay 100ms"},
		"per-leg numbering":   {config: "controlling_functions: [{address: 127.0.0.1, numbering: per_leg}]", flags: "--numbering per_leg"},
		"too few subchannels": {flags: "--groups 5", failure: "clients that never reached the bearer: 4"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			if !testenv.Isolated(t) {
				return
			}
			d := serve(t, loopbackConfig+test.config)
			sim := command(t, strings.Fields("sim --json --duration 2s --burst 300ms --pause 100ms "+test.flags)...)
			var progress strings.Builder
			sim.Stderr = &progress
			out, err := sim.Output()
			var report struct {
				Failures []string
				Bearer   struct{ Packets int }
				Clients  []struct{ Owed int }
			}
			must(t, json.Unmarshal(out, &report))
			if (err == nil) != (test.failure == "") || strings.Join(report.Failures, "") != test.failure {
				t.Errorf("exit %v, failures %q", err, report.Failures)
			}
			if len(report.Clients) < 10 || report.Clients[0].Owed == 0 || report.Bearer.Packets == 0 || !strings.Contains(progress.String(), "\r2s of 2s") {
				t.Errorf("reported %s after %q", out, progress.String())
			}
			if left := d.call(http.MethodGet, "/v1/sessions", "", http.StatusOK); strings.Contains(string(left), "sim-") {
				t.Errorf("it left behind %s", left)
			}
		})
	}
}
