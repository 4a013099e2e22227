package daemon

import (
	"log/slog"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"mbmsgw/gateway"
	"mbmsgw/mbms"
)

func TestOnlyNewFaultsAreLogged(t *testing.T) {
	var out strings.Builder
	faults := faultLog{log: slog.New(slog.NewTextHandler(&out, nil))}
	stats := gateway.Stats{Bearers: make([]gateway.Bearer, 1), Stranger: netip.MustParseAddrPort("192.0.2.9:5000")}
	stats.Bearers[0].TMGI, _ = mbms.ParseTMGI("00000100f110")
	expect := func(want string) {
		t.Helper()
		out.Reset()
		faults.report(stats)
		stats.Bearers = slices.Clone(stats.Bearers)
		if _, got, _ := strings.Cut(out.String(), " "); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
	const warning = `level=WARN msg="faults in the last 10s" `

	stats.Drops[gateway.DropDuplicate], stats.Drops[gateway.DropStale], stats.Drops[gateway.DropNotLead] = 9, 9, 9
	expect("")
	stats.Drops[gateway.DropStranger], stats.Drops[gateway.DropMalformed], stats.Bearers[0].Refused = 3, 1, 2
	expect(warning + "dropped.stranger=3 dropped.malformed=1 no_free_subchannel.00000100f110=2 recent_stranger=192.0.2.9:5000\n")
	expect("")
	stats.Drops[gateway.DropMalformed] = 5
	expect(warning + "dropped.malformed=4\n")
	stats.Bearers[0].Refusing, stats.Bearers[0].Link.Name = true, "mb0"
	expect(warning + "link_refuses_packets.00000100f110=mb0\n")
}
