package decode

import (
	"encoding/hex"
	"fmt"
	"io"
	"strings"
	"unicode"

	"mbmsgw/internal/host/udp"
	"mbmsgw/internal/protect"
	"mbmsgw/internal/wire"
)

// Hex explains one UDP payload. Digits may be in either case, in groups set
// apart by white space, colons, commas or hyphens, each with or without "0x".
//
// If the payload is faulty, Hex writes the explanation and then returns an error
// that wraps ErrMalformed. If text is not hex, it writes nothing.
func Hex(w io.Writer, text string, f Format, keys ...wire.Key) error {
	payload, err := parseHex(text)
	if err != nil {
		return err
	}
	var whole explanation
	var inner flow
	ring := protect.NewKeyring(keys...)
	d := explainProtected(payload, ring)
	if carried, err := inner.unwrapIP(payload); err == nil {
		d = explainProtected(carried, ring)
		if _, err := udp.Unwrap(payload); err != nil {
			d.fault, d.Error = err, "bad_headers"
			d.parts = append(d.parts, remark("Malformed (bad_headers): "+err.Error()+"."))
		}
		whole = tunnelled{endsOf(inner), d}
	} else {
		whole = d
	}
	if err := write(w, whole, f); err != nil {
		return err
	}
	if d.fault != nil {
		return fmt.Errorf("%w: %w", ErrMalformed, d.fault)
	}
	return nil
}

// tunnelled explains the payload of an MB2-U datagram, which is a whole IP packet.
type tunnelled struct {
	ends
	datagram
}

func (t tunnelled) describe(p *page) {
	p.line("MB2-U  %s > %s", t.From, t.To)
	p.nested(func() { t.datagram.describe(p) })
}

func isSeparator(r rune) bool { return unicode.IsSpace(r) || strings.ContainsRune(":,-", r) }

func parseHex(input string) ([]byte, error) {
	var digits []byte
	runes := []rune(input)
	for i := 0; i < len(runes); i++ {
		r := runes[i]
		startsGroup := i == 0 || isSeparator(runes[i-1])
		switch {
		case isSeparator(r):
		case startsGroup && r == '0' && i+1 < len(runes) && unicode.ToLower(runes[i+1]) == 'x':
			// "0x5, 0xc" is two octets to its author, and would be read as one.
			if n := groupLength(runes[i+2:]); n%2 != 0 {
				return nil, fmt.Errorf("the group at position %d has %s; an octet takes two", i+1, count(n, "digit"))
			}
			i++
		case unicode.Is(unicode.ASCII_Hex_Digit, r):
			digits = append(digits, byte(r))
		default:
			return nil, fmt.Errorf("%q at position %d is not a hex digit", r, i+1)
		}
	}
	if len(digits)%2 != 0 {
		return nil, fmt.Errorf("odd number of hex digits (%d); an octet takes two", len(digits))
	}
	return hex.AppendDecode(nil, digits)
}

func groupLength(runes []rune) int {
	for n, r := range runes {
		if isSeparator(r) {
			return n
		}
	}
	return len(runes)
}
