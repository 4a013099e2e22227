package wire

import (
	"bytes"
	"iter"
)

// TrackInfo is the path of a message through non-controlling functions. Each
// pushes a reference on the way to the server and pops it on the way back
// (clause 6.5.4).
//
// A TrackInfo that was read from a message points into that message, so Clone it to keep
// it. A TrackInfo literal has no references. Builder.TrackInfo adds them.
type TrackInfo struct {
	Queueing        bool   // the participant supports queueing
	ParticipantType []byte // operator-defined; "unknown" if there is none

	references SSRCList
}

// fitsTrackInfo accepts a length that counts the padding of the participant
// type and one that does not. Senders differ, and the octets are the same.
func fitsTrackInfo(v []byte) bool {
	if len(v) < 2 {
		return false
	}
	rest, typeSize := len(v)-2, int(v[1])
	return rest >= typeSize && (rest%word == 0 || (rest-typeSize)%word == 0)
}

// TrackInfo reads LayoutTrackInfo.
func (f RawField) TrackInfo() TrackInfo {
	if !f.is(LayoutTrackInfo) {
		return TrackInfo{}
	}
	v, rest := f.Value(), f.octets[word:] // rest runs to the padded end of the field
	typeSize := int(v[1])
	return TrackInfo{
		Queueing:        v[0] != 0,
		ParticipantType: rest[:typeSize:typeSize],
		references:      SSRCList{rest[align(typeSize):]},
	}
}

// Len returns the number of references.
func (t TrackInfo) Len() int { return t.references.Len() }

// Reference returns reference i, which must be below Len. The oldest is 0.
func (t TrackInfo) Reference(i int) uint32 { return t.references.At(i) }

// References yields the references, oldest first.
func (t TrackInfo) References() iter.Seq[uint32] { return t.references.All() }

// Pop returns t without its last reference, and that reference. It reports
// false if there is none. The viewed bytes do not change.
func (t TrackInfo) Pop() (rest TrackInfo, reference uint32, ok bool) {
	last := t.Len() - 1
	if last < 0 {
		return t, 0, false
	}
	reference = t.Reference(last)
	t.references.words = t.references.words[:last*word]
	return t, reference, true
}

// Clone returns a copy that outlives the packet. It allocates.
func (t TrackInfo) Clone() TrackInfo {
	t.ParticipantType = bytes.Clone(t.ParticipantType)
	t.references.words = bytes.Clone(t.references.words)
	return t
}

// SamePath reports whether t and u have the same references, and so lead to the
// same participant.
func (t TrackInfo) SamePath(u TrackInfo) bool {
	return bytes.Equal(t.references.words, u.references.words)
}

// TrackInfo adds t, with the pushed references after its own.
func (b Builder) TrackInfo(t TrackInfo, pushed ...uint32) Builder {
	size := 2 + align(len(t.ParticipantType)) + (t.Len()+len(pushed))*word
	if b = b.open(FieldTrackInfo, size); b.err != nil {
		return b
	}
	b.buf = append(b.buf, bit(t.Queueing), uint8(len(t.ParticipantType)))
	b.buf = append(b.buf, t.ParticipantType...)
	b = b.pad()
	b.buf = append(b.buf, t.references.words...)
	for _, reference := range pushed {
		b.buf = be.AppendUint32(b.buf, reference)
	}
	return b
}
