package decode

import (
	"encoding/hex"
	"errors"
	"fmt"
	"strings"

	"mbmsgw/internal/wire"
)

// message explains one message of TS 24.380.
type message struct {
	App     text    `json:"app"`
	Subtype uint8   `json:"subtype"`
	Key     string  `json:"message"`
	Ack     bool    `json:"ack"`
	SSRC    *ssrc   `json:"ssrc"`
	Fields  []field `json:"fields"`

	kind wire.Kind
}

func explainMessage(m *wire.Message) message {
	e := message{
		App:     text(m.Name()),
		Subtype: m.Subtype(),
		Key:     strings.ReplaceAll(strings.ToLower(m.Kind.String()), " ", "_"),
		Ack:     m.Ack,
		Fields:  []field{},
		kind:    m.Kind,
	}
	if m.HasSSRC() {
		e.SSRC = new(ssrc(m.SSRC))
	}
	for f := range m.Fields() {
		e.Fields = append(e.Fields, explainField(m.Kind, f))
	}
	return e
}

func (m message) describe(p *page) {
	sender, ack := "without SSRC", ""
	if m.SSRC != nil {
		sender = "from SSRC " + m.SSRC.String()
	}
	if m.Ack {
		ack = ", acknowledgement required"
	}
	p.line("%v (%v subtype %d) %s%s", m.kind, m.App, m.Subtype, sender, ack)
	p.nested(func() {
		for _, f := range m.Fields {
			f.describe(p)
		}
	})
}

// field explains one field: by Value if it can be read, otherwise by Raw.
type field struct {
	ID        uint8        `json:"id"`
	Key       string       `json:"name,omitempty"`
	Value     fmt.Stringer `json:"value,omitempty"`
	Unknown   bool         `json:"unknown,omitempty"`
	Malformed bool         `json:"malformed,omitempty"`
	Raw       *octets      `json:"raw,omitempty"`

	field wire.Field
}

func explainField(kind wire.Kind, f wire.RawField) field {
	e := field{ID: f.ID, Key: keys[f.Field], Unknown: f.Field == wire.FieldUnknown, Malformed: f.Malformed, field: f.Field}
	if e.Unknown || e.Malformed {
		e.Raw = new(octets(f.Value()))
	} else {
		e.Value = valueOf(kind, f)
	}
	return e
}

func (f field) describe(p *page) {
	switch {
	case f.Unknown:
		p.line("Unknown field %d, ignored: %v", f.ID, f.Raw)
	case f.Malformed:
		p.line("%v is malformed, ignored: %v", f.field, f.Raw)
	default:
		p.line("%v: %v", f.field, f.Value)
	}
}

// octets are shown in hex.
type octets []byte

func (o octets) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, o), nil }

func (o octets) String() string {
	if len(o) == 0 {
		return "(empty)"
	}
	return hex.EncodeToString(o)
}

// ignored explains an APP packet that is not acted on.
type ignored struct {
	Reason  string `json:"ignored"`
	App     text   `json:"app"`
	Subtype uint8  `json:"subtype"`

	partial *message // as much as could be read, if the message is known
	why     string
}

func explainIgnored(m *wire.Message, err error) ignored {
	e := ignored{Reason: reasons[err], App: text(m.Name()), Subtype: m.Subtype(), why: err.Error()}
	if m.Kind != wire.Unknown {
		e.partial = new(explainMessage(m))
	}
	if errors.Is(err, wire.ErrMissingField) {
		var missing []string
		for f := range m.Missing() {
			missing = append(missing, f.String())
		}
		e.why = "it has no usable " + strings.Join(missing, " or ")
	}
	return e
}

func (i ignored) describe(p *page) {
	if i.partial == nil {
		p.line(`RTCP APP packet "%v" subtype %d, ignored: %s`, i.App, i.Subtype, i.why)
		return
	}
	i.partial.describe(p)
	p.nested(func() { p.line("Malformed (%s): %s. The message is not acted on.", i.Reason, i.why) })
}
