package e2e

import (
	"encoding/json"
	"strings"
	"testing"

	"mbmsgw/internal/testenv"
)

// mcopConfig has two subchannels and no floor_port. Its conversations end in every pause of the talk,
// and the first has ended by the time that the third group begins.
const mcopConfig = `
unicast: {controlling: {address: 127.0.0.1}, client: {address: 127.0.0.1}}
timers: {t15: 150ms, t17: 10ms}
bearers:
  - {tmgi: 00000100f110, interface: lo, service_areas: [1], general_purpose: 239.10.0.1:20000, subchannels: {groups: 239.10.1.0/31, media_port: 20002}}
sip: {listen: "127.0.0.1:5070", core: "127.0.0.1:5060", identity: "sip:mbms@example.org", dialect: mcop}
`

func TestMCOPClients(t *testing.T) {
	// The first two groups keep both subchannels, so the third stays on unicast.
	const thirdGroup = "clients that never reached the bearer: 4"
	standardBearer := strings.NewReplacer(", dialect: mcop", "", "media_port: 20002", "media_port: 20002, floor_port: 20004").Replace(mcopConfig)
	for name, test := range map[string]struct{ config, flags string }{
		"participating":   {mcopConfig, ""},
		"controlling":     {mcopConfig, "--role controlling"},
		"standard bearer": {standardBearer, "--protect"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			if !testenv.Isolated(t) {
				return
			}
			d := serve(t, test.config)
			run := command(t, strings.Fields("sim --json --dialect mcop --groups 3 --pattern contend --duration 4s --burst 300ms --pause 600ms "+test.flags)...)
			var progress strings.Builder
			run.Stderr = &progress
			out, _ := run.Output() // It exits with 1 because of the third group.
			var report struct {
				Failures []string
				Clients  []struct {
					Grants, Denied, Revoked int
					FalseReports            int `json:"false_reports"`
					Bearer                  struct{ Packets int }
				}
			}
			if err := json.Unmarshal(out, &report); err != nil || len(report.Clients) != 15 {
				t.Fatalf("reported %s after %q: %v", out, progress.String(), err)
			}
			if strings.Join(report.Failures, "") != thirdGroup {
				t.Errorf("failures %q, want only %q", report.Failures, thirdGroup)
			}

			// In each group the caller is granted the floor, the second client is denied it, and the
			// third is pre-empted. The last group's clients answer the others' Map Group To Bearer.
			for first := 0; first < 15; first += 5 {
				c, onBearer := report.Clients[first:], first < 10
				if c[0].Grants == 0 || c[1].Denied == 0 || c[2].Revoked == 0 || (c[1].Bearer.Packets > 0) != onBearer || !onBearer && c[1].FalseReports == 0 {
					t.Errorf("group %d did %+v", first/5+1, c[:5])
				}
			}
			if started := d.metrics()[`mbmsgw_bearer_conversations_started_total{tmgi="00000100f110"}`]; started < 4 {
				t.Errorf("%v conversations started, so they did not end and start again", started)
			}
		})
	}
}

func TestDemoWithMCOPClients(t *testing.T) {
	t.Parallel()
	if !testenv.Isolated(t) {
		return
	}
	if out, err := command(t, "demo", "--dialect", "mcop").CombinedOutput(); err != nil {
		t.Errorf("%v:\n%s", err, out)
	}
}
