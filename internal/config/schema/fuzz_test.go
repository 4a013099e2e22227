package schema

import (
	"encoding/json"
	"strings"
	"testing"
	"unicode"

	"mbmsgw/internal/config/strict"
	"mbmsgw/internal/testenv"
)

// FuzzRequest holds the reader of the API's bodies to accepting only JSON, and to
// refusing in printable words.
func FuzzRequest(f *testing.F) {
	for _, sample := range []string{
		`{"group": "sip:g", "bearers": ["00000100f110"], "role": "controlling", "floor": {"max_talkers": 2}, "timers": {"t1": "4s"}}`,
		`{"user": "sip:\u00e9\n", "client": {"media": "[::1]:5000", "latch": true}, "max_priority": 5, "hears": null}`,
	} {
		for cut := range len(sample) + 1 {
			f.Add([]byte(sample[:cut]))
		}
		for _, mutant := range testenv.Mutants(300, []byte(sample)) {
			f.Add(mutant)
		}
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		for _, read := range []func(strict.Value){func(v strict.Value) { ReadSession(v) }, func(v strict.Value) { ReadLeg(v) }, func(v strict.Value) { ReadFloorRequest(v) }} {
			document := strict.JSON(body)
			read(document.Root())
			problems := document.Finish()
			if len(problems) == 0 && !json.Valid(body) && !strings.ContainsAny(string(body), "\x00\ufeff") { // unless it is UTF-16, or has a mark
				t.Errorf("%q was accepted", body)
			}
			for _, p := range problems {
				if strings.ContainsFunc(p.String(), func(r rune) bool { return !unicode.IsPrint(r) }) {
					t.Errorf("%q was refused with %q", body, p)
				}
			}
		}
	})
}
