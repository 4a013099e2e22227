package wire

import (
	"math"

	"github.com/pion/rtcp"
)

// Builder appends one message to a buffer, with its fields in the order of the
// calls. It allocates only if the buffer is too small.
//
// As with append, each method returns the Builder to use next. After the first error,
// later calls do nothing. The caller must add the fields that the message requires.
type Builder struct {
	buf     []byte
	err     error
	start   int // of the message in buf
	kind    Kind
	profile Profile
}

// Build starts a message from ssrc at the end of dst.
func Build(dst []byte, kind Kind, ssrc uint32) Builder { return ProfileMCMC.Build(dst, kind, ssrc) }

// Build is like the function Build, but writes MBMS subchannel control in the
// form of p. Other protocols have only one form.
func (p Profile) Build(dst []byte, kind Kind, ssrc uint32) Builder {
	info := kind.info()
	b := Builder{start: len(dst), kind: kind}
	if info.protocol == noProtocol || p >= numProfiles {
		return b.fail(ErrBadValue)
	}
	if info.protocol == mcmc {
		b.profile = p
	}
	dst = append(dst, version2|info.subtype, uint8(rtcp.TypeApplicationDefined), 0, 0)
	dst = be.AppendUint32(dst, ssrc)
	dst = append(dst, b.name()...)
	b.buf = dst
	return b
}

func (b Builder) name() string {
	if b.profile != ProfileMCMC {
		return earlyName
	}
	return protocolNames[b.kind.info().protocol]
}

// Err returns the first error: ErrTooLong, ErrBadValue or ErrWrongField.
func (b Builder) Err() error { return b.err }

// Bytes completes the message and returns dst with it appended, or nil if there
// was an error.
func (b Builder) Bytes() []byte {
	if b.err != nil || b.buf == nil {
		return nil
	}
	be.PutUint16(b.buf[b.start+2:], uint16((len(b.buf)-b.start)/word-1))
	return b.buf
}

// WantAck sets or clears the request for an acknowledgement (clause 8.2.2). It does
// nothing to a kind of message that cannot carry the request, because peers would
// discard such a message.
func (b Builder) WantAck(want bool) Builder {
	if b.err == nil && b.kind.MayAck() {
		b.buf[b.start] = b.buf[b.start]&^ackBit | bit(want)*ackBit
	}
	return b
}

// Raw adds a field by its ID on the wire, without checking the value.
func (b Builder) Raw(id uint8, value []byte) Builder {
	if b = b.openID(id, len(value)); b.err != nil {
		return b
	}
	b.buf = append(b.buf, value...)
	return b.pad()
}

// Copy adds the fields of m octet for octet, including unknown and malformed fields. It
// leaves out every field of the types in except, whatever its ID and even if it is
// malformed. m must be of the same protocol, and must not point into the buffer being
// written.
func (b Builder) Copy(m *Message, except ...Field) Builder { return b.copy(m, ^setOf(except...)) }

// CopyOnly is like Copy, but adds only the fields of the given types.
func (b Builder) CopyOnly(m *Message, only ...Field) Builder { return b.copy(m, setOf(only...)) }

func (b Builder) copy(m *Message, wanted fieldSet) Builder {
	if m.Kind == Unknown || string(m.Name()) != b.name() {
		return b.fail(ErrWrongField)
	}
	c := cursor{m: m, offset: m.start}
	var f RawField
	for c.next(&f) {
		if !wanted.has(c.meaning(&f)) {
			continue
		}
		if b = b.reserve(len(f.octets)); b.err != nil {
			return b
		}
		b.buf = append(b.buf, f.octets...)
	}
	if c.overrun {
		return b.fail(ErrBadValue)
	}
	return b
}

func (b Builder) fail(err error) Builder {
	if b.err == nil {
		b.err = err
	}
	return b
}

// reserve fails if the length word could not count size more octets.
func (b Builder) reserve(size int) Builder {
	if len(b.buf)-b.start+size > maxPacket {
		return b.fail(ErrTooLong)
	}
	return b
}

// open writes the ID and length of a field. Unless it fails, the caller appends
// exactly length octets and pads.
func (b Builder) open(f Field, length int) Builder {
	sent := idByField[b.kind.info().protocol][f]
	if !sent.known {
		return b.fail(ErrWrongField)
	}
	if f == FieldGroupID && b.profile == ProfileMCCP3 {
		sent.id = earlyGroupID
	}
	return b.openID(sent.id, length)
}

func (b Builder) openID(id uint8, length int) Builder {
	switch b = b.reserve(3 + length); {
	case b.err != nil:
	case id < firstLongID && length <= math.MaxUint8:
		b.buf = append(b.buf, id, uint8(length))
	case id >= firstLongID && length <= math.MaxUint16:
		b.buf = append(b.buf, id, uint8(length>>8), uint8(length))
	default:
		b.err = ErrTooLong
	}
	return b
}

// pad fills the current word with zeros (clause 8.1.3).
func (b Builder) pad() Builder {
	for (len(b.buf)-b.start)%word != 0 {
		b.buf = append(b.buf, 0)
	}
	return b
}

// text adds a field of some leading octets and then text.
func (b Builder) text(f Field, text string, leading ...byte) Builder {
	if b = b.open(f, len(leading)+len(text)); b.err != nil {
		return b
	}
	b.buf = append(append(b.buf, leading...), text...)
	return b.pad()
}

func (b Builder) octets(f Field, value ...byte) Builder { return b.text(f, "", value...) }

func (b Builder) uint16(f Field, n uint16) Builder { return b.octets(f, uint8(n>>8), uint8(n)) }

// uri adds a URI field. An empty URI would be malformed, so the field is then left out.
// That is an error if the message requires the field.
func (b Builder) uri(f Field, uri string) Builder {
	switch {
	case uri != "":
		return b.text(f, uri)
	case b.kind.info().required.has(f):
		return b.fail(ErrBadValue)
	}
	return b
}

func bit(set bool) uint8 {
	if set {
		return 1
	}
	return 0
}
