package mbms

import (
	"time"

	"mbmsgw/internal/wire"
	"mbmsgw/timers"
)

const (
	filterStreams = 16
	filterSlots   = 256
	filterMemory  = 2 * time.Second
	// reordering is how many packets out of place one leg's copy can plausibly be.
	reordering = 8
)

// A filter remembers which RTP packets have been sent (clause 10.2.3.5 step 1).
//
// A packet is a repeat only if its slot holds the very same sequence number and
// timestamp. There is no "highest so far" and no "too old", so reordering or a
// stray packet can cost a duplicate but never mute a talker. A stream is forgotten
// when it begins again, after filterMemory of silence, or when it is the least
// recently heard and room is needed.
//
// The zero filter is empty. It holds no pointers, and touches a ring only once
// the rings before it are in use.
type filter struct {
	streams [filterStreams]stream
	lives   uint32 // how many streams have begun
	// Until this time the speech before a change of talker may yet have been read
	// after it, since floor control is read first.
	overtakenUntil timers.Time
	rings          [filterStreams]ring
}

// A stream is the packets of one SSRC.
type stream struct {
	forget, lastNew timers.Time
	// Until markedUntil, the numbers up to mark are those of the talker before.
	markedUntil  timers.Time
	ssrc, life   uint32
	latest, mark uint16
}

type ring struct {
	timestamps [filterSlots]uint32
	laps       [filterSlots]uint16 // 1 + sequence number / filterSlots; 0 when empty
}

// A position is how far one leg has got in a stream.
type position struct {
	life     uint32 // the stream's; 0 for none
	sequence uint16
}

// first records a packet that has come on a leg, and reports whether it is new.
func (f *filter) first(id wire.PacketID, leg *position, now timers.Time) bool {
	i := f.stream(id.SSRC, now)
	s, ring := &f.streams[i], &f.rings[i]
	slot, lap := id.Sequence%filterSlots, 1+id.Sequence/filterSlots
	seen := ring.laps[slot] == lap && ring.timestamps[slot] == id.Timestamp
	if f.beginsAgain(s, id.Sequence, seen, *leg, now) {
		f.begin(i, id.SSRC)
		seen, f.overtakenUntil = false, 0
	}
	s.forget, *leg = now.Add(filterMemory), position{s.life, id.Sequence}
	if !seen {
		ring.laps[slot], ring.timestamps[slot] = lap, id.Timestamp
		s.latest, s.lastNew = id.Sequence, now
	}
	return !seen
}

// beginsAgain reports whether a packet is from a sender that uses the SSRC, numbers
// and timestamps of an earlier one. Headers cannot tell it from a late copy, but a
// late copy carries on from its leg's last packet, and a new beginning does not.
func (f *filter) beginsAgain(s *stream, sequence uint16, seen bool, leg position, now timers.Time) bool {
	known, step := leg.life == s.life, int16(sequence-leg.sequence)
	switch {
	case now < s.markedUntil && int16(sequence-s.mark) <= 0:
		return !known || step <= 0 || step > reordering
	case !seen || !known || step > 0:
		return false
	default:
		return now.Sub(s.lastNew) >= stragglerTime || now < f.overtakenUntil && step < -reordering
	}
}

// talkerChanged makes the filter doubt that what it has seen so far can come again as copies.
func (f *filter) talkerChanged(afterAnother bool, now timers.Time) {
	for i := range f.streams {
		if s := &f.streams[i]; s.forget > now {
			s.mark, s.markedUntil = s.latest, now.Add(filterMemory)
		}
	}
	if afterAnother {
		f.overtakenUntil = now.Add(filterMemory)
	}
}

// stream returns the index of an SSRC's stream, starting an empty one if need be.
func (f *filter) stream(ssrc uint32, now timers.Time) int {
	spare := 0
	for i := range f.streams {
		s := &f.streams[i]
		if s.ssrc == ssrc && s.forget > now {
			return i
		}
		if max(s.forget, now) < f.streams[spare].forget {
			spare = i
		}
	}
	f.begin(spare, ssrc)
	return spare
}

func (f *filter) begin(i int, ssrc uint32) {
	f.lives++
	f.streams[i] = stream{ssrc: ssrc, life: f.lives}
	clear(f.rings[i].laps[:])
}
