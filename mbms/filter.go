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
	// overtaking is how long after a Floor Taken the speech that arrived before it may be read.
	overtaking = 10 * time.Millisecond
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
	// Floor control is read before speech, so a change of talker can overtake the speech
	// before it. changedAt is the time of the latest, if there was a talker before.
	changedAt timers.Time
	changed   bool
	rings     [filterStreams]ring
}

// A stream is the packets of one SSRC.
type stream struct {
	forget, lastNew timers.Time
	ssrc, life      uint32
	latest          uint16
	// The numbers up to mark are from before the session's change of talker number change,
	// which was at markedAt. change is 0 if there has been none.
	mark     uint16
	change   uint32
	markedAt timers.Time
	// If overtaken, the numbers up to overtakenMark were read just after a change of talker.
	overtaken     bool
	overtakenMark uint16
}

type ring struct {
	timestamps [filterSlots]uint32
	laps       [filterSlots]uint16 // 1 + sequence number / filterSlots; 0 when empty
}

// A position is how far one leg has got.
type position struct {
	life     uint32 // that of the stream of its latest packet; 0 for none
	change   uint32 // the session's latest change of talker that it has had the Floor Taken of
	sequence uint16
	// getsFloor says that a Floor Idle or Floor Taken has come on the leg.
	getsFloor bool
}

// first records a packet that has come on a leg, and reports whether it is new.
func (f *filter) first(id wire.PacketID, leg *position, now timers.Time) bool {
	i := f.stream(id.SSRC, now)
	s, ring := &f.streams[i], &f.rings[i]
	slot, lap := id.Sequence%filterSlots, 1+id.Sequence/filterSlots
	seen := ring.laps[slot] == lap && ring.timestamps[slot] == id.Timestamp
	if f.beginsAgain(s, id.Sequence, seen, *leg, now) {
		f.begin(i, id.SSRC)
		seen = false
	}
	s.forget = now.Add(filterMemory)
	if !seen || leg.life != s.life || int16(id.Sequence-leg.sequence) > 0 { // an old packet does not take a leg back
		leg.life, leg.sequence = s.life, id.Sequence
	}
	if seen {
		return false
	}
	ring.laps[slot], ring.timestamps[slot] = lap, id.Timestamp
	s.latest, s.lastNew = id.Sequence, now
	if now.Sub(f.changedAt) < overtaking {
		s.overtaken, s.overtakenMark = true, id.Sequence
	}
	return true
}

// beginsAgain reports whether a packet is from a sender that uses the SSRC, numbers
// and timestamps of an earlier one. Headers cannot tell it from a late copy, but its leg
// can: a late copy carries on from the leg's last packet, or comes ahead of the leg's
// Floor Taken for the next talker.
func (f *filter) beginsAgain(s *stream, sequence uint16, seen bool, leg position, now timers.Time) bool {
	known, step := leg.life == s.life, int16(sequence-leg.sequence)
	switch {
	case s.change != 0 && int16(sequence-s.mark) <= 0 && now.Sub(s.markedAt) < filterMemory:
		// A leg that has had no floor control may never get the Floor Taken, so it is not waited for.
		lagging := leg.getsFloor && leg.change < s.change && now.Sub(s.markedAt) < stragglerTime
		return known && step <= 0 || !lagging && (!known || step > reordering)
	case !seen || !known || step > 0:
		return false
	case now.Sub(s.lastNew) >= stragglerTime:
		return true
	}
	overtaken := step < -reordering || step < 0 && s.overtaken && int16(sequence-s.overtakenMark) <= 0
	return overtaken && f.changed && now.Sub(f.changedAt) < filterMemory
}

// talkerChanged makes the filter doubt that what it has seen so far can come again as copies.
func (f *filter) talkerChanged(change uint32, afterAnother bool, now timers.Time) {
	for i := range f.streams {
		if s := &f.streams[i]; s.forget > now {
			if s.change == 0 || s.mark != s.latest {
				s.mark, s.change = s.latest, change
			}
			s.markedAt = now
		}
	}
	f.changedAt, f.changed = now, afterAnother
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
