package agent

import (
	"fmt"
	"net/netip"
	"regexp"
	"strings"
)

// A Message is a request or a response. Its headers are kept as text, and only those that are asked
// for are ever interpreted.
type Message struct {
	// Method and URI are set in a request, and Status and Reason in a response.
	Method, URI string
	Status      int
	Reason      string
	Headers     []Header
	Body        []byte
	// Source is the sender of a message that has been received.
	Source netip.AddrPort
}

// A Header has no line break in its name or value.
type Header struct{ Name, Value string }

// compactNames are those of RFC 3261 section 7.3.3, for the headers that the gateway reads.
var compactNames = map[string]string{
	"c": "Content-Type", "e": "Content-Encoding", "f": "From", "i": "Call-ID", "l": "Content-Length", "t": "To", "v": "Via",
}

// All returns the values of the headers with a name, in any case or in compact form.
func (m *Message) All(name string) (values []string) {
	for _, h := range m.Headers {
		if h.is(name) {
			values = append(values, h.Value)
		}
	}
	return values
}

// Get returns the first of All, or "".
func (m *Message) Get(name string) string {
	if values := m.All(name); len(values) > 0 {
		return values[0]
	}
	return ""
}

func (h Header) is(name string) bool {
	return strings.EqualFold(h.Name, name) || len(h.Name) == 1 && compactNames[strings.ToLower(h.Name)] == name
}

// bytes returns the message as it is sent, with its Content-Length.
func (m *Message) bytes() []byte {
	out := fmt.Appendf(nil, "SIP/2.0 %d %s\r\n", m.Status, m.Reason)
	if m.Method != "" {
		out = fmt.Appendf(nil, "%s %s SIP/2.0\r\n", m.Method, m.URI)
	}
	for _, h := range m.Headers {
		out = fmt.Appendf(out, "%s: %s\r\n", h.Name, lineBreaks.Replace(h.Value))
	}
	return append(fmt.Appendf(out, "Content-Length: %d\r\n\r\n", len(m.Body)), m.Body...)
}

var lineBreaks = strings.NewReplacer("\r", " ", "\n", " ")

// SplitList cuts a header's value at the commas that are not in a quoted string or between < and >.
func SplitList(value string) (items []string) {
	start := 0
	for _, at := range listSyntax.FindAllStringIndex(value, -1) {
		if value[at[0]] == ',' {
			items, start = append(items, value[start:at[0]]), at[1]
		}
	}
	return append(items, value[start:])
}

// Address returns the URI in a name-addr or addr-spec, and the header parameters that follow it.
// Without < and >, the URI ends at the first semicolon (RFC 3261 section 20).
func Address(value string) (uri, parameters string) {
	for _, at := range listSyntax.FindAllStringIndex(value, -1) {
		if value[at[0]] == '<' {
			return strings.TrimSpace(value[at[0]+1 : at[1]-1]), value[at[1]:]
		}
	}
	uri, parameters, _ = strings.Cut(value, ";")
	return strings.TrimSpace(uri), ";" + parameters
}

// Parameter returns the value of one of a header's parameters, without its quotes.
func Parameter(parameters, name string) (value string, found bool) {
	for _, p := range parameterSyntax.FindAllStringSubmatch(parameters, -1) {
		if strings.EqualFold(p[1], name) {
			return strings.Trim(p[2], `"`), true
		}
	}
	return "", false
}

var (
	listSyntax      = regexp.MustCompile(`"(?:\\.|[^"\\])*"|<[^<>]*>|,`)
	parameterSyntax = regexp.MustCompile(`;\s*([^\s;=]+)(?:\s*=\s*("(?:\\.|[^"\\])*"|[^\s;]*))?`)
)

// topVia returns the first value of the first Via header.
func (m *Message) topVia() string { return SplitList(m.Get("Via"))[0] }
