package uri

import (
	"bytes"
	"strings"
)

// textRules say which spellings of a part of a URI are the same. By default, a letter, a digit or
// one of "-._~" is the same as its percent-encoding, and so is a byte beyond ASCII.
type textRules uint8

const (
	anyCase     textRules = 1 << iota
	sipMarks              // The same goes for the other characters that RFC 3261 does not reserve.
	keepEscapes           // No character is the same as its percent-encoding.
	digits                // Visual separators do not count.
)

const hexDigits = "0123456789ABCDEF"

// appendText appends the one spelling that stands for all those of some text.
func appendText(dst []byte, text string, rules textRules) []byte {
	for i := 0; i < len(text); i++ {
		c := text[i]
		if decoded, isEscape := unescape(text[i:]); isEscape {
			c, i = decoded, i+2
			if !rules.decodes(c) {
				dst = append(dst, '%', hexDigits[c>>4], hexDigits[c&0xf])
				continue
			}
		}
		switch {
		case rules&digits != 0 && strings.IndexByte("-.()", c) >= 0:
		case rules&anyCase != 0 && 'A' <= c && c <= 'Z':
			dst = append(dst, c-'A'+'a')
		default:
			dst = append(dst, c)
		}
	}
	return dst
}

func sameText(a, b string, rules textRules) bool {
	var roomA, roomB [room]byte
	return bytes.Equal(appendText(roomA[:0], a, rules), appendText(roomB[:0], b, rules))
}

// unescape decodes the percent-encoding with which some text begins.
func unescape(text string) (c byte, ok bool) {
	if len(text) < 3 || text[0] != '%' {
		return 0, false
	}
	for _, digit := range []byte{text[1], text[2]} {
		if 'a' <= digit && digit <= 'f' {
			digit -= 'a' - 'A'
		}
		value := strings.IndexByte(hexDigits, digit)
		if value < 0 {
			return 0, false
		}
		c = c<<4 | byte(value)
	}
	return c, true
}

func (rules textRules) decodes(c byte) bool {
	isUnreserved := 'a' <= c && c <= 'z' || 'A' <= c && c <= 'Z' || '0' <= c && c <= '9' || strings.IndexByte("-._~", c) >= 0
	return rules&keepEscapes == 0 && (isUnreserved || c > '~' || rules&sipMarks != 0 && strings.IndexByte("!*'()", c) >= 0)
}
