// Package sdp reads and edits session descriptions (RFC 8866) line by line, so that the lines
// which it does not understand pass through unchanged.
package sdp

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strconv"
	"strings"
)

// The limits of a description.
const (
	MaxSize  = 32 << 10 // bytes
	MaxMedia = 32
)

// A Description is a session's lines, and its media.
type Description struct {
	Session Lines
	Media   []*Media
}

// Lines are lines of SDP without their line endings.
type Lines []string

// Media is an m-line, and the lines that follow it.
type Media struct {
	Kind     string
	Port     uint16 // 0 if the stream is refused
	Protocol string
	Formats  []string
	Lines
}

// Parse reads a description. It tolerates any line endings, blank lines and a byte order mark.
func Parse(text string) (*Description, error) {
	if len(text) > MaxSize {
		return nil, fmt.Errorf("the SDP is longer than %d bytes", MaxSize)
	}
	d := new(Description)
	lines := &d.Session
	for line := range strings.FieldsFuncSeq(strings.TrimPrefix(text, "\ufeff"), func(r rune) bool { return r == '\r' || r == '\n' || r == 0 }) {
		line = strings.TrimLeft(line, " \t")
		switch {
		case line == "":
		case len(line) < 2 || line[1] != '=':
			return nil, fmt.Errorf("%.60q is not a line of SDP", line)
		case line[0] != 'm':
			*lines = append(*lines, line)
		case len(d.Media) == MaxMedia:
			return nil, fmt.Errorf("the SDP has more than %d m-lines", MaxMedia)
		default:
			m, err := parseMedia(line)
			if err != nil {
				return nil, err
			}
			d.Media, lines = append(d.Media, m), &m.Lines
		}
	}
	if len(d.Session) == 0 || d.Session[0][0] != 'v' {
		return nil, errors.New("the SDP does not begin with v=")
	}
	return d, nil
}

func parseMedia(line string) (*Media, error) {
	fields := append(strings.Fields(line[2:]), "", "", "")
	number, _, _ := strings.Cut(fields[1], "/")
	port, err := strconv.ParseUint(number, 10, 16)
	if err != nil || fields[2] == "" {
		return nil, fmt.Errorf("%.60q is not an m-line with a port and a protocol", line)
	}
	return &Media{Kind: fields[0], Port: uint16(port), Protocol: fields[2], Formats: fields[3 : len(fields)-3]}, nil
}

// String returns the description, with CRLF.
func (d *Description) String() string {
	lines := slices.Clone(d.Session)
	for _, m := range d.Media {
		lines = append(lines, "m="+strings.Join(append([]string{m.Kind, strconv.Itoa(int(m.Port)), m.Protocol}, m.Formats...), " "))
		lines = append(lines, m.Lines...)
	}
	return strings.Join(lines, "\r\n") + "\r\n"
}

// attribute returns the name and value of an a-line.
func attribute(line string) (name, value string) {
	if rest, ok := strings.CutPrefix(line, "a="); ok {
		name, value, _ = strings.Cut(rest, ":")
	}
	return strings.ToLower(strings.TrimSpace(name)), strings.TrimSpace(value)
}

// Attributes returns the values of all the attributes with the given lower-case name.
func (l Lines) Attributes(name string) (values []string) {
	for _, line := range l {
		if found, value := attribute(line); found == name {
			values = append(values, value)
		}
	}
	return values
}

// Has reports whether there is an attribute with the given lower-case name.
func (l Lines) Has(name string) bool { return l.Attributes(name) != nil }

// Remove removes the attributes with these names.
func (l *Lines) Remove(names ...string) {
	*l = slices.DeleteFunc(*l, func(line string) bool { name, _ := attribute(line); return slices.Contains(names, name) })
}

// Value returns the value of the first line of a type, such as 'c', or "" if there is no such
// line.
func (l Lines) Value(kind byte) string {
	if i := slices.IndexFunc(l, func(line string) bool { return line[0] == kind }); i >= 0 {
		return l[i][2:]
	}
	return ""
}

// Replace sets the value of every line of a type. It does not add a line.
func (l Lines) Replace(kind byte, value string) {
	for i, line := range l {
		if line[0] == kind {
			l[i] = line[:2] + value
		}
	}
}

// Connection returns an address as c-lines and o-lines write it.
func Connection(address netip.Addr) string {
	if address.Is4() {
		return "IN IP4 " + address.String()
	}
	return "IN IP6 " + address.String()
}

// ParseConnection is the inverse of Connection. A host name in place of an IP address is an error.
func ParseConnection(value string) (netip.Addr, error) {
	if fields := strings.Fields(value); len(fields) == 3 {
		if address, err := netip.ParseAddr(strings.Trim(fields[2], "[]")); err == nil && address.Zone() == "" {
			return address.Unmap(), nil
		}
	}
	return netip.Addr{}, fmt.Errorf("the SDP's connection %.60q is not one IP address, as in IN IP4 192.0.2.1", value)
}

// Endpoint returns where a stream is to be sent. An unspecified address means that it is on hold.
func (d *Description) Endpoint(m *Media) (netip.AddrPort, error) {
	address, err := ParseConnection(cmp.Or(m.Value('c'), d.Session.Value('c')))
	return netip.AddrPortFrom(address, m.Port), err
}

// A Codec is a payload type, with the values of its rtpmap and fmtp. The json tags are the stored format.
type Codec struct {
	PayloadType uint8  `json:"PayloadType"`
	Encoding    string `json:"Encoding"`
	Parameters  string `json:"Parameters"`
}

// Codecs returns the stream's codecs in order of preference, without telephone events (DTMF).
func (m *Media) Codecs() (codecs []Codec) {
	const payloadTypes = 128
	for _, format := range m.Formats[:min(len(m.Formats), payloadTypes)] {
		of := func(name string) string {
			for _, value := range m.Attributes(name) {
				if rest, ok := strings.CutPrefix(value, format+" "); ok {
					return strings.TrimSpace(rest)
				}
			}
			return ""
		}
		number, err := strconv.ParseUint(format, 10, 7)
		if encoding := of("rtpmap"); err == nil && !strings.HasPrefix(strings.ToLower(encoding), "telephone-event") {
			codecs = append(codecs, Codec{uint8(number), encoding, of("fmtp")})
		}
	}
	return codecs
}

// framingParameters are those that change the layout of a payload, with their defaults: AMR's (RFC 4867
// section 8.1) and EVS's (TS 26.445 annex A.3.1).
var framingParameters = map[string]string{"octet-align": "0", "crc": "0", "robust-sorting": "0", "interleaving": "", "hf-only": "0", "evs-mode-switch": "0"}

// framing returns the codec's values of framingParameters.
func (c Codec) framing() map[string]string {
	values := maps.Clone(framingParameters)
	for parameter := range strings.SplitSeq(strings.ToLower(strings.Join(strings.Fields(c.Parameters), "")), ";") {
		name, value, _ := strings.Cut(parameter, "=")
		if _, matters := values[name]; matters {
			values[name] = cmp.Or(value, "1")
		}
	}
	return values
}

// Decodes reports whether a receiver that expects c can decode d.
func (c Codec) Decodes(d Codec) bool {
	const firstDynamic = 96
	name := func(c Codec) string { return strings.TrimSuffix(strings.ToLower(c.Encoding), "/1") }
	return c.PayloadType == d.PayloadType && (c.PayloadType < firstDynamic || name(c) == name(d)) && maps.Equal(c.framing(), d.framing())
}
