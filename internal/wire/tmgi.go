package wire

import (
	"encoding/hex"
	"fmt"
	"strings"
)

const (
	serviceIDSize = 3
	tmgiSize      = serviceIDSize + len(PLMN{})
	hexDigits     = "0123456789abcdef"
)

// TMGI is a Temporary Mobile Group Identity, which names an MBMS bearer. It is a 3-octet
// service ID, usually followed by a PLMN (TS 24.008 clause 10.5.6.13). It is comparable.
// The zero value is no TMGI.
type TMGI struct {
	octets [tmgiSize]byte
	size   uint8
}

// ParseTMGI reads 12 hex digits in either case, or 6 for a TMGI without PLMN.
func ParseTMGI(text string) (TMGI, error) {
	for i, r := range text {
		if !strings.ContainsRune(hexDigits+"ABCDEF", r) {
			return TMGI{}, fmt.Errorf("TMGI %q: %q at position %d is not a hex digit", text, r, i+1)
		}
	}
	octets, err := hex.DecodeString(text)
	t, ok := TMGIFromSlice(octets)
	if err != nil || !ok {
		return TMGI{}, fmt.Errorf("TMGI %q has %d hex digits: want 12 (service ID and PLMN) or 6 (service ID alone)", text, len(text))
	}
	return t, nil
}

// TMGIFromSlice copies 6 or 3 octets, and reports false for any other number.
func TMGIFromSlice(octets []byte) (t TMGI, ok bool) {
	if !LayoutTMGI.fits(octets) {
		return t, false
	}
	t.size = uint8(copy(t.octets[:], octets))
	return t, true
}

// IsValid reports whether t is not the zero value.
func (t TMGI) IsValid() bool { return t.size != 0 }

// AppendTo appends the 6 or 3 octets of t to dst.
func (t TMGI) AppendTo(dst []byte) []byte { return append(dst, t.octets[:t.size]...) }

// ServiceID returns the 24-bit MBMS service ID.
func (t TMGI) ServiceID() uint32 { return be.Uint32(t.octets[:]) >> 8 }

// PLMN returns the network, if t names one.
func (t TMGI) PLMN() (PLMN, bool) { return PLMN(t.octets[serviceIDSize:]), int(t.size) == tmgiSize }

// String returns t in lower-case hex, or "" for the zero value.
func (t TMGI) String() string { return hex.EncodeToString(t.octets[:t.size]) }

// MarshalText returns what String does.
func (t TMGI) MarshalText() ([]byte, error) { return []byte(t.String()), nil }

// UnmarshalText accepts what ParseTMGI does. That excludes empty text, so give an
// optional TMGI the json option omitzero.
func (t *TMGI) UnmarshalText(text []byte) error {
	parsed, err := ParseTMGI(string(text))
	if err == nil {
		*t = parsed
	}
	return err
}

// TMGI reads LayoutTMGI.
func (f RawField) TMGI() (t TMGI) {
	if f.is(LayoutTMGI) {
		t, _ = TMGIFromSlice(f.Value())
	}
	return t
}

// TMGI adds a TMGI.
func (b Builder) TMGI(t TMGI) Builder {
	if !t.IsValid() {
		return b.fail(ErrBadValue)
	}
	return b.octets(FieldTMGI, t.octets[:t.size]...)
}

// PLMN names a public land mobile network, in binary-coded decimal (TS 24.008
// clause 10.5.1.3). Its codes are returned as text, because the network code 01 differs
// from 001. A nibble above 9 shows as a hex digit.
type PLMN [3]byte

// MCC returns the three digits of the country code.
func (p PLMN) MCC() string {
	return string([]byte{hexDigits[p[0]&0xf], hexDigits[p[0]>>4], hexDigits[p[1]&0xf]})
}

// MNC returns the two or three digits of the network code.
func (p PLMN) MNC() string {
	digits := []byte{hexDigits[p[2]&0xf], hexDigits[p[2]>>4], hexDigits[p[1]>>4]}
	return strings.TrimSuffix(string(digits), "f")
}

// String returns both codes, as in "001-01".
func (p PLMN) String() string { return p.MCC() + "-" + p.MNC() }
