package sim

import (
	"strings"
	"testing"

	"mbmsgw/internal/wire"
)

func TestWhatAClientMissedFailsTheRun(t *testing.T) {
	for fates, test := range map[string]struct {
		want    ClientReport
		failure string
	}{
		// For each packet: h heard, 2 heard twice, x lost by the simulation, . never came.
		"hh2xh":   {ClientReport{Owed: 5, Doubled: 1, Lost: 1}, ""},
		"h..hx.h": {ClientReport{Owed: 7, Missing: 3, Lost: 1}, "missing within a burst: 3"},
		"..hh.":   {ClientReport{Owed: 5, Clipped: 3}, "clipped from a burst: 3"},
		"...":     {ClientReport{Owed: 3, Clipped: 3}, "clipped from a burst: 3"},
	} {
		g := &Group{packets: map[wire.PacketID]*packet{}}
		talker, listener := &Client{group: g, figures: ClientReport{Grants: 1}}, &Client{group: g, index: 1}
		b := &burst{talker: talker}
		g.clients, g.bursts = []*Client{talker, listener}, []*burst{b}
		for i, fate := range fates {
			g.record(b, wire.PacketID{Sequence: uint16(i)})
			for range map[rune]int{'h': 1, '2': 2}[fate] {
				b.packets[i].hear(listener)
			}
			if fate == 'x' {
				b.packets[i].excuse(listener)
			}
		}
		r := (&World{groups: []*Group{g}}).report()
		if r.Clients[1] != test.want || (r.Err() == nil) != (test.failure == "") || !strings.HasSuffix(strings.Join(r.Failures, ""), test.failure) {
			t.Errorf("%s: %+v, %q", fates, r.Clients[1], r.Failures)
		}
	}
}
