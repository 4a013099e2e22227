// Package decode explains TS 24.380 messages, RTP and RTCP, given as hex or in
// a capture file. It reads with the gateway's own codec, so the two agree on
// what is malformed.
package decode

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strconv"
	"unicode/utf16"
)

// Format selects the form of the output. In both, text from a packet is escaped
// so that it cannot control a terminal.
type Format uint8

// The formats.
const (
	Text Format = iota // for people
	JSON               // one object per line
)

// ErrMalformed means that the input was explained, and found faulty.
var ErrMalformed = errors.New("malformed packet")

// explanation is something that can be written in either Format.
type explanation interface {
	describe(p *page)
}

// write emits e with one call to w, so a reader of a pipe sees it at once.
func write(w io.Writer, e explanation, f Format) error {
	var p page
	if f == JSON {
		if err := p.json(e); err != nil {
			return err
		}
	} else {
		e.describe(&p)
	}
	_, err := w.Write(p.out)
	return err
}

// page collects output.
type page struct {
	out   []byte
	depth int
}

func (p *page) line(format string, args ...any) {
	for range p.depth {
		p.out = append(p.out, "  "...)
	}
	p.out = append(fmt.Appendf(p.out, format, args...), '\n')
}

// nested indents the lines that body writes.
func (p *page) nested(body func()) {
	p.depth++
	body()
	p.depth--
}

// json writes e on one line. The encoder escapes only ASCII control characters. Terminals also act
// on other control characters, so those are escaped here.
func (p *page) json(e explanation) error {
	var encoded bytes.Buffer
	encoder := json.NewEncoder(&encoded)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(e); err != nil {
		return err
	}
	for _, r := range encoded.String() {
		if r == '\n' || strconv.IsPrint(r) {
			p.out = append(p.out, string(r)...)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			p.out = fmt.Appendf(p.out, `\u%04x`, unit)
		}
	}
	return nil
}

// text comes from a packet and may hold any octets.
type text string

// String escapes whatever is not printable.
func (t text) String() string {
	quoted := strconv.Quote(string(t))
	return quoted[1 : len(quoted)-1]
}

// count returns a number with its noun: "1 octet", "2 octets".
func count(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}
