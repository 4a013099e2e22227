package sim

import (
	"encoding/hex"
	"encoding/json"
	"errors"
	"io/fs"
	"os"
	"strings"
	"testing"

	"mbmsgw/internal/wire"
)

// The vectors record what the real client's parser made of each packet. They lie beside the repository.
const peerVectors = "../../../../shared/vectors/peers.json"

func TestTheMCOPCheckAgreesWithTheRealClient(t *testing.T) {
	data, err := os.ReadFile(peerVectors)
	if errors.Is(err, fs.ErrNotExist) {
		t.Skipf("%s is absent", peerVectors)
	}
	var vectors struct {
		Packets []struct{ Implementation, How, Message, Hex, Note string }
	}
	if err := errors.Join(err, json.Unmarshal(data, &vectors)); err != nil {
		t.Fatal(err)
	}
	seen := map[reading]int{}
	for _, v := range vectors.Packets {
		if v.Implementation != "mcop" || strings.HasPrefix(v.How, "produced") || strings.HasPrefix(v.Message, "SIP") {
			continue
		}
		var want reading
		switch {
		case strings.Contains(v.Note, "SIGSEGV"):
			want = crashes
		case strings.HasPrefix(v.How, "accepted"):
			want = accepted
		case strings.HasPrefix(v.How, "refused"):
			want = refused
		case strings.HasPrefix(v.How, "unknown"):
			want = unknown
		default:
			t.Fatalf("%s: the outcome %q is not known", v.Message, v.How)
		}
		packet, err := hex.DecodeString(v.Hex)
		if got := readAsMCOP(packet); err != nil || got != want {
			t.Errorf("%s %s: %s, want %s (%v)", v.Message, v.Hex, got, want, err)
		}
		seen[want]++
	}
	if len(seen) != int(crashes)+1 {
		t.Errorf("the vectors lack an outcome: %v", seen)
	}
}

func TestTheMCOPCheck(t *testing.T) {
	deny := func(phrase string) wire.Builder {
		return wire.Build(nil, wire.FloorDeny, 1).WantAck(true).RejectCause(wire.DenyOther, phrase)
	}
	whole := deny("Busy").Bytes()
	for name, test := range map[string]struct {
		packet []byte
		want   reading
	}{
		"a capital":      {whole, accepted},
		"a small letter": {deny("busy").Bytes(), crashes},
		"no phrase":      {deny("").Bytes(), crashes},
		"an indicator":   {deny("Busy").Indicator(wire.NormalCall).Bytes(), refused},
		"an alias":       {wire.Build(nil, wire.FloorTaken, 1).FunctionalAlias("sip:a@example.org").Bytes(), refused},
		"a later kind":   {wire.Build(nil, wire.FloorReleaseMultiTalker, 1).Bytes(), unknown},
		"a cut field":    {whole[:len(whole)-1], refused},
		"a cut header":   {whole[:11], refused},
	} {
		if got := readAsMCOP(test.packet); got != test.want {
			t.Errorf("%s: %s, want %s", name, got, test.want)
		}
	}
}
