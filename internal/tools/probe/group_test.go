package probe

import (
	"strings"
	"testing"

	"mbmsgw/internal/wire"
)

func TestGapsAndDuplicates(t *testing.T) {
	for name, c := range map[string]struct {
		sequence                  []uint16
		gaps, missing, duplicates int
	}{
		"across the wrap":       {sequence: []uint16{65534, 65535, 0, 1}},
		"lost":                  {[]uint16{1, 2, 5, 6, 8}, 2, 3, 0},
		"late":                  {[]uint16{1, 3, 2, 4}, 1, 0, 0},
		"late before the first": {sequence: []uint16{5, 4, 6}},
		"doubled":               {[]uint16{1, 1, 3, 2, 2, 1}, 1, 0, 3},
		"restarted":             {sequence: []uint16{9000, 9001, 7, 8, 20000}},
		"a long gap":            {[]uint16{1, 2 + window, 1 + window}, 1, window - 1, 0},
	} {
		var g group
		for i, n := range c.sequence {
			g.speech(wire.PacketID{SSRC: 1, Sequence: n})
			g.speech(wire.PacketID{SSRC: 2, Sequence: uint16(i)})
		}
		if want := (Group{Packets: 2 * len(c.sequence), Gaps: c.gaps, Missing: c.missing, Duplicates: c.duplicates}); g.Group != want {
			t.Errorf("%s: got %+v, want %+v", name, g.Group, want)
		}
	}
}

func TestTextFromTheAirStaysText(t *testing.T) {
	var out strings.Builder
	if err := (Report{Groups: []Group{{URI: "sip:\x1b[2J", Talker: "a\tb\n"}}}).WriteTable(&out); err != nil {
		t.Fatal(err)
	}
	if !strings.Contains(out.String(), `sip:\x1b[2J  unmapped    a\tb\n`) {
		t.Errorf("got %q", out.String())
	}
}
