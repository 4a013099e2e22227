package protect

import (
	"fmt"
	"strconv"
	"strings"
	"sync/atomic"
)

// A Replay belongs to one side, and knows nothing of the packets that came under the same key on
// earlier legs. A recording of one of those is authentic too. Received remembers enough of them
// to tell whether a packet is fresh.

const (
	recentStreams = 8
	filterWords   = 16
)

// An Age says whether a packet may have been received before.
type Age uint8

// The ages.
const (
	Fresh     Age = iota // Its stream is new, or its index is the highest yet.
	Latest               // It has the highest index that has been received.
	Old                  // A later packet of its stream has been received.
	Forgotten            // Its stream may have been received, but its index is no longer known.
)

// Received is what has come under one key, on any leg. It has the highest index of the latest few
// streams, and a Bloom filter of all the streams' SSRCs. The filter is stored. It takes one new
// stream in a hundred for a known one after 80 streams, and one in ten after 200. Any worker may
// call its methods on the packet path.
type Received struct {
	recent  [recentStreams]atomic.Uint64 // an SSRC, and 1 + its highest index
	next    atomic.Uint32
	filter  [filterWords]atomic.Uint64
	changed func()
}

// bitsOf returns the filter's bits for an SSRC.
func bitsOf(ssrc uint32) (bits [3]uint64) {
	hash := (uint64(ssrc) + 1) * 0x9e3779b97f4a7c15
	hash = (hash ^ hash>>32) * 0x9e3779b97f4a7c15
	for i := range bits {
		bits[i] = hash >> (54 - 10*i) % (64 * filterWords)
	}
	return bits
}

func markOf(t Trailer) uint64 { return uint64(t.SSRC)<<32 | uint64(t.Index+1) }

// Judge returns the age of an authentic packet.
func (r *Received) Judge(t Trailer) Age {
	for i := range r.recent {
		switch mark := r.recent[i].Load(); {
		case mark == 0 || uint32(mark>>32) != t.SSRC:
		case markOf(t) > mark:
			return Fresh
		case markOf(t) == mark:
			return Latest
		default:
			return Old
		}
	}
	for _, bit := range bitsOf(t.SSRC) {
		if r.filter[bit/64].Load()>>(bit%64)&1 == 0 {
			return Fresh
		}
	}
	return Forgotten
}

// Add records an authentic packet.
func (r *Received) Add(t Trailer) {
	for i := range r.recent {
		for mark := r.recent[i].Load(); mark != 0 && uint32(mark>>32) == t.SSRC; mark = r.recent[i].Load() {
			if markOf(t) <= mark || r.recent[i].CompareAndSwap(mark, markOf(t)) {
				return
			}
		}
	}
	r.recent[r.next.Add(1)%recentStreams].Store(markOf(t))
	for _, bit := range bitsOf(t.SSRC) {
		if mask := uint64(1) << (bit % 64); r.filter[bit/64].Or(mask)&mask == 0 {
			r.changed()
		}
	}
}

// String returns the filter in hex, or "" if it is empty.
func (r *Received) String() string {
	var text strings.Builder
	for i := range r.filter {
		fmt.Fprintf(&text, "%016x", r.filter[i].Load())
	}
	return strings.TrimRight(text.String(), "0")
}

// restore is the inverse of String.
func (r *Received) restore(text string) {
	text += strings.Repeat("0", 16*filterWords)
	for i := range r.filter {
		word, _ := strconv.ParseUint(text[16*i:16*i+16], 16, 64) // The record has a checksum.
		r.filter[i].Store(word)
	}
}
