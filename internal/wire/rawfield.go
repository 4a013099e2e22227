package wire

// firstLongID is the lowest field ID whose length takes two octets (clause 8.1.3).
const firstLongID = 192

// RawField is one field as it appears in a packet, and points into that packet. Each
// method that reads a layout returns the zero value unless the field is well formed and
// has that layout.
type RawField struct {
	ID        uint8 // as on the wire
	Field     Field // FieldUnknown if the protocol has no such ID
	Malformed bool  // known, but of a wrong length or unparsable

	lengthSize uint8
	length     uint16
	octets     []byte // ID, length, value and padding
}

// split reads the ID and length of the field at the start of b, which is a
// whole number of words and at least one. It reports whether the field fits.
func (f *RawField) split(b []byte) bool {
	f.ID, f.lengthSize, f.length = b[0], 1, uint16(b[1])
	if f.ID >= firstLongID {
		f.lengthSize, f.length = 2, be.Uint16(b[1:])
	}
	size := align(1 + int(f.lengthSize) + int(f.length))
	if size > len(b) {
		return false
	}
	f.octets = b[:size]
	return true
}

// Value returns the octets that the field's length counts, whatever they are.
func (f RawField) Value() []byte {
	if f.octets == nil {
		return nil
	}
	start := 1 + int(f.lengthSize)
	end := start + int(f.length)
	return f.octets[start:end:end]
}

func (f RawField) is(l Layout) bool { return f.readable() == l }

func (f RawField) readable() Layout {
	if f.Malformed || f.octets == nil {
		return LayoutOpaque
	}
	return f.Field.Layout()
}

// Number returns the value of a numeric field without its spare bits, the
// cause of LayoutCause, or the type of LayoutTypedURI.
func (f RawField) Number() uint32 {
	switch v := f.Value(); f.readable() {
	case LayoutOctet, LayoutOctetAndSpare, LayoutTypedURI:
		return uint32(v[0])
	case LayoutUint16, LayoutCause:
		return uint32(be.Uint16(v))
	case LayoutFlag:
		return uint32(v[0] >> 7)
	case LayoutSSRC:
		return be.Uint32(v)
	default:
		return 0
	}
}

// Text returns the text of a field that is text or ends in text. It comes
// straight from the peer, and need not be UTF-8 or printable.
func (f RawField) Text() []byte {
	switch v := f.Value(); f.readable() {
	case LayoutText, LayoutURI:
		return v
	case LayoutTypedURI:
		return v[1:]
	case LayoutCause:
		return v[2:]
	default:
		return nil
	}
}

// Pair reads LayoutPair.
func (f RawField) Pair() (first, second uint8) {
	if !f.is(LayoutPair) {
		return 0, 0
	}
	v := f.Value()
	return v[0], v[1]
}

// cursor walks the fields of a message in wire order.
type cursor struct {
	m            *Message
	offset       int // of the next field
	sawSessionID bool
	overrun      bool
}

// next reads the next field into f. It reports false at the end of the message,
// and at a field that overruns it.
func (c *cursor) next(f *RawField) bool {
	b := c.m.packet[:c.m.end]
	for c.offset < len(b) && be.Uint32(b[c.offset:]) == 0 {
		c.offset += word // the sender padded too much
	}
	if c.offset >= len(b) {
		return false
	}
	if !f.split(b[c.offset:]) {
		c.overrun = true
		return false
	}
	c.offset += len(f.octets)
	f.Field = c.identify(f.ID)
	f.Malformed = !f.Field.Layout().fits(f.Value())
	return true
}

func (c *cursor) identify(id uint8) Field {
	kind := c.m.Kind
	switch f := fieldByID[kind.info().protocol][id]; {
	case id == earlyGroupID && f == FieldMonitoring && kind != BearerAnnouncement && string(c.m.Name()) == earlyName:
		return FieldGroupID
	case f == FieldMBSSessionID && kind == SessionAnnouncement:
		if c.sawSessionID {
			return FieldTMGI
		}
		c.sawSessionID = true
		return f
	default:
		return f
	}
}

// meaning returns the field that the sender meant, even if its value cannot be read.
func (c *cursor) meaning(f *RawField) Field {
	if f.ID == earlyTrackInfo && c.m.Kind.IsFloorControl() {
		return FieldTrackInfo
	}
	return f.Field
}
