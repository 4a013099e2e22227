package wire

import "iter"

// URIList is a view of a count followed by that many URIs, each after a length
// octet and none padded. The zero value is empty.
type URIList struct {
	count   int
	entries []byte
}

func fitsURIList(v []byte) bool {
	if len(v) == 0 {
		return false
	}
	offset := 1
	for range v[0] {
		if offset >= len(v) {
			return false
		}
		offset += 1 + int(v[offset])
	}
	return offset == len(v)
}

// URIs reads LayoutURIList.
func (f RawField) URIs() URIList {
	if !f.is(LayoutURIList) {
		return URIList{}
	}
	v := f.Value()
	return URIList{int(v[0]), v[1:]}
}

// Len returns the number of URIs.
func (l URIList) Len() int { return l.count }

// All yields the URIs in order.
func (l URIList) All() iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		for rest := l.entries; len(rest) > 0; {
			end := 1 + int(rest[0])
			if !yield(rest[1:end:end]) {
				return
			}
			rest = rest[end:]
		}
	}
}

func (b Builder) uris(f Field, uris []string) Builder {
	size := 1
	for _, uri := range uris {
		size += 1 + len(uri)
	}
	if b = b.open(f, size); b.err != nil {
		return b
	}
	b.buf = append(b.buf, uint8(len(uris)))
	for _, uri := range uris {
		b.buf = append(append(b.buf, uint8(len(uri))), uri...)
	}
	return b.pad()
}

// SSRCList is a view of consecutive 32-bit numbers. The zero value is empty.
type SSRCList struct{ words []byte }

// SSRCs reads LayoutSSRCList: a count, a spare octet and the SSRCs.
func (f RawField) SSRCs() SSRCList {
	if !f.is(LayoutSSRCList) {
		return SSRCList{}
	}
	return SSRCList{f.Value()[2:]}
}

// Len returns the number of SSRCs.
func (l SSRCList) Len() int { return len(l.words) / word }

// At returns SSRC i, which must be below Len.
func (l SSRCList) At(i int) uint32 { return be.Uint32(l.words[i*word:]) }

// All yields the SSRCs in order.
func (l SSRCList) All() iter.Seq[uint32] {
	return func(yield func(uint32) bool) {
		for i := range l.Len() {
			if !yield(l.At(i)) {
				return
			}
		}
	}
}

// SSRCs adds the List of SSRCs.
func (b Builder) SSRCs(ssrcs ...uint32) Builder {
	if b = b.open(FieldSSRCs, 2+len(ssrcs)*word); b.err != nil {
		return b
	}
	b.buf = append(b.buf, uint8(len(ssrcs)), 0)
	for _, ssrc := range ssrcs {
		b.buf = be.AppendUint32(b.buf, ssrc)
	}
	return b
}
