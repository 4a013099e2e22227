package wire

import (
	"encoding/hex"
	"encoding/json"
	"os"
	"strings"
	"testing"
)

// The vectors are a third party's packets, so they are not in the repository.
func TestWhatSuitsMCOPIsWhatItsParserAccepts(t *testing.T) {
	content, err := os.ReadFile("../../../shared/vectors/peers.json")
	if err != nil {
		t.Skip("needs the packets of real peers:", err)
	}
	var vectors struct {
		Packets []struct{ Implementation, How, Hex, Note string }
	}
	if err := json.Unmarshal(content, &vectors); err != nil {
		t.Fatal(err)
	}
	checked := 0
	for _, v := range vectors.Packets {
		packet, _ := hex.DecodeString(v.Hex)
		var m, adapted Message
		if v.Implementation != "mcop" || strings.HasPrefix(v.How, "produced") || m.Parse(packet) != nil || !m.Kind.IsFloorControl() {
			continue
		}
		checked++
		if want := strings.HasPrefix(v.How, "accepted") && !strings.Contains(v.Note, "dies"); m.SuitsMCOP() != want {
			t.Errorf("%s was %s, and SuitsMCOP is %t", v.Hex, v.How, !want)
		}
		if form := m.AppendForMCOP(nil); m.Kind.KnownToMCOP() && (adapted.Parse(form) != nil || !adapted.SuitsMCOP() || adapted.Kind != m.Kind) {
			t.Errorf("%s becomes %x", v.Hex, form)
		}
	}
	if checked == 0 {
		t.Error("there are no vectors of MCOP")
	}
}
