package wire

import (
	"iter"

	"github.com/pion/rtcp"
)

// Message is a view of one packet. It copies nothing, so it is valid only while
// the packet is, and one Message can be reused for any number of packets.
//
// A getter returns the first well-formed field of its type, whichever message
// it is in and whether it has its present ID or that of early Release 13.
type Message struct {
	Kind Kind
	Ack  bool   // the sender asks for an acknowledgement
	SSRC uint32 // of the sender; 0 without HasSSRC

	packet     []byte
	start, end int               // of the fields; the name ends at start
	seen       fieldSet          // well formed or not
	good       fieldSet          // well formed
	at         [numFields]uint16 // for those in good: the offset, in words
}

// Parse points m at the first RTCP packet in packet. It is safe on any input.
//
// After ErrMissingField, m is complete but must not be acted on. After
// ErrBadPadding and ErrFieldOverrun, Kind, Ack and SSRC are set and no getter
// finds a field. After any other error Kind is Unknown.
func (m *Message) Parse(packet []byte) error {
	m.Kind, m.Ack, m.SSRC = Unknown, false, 0
	m.packet, m.start, m.end, m.seen, m.good = packet, 0, 0, 0, 0

	h, size, err := frame(packet)
	if err != nil {
		return err
	}
	m.packet = packet[:size]
	if h.Type != rtcp.TypeApplicationDefined {
		return ErrNotApp
	}
	if err := m.parseHeader(h.Count); err != nil {
		return err
	}

	if h.Padding { // RFC 3550 section 6.4.1
		count := int(packet[size-1])
		if count == 0 || count%word != 0 || count > size-m.start {
			return ErrBadPadding
		}
		size -= count
	}
	m.end = size
	return m.index()
}

func (m *Message) parseHeader(subtype uint8) error {
	m.start = headerSize
	p := protocolNamed(m.Name())
	if p == noProtocol && subtype == announcementSubtype {
		// Some implementations read the figures of clauses 8.4.7 and 8.6.7 as
		// having no SSRC, which moves the name forward.
		if name := m.packet[ssrcOffset:nameOffset]; string(name) == protocolNames[mcmc] || string(name) == protocolNames[mcsc] {
			p, m.start = protocolNamed(name), headerSize-word
		}
	}
	if m.HasSSRC() {
		m.SSRC = be.Uint32(m.packet[ssrcOffset:])
	}
	if p == noProtocol {
		return ErrUnknownName
	}
	if m.Kind = kindBySubtype[p][subtype]; m.Kind == Unknown {
		return ErrUnknownSubtype // clause 8.1.4
	}
	m.Ack = subtype&ackBit != 0
	return nil
}

// index records the offset of the first well-formed field of each type. It skips unknown
// and malformed fields (clause 8.1.4).
func (m *Message) index() error {
	c := cursor{m: m, offset: m.start}
	var f RawField
	for c.next(&f) {
		m.seen |= 1 << c.meaning(&f)
		if f.Field != FieldUnknown && !f.Malformed && !m.good.has(f.Field) {
			m.good |= 1 << f.Field
			m.at[f.Field] = uint16((c.offset - len(f.octets)) / word)
		}
	}
	switch {
	case c.overrun:
		m.seen, m.good = 0, 0
		return ErrFieldOverrun
	case m.Kind.info().required&^m.good != 0:
		return ErrMissingField
	}
	return nil
}

// Bytes returns the packet that m views, with any edits.
func (m *Message) Bytes() []byte { return m.packet }

// Name returns the four octets that name the protocol, known or not. It returns
// nil unless m views an APP packet.
func (m *Message) Name() []byte {
	if m.start == 0 {
		return nil
	}
	return m.packet[m.start-word : m.start : m.start]
}

// Subtype returns all five bits of the subtype of an APP packet, known or not.
func (m *Message) Subtype() uint8 {
	if m.start == 0 {
		return 0
	}
	return m.packet[0] & subtypeMask
}

// HasSSRC reports whether the header has an SSRC. Of APP packets, only an
// announcement can lack one.
func (m *Message) HasSSRC() bool { return m.start == headerSize }

// Has reports whether the message holds a well-formed field of type f.
func (m *Message) Has(f Field) bool { return m.good.has(f) }

// Get returns the first well-formed field of type f.
func (m *Message) Get(f Field) (RawField, bool) {
	if !m.good.has(f) {
		return RawField{}, false
	}
	raw := RawField{Field: f}
	raw.split(m.packet[int(m.at[f])*word:])
	return raw, true
}

// Fields yields the fields in wire order, with those that are repeated, unknown
// or malformed. It stops before one that overruns the packet.
func (m *Message) Fields() iter.Seq[RawField] {
	return func(yield func(RawField) bool) {
		c := cursor{m: m, offset: m.start}
		var f RawField
		for c.next(&f) {
			if !yield(f) {
				return
			}
		}
	}
}

// Missing yields the fields that ErrMissingField is about.
func (m *Message) Missing() iter.Seq[Field] {
	return func(yield func(Field) bool) {
		missing := m.Kind.info().required &^ m.good
		for f := range numFields {
			if missing.has(f) && !yield(f) {
				return
			}
		}
	}
}

// ClearAck withdraws the request for an acknowledgement, in the viewed bytes.
func (m *Message) ClearAck() {
	if m.Ack {
		m.Ack = false
		m.packet[0] &^= ackBit
	}
}

// SetSSRC changes the sender in the viewed bytes, if the header names one.
func (m *Message) SetSSRC(ssrc uint32) {
	if m.HasSSRC() {
		m.SSRC = ssrc
		be.PutUint32(m.packet[ssrcOffset:], ssrc)
	}
}

// SetSequence changes the Message Sequence Number in the viewed bytes, if there
// is one. The field keeps its ID.
func (m *Message) SetSequence(n uint16) {
	if f, ok := m.Get(FieldSequence); ok {
		be.PutUint16(f.Value(), n)
	}
}
