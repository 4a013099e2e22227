package wire_test

import (
	"strings"
	"testing"

	"mbmsgw/internal/wire"
)

func TestTMGIText(t *testing.T) {
	for text, network := range map[string]string{"00000100f110": "001-01", "A1B2C3130014": "310-410", "000000": ""} {
		var id wire.TMGI
		if err := id.UnmarshalText([]byte(text)); err != nil {
			t.Fatal(err)
		}
		back, _ := id.MarshalText()
		plmn, ok := id.PLMN()
		if !id.IsValid() || string(back) != strings.ToLower(text) || ok != (network != "") || ok && plmn.String() != network {
			t.Errorf("%s: got %s in network %v, %t", text, back, plmn, ok)
		}
	}
	if mustTMGI(t, "000001") == mustTMGI(t, "000001000000") {
		t.Error("a TMGI without PLMN equals one with a PLMN of zeros")
	}
}

func TestTMGIErrorsSayWhatIsWrong(t *testing.T) {
	for text, want := range map[string]string{
		"": "has 0 hex digits", "0000010": "has 7 hex digits", "00000100": "has 8 hex digits",
		"0x000100f110": `'x' at position 2`,
	} {
		if id, err := wire.ParseTMGI(text); id.IsValid() || err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, %v; want %q", text, id, err, want)
		}
	}
}

func TestProfileText(t *testing.T) {
	for text, want := range map[string]wire.Profile{"mcmc": wire.ProfileMCMC, "mccp-2": wire.ProfileMCCP2, "mccp-3": wire.ProfileMCCP3} {
		var p wire.Profile
		if err := p.UnmarshalText([]byte(text)); err != nil || p != want || p.String() != text {
			t.Errorf("%s: got %v, %v", text, p, err)
		}
	}
	if err := new(wire.Profile).UnmarshalText([]byte("mccp")); err == nil {
		t.Error("an unknown profile was accepted")
	}
}

func TestIndicatorNames(t *testing.T) {
	for bits, want := range map[wire.Indicator]string{
		0: "none", 0x1400: "emergency call, queueing supported", 0x0081: "multi-talker, reserved bits 0x0001",
	} {
		if got := bits.String(); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
