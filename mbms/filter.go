package mbms

import (
	"encoding/binary"
	"time"

	"mbmsgw/timers"
)

const (
	filterStreams = 16
	filterSlots   = 256
	filterMemory  = 2 * time.Second
	// reordering is how many packets out of order one leg's copy can plausibly be.
	reordering = 8
	// overtaking is how long after a Floor Taken the worker may still read speech that arrived
	// before that message.
	overtaking = 10 * time.Millisecond
	// sameTalker is less than the shortest talk burst.
	sameTalker = 100 * time.Millisecond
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
	streams     [filterStreams]stream
	generations uint32 // how many streams have begun; each takes the count as its generation
	// Floor control is read before speech, so a change of talker can overtake the previous
	// talker's last packets. changedAt is the time of the latest change of talker, and changed
	// says that some floor state had been announced before it.
	changedAt timers.Time
	changed   bool
	// copiesDiffer says that the legs' copies of one packet have different payloads.
	copiesDiffer bool
	// Until otherSpeechUntil, another payload under a known header is not that of yet another talker.
	otherSpeechUntil timers.Time
	rings            [filterStreams]ring
}

// A stream is the packets of one SSRC.
type stream struct {
	// forget is when the stream expires, and lastNew is when it last had a new packet.
	forget, lastNew  timers.Time
	ssrc, generation uint32
	latest           uint16 // the sequence number of the last new packet
	// Sequence numbers up to mark date from before a change of talker. change is the session's
	// count of such changes at that point, or 0 if there has been none, and markedAt is the
	// time of the latest.
	mark     uint16
	change   uint32
	markedAt timers.Time
	// overtaken says that the packets up to overtakenMark were read just after a change of
	// talker, and so may be the previous talker's.
	overtaken     bool
	overtakenMark uint16
}

// A ring holds a stream's recent packets, indexed by sequence number modulo filterSlots.
type ring struct {
	timestamps [filterSlots]uint32
	laps       [filterSlots]uint16 // 1 + sequence number / filterSlots; 0 when empty
	digests    [filterSlots]uint16
}

// A position records how far one leg's copies have progressed.
type position struct {
	generation uint32 // that of the stream of the leg's latest packet, or 0 if there is none
	change     uint32 // the latest change of talker whose Floor Taken has come on the leg
	sequence   uint16
	// getsFloor says that a Floor Idle or Floor Taken has come on the leg.
	getsFloor bool
}

// first records a packet that has come on a leg, and reports whether it is new.
func (f *filter) first(id PacketID, packet []byte, leg *position, now timers.Time) bool {
	i := f.stream(id.SSRC, now)
	s, ring := &f.streams[i], &f.rings[i]
	slot, lap := slotOf(id.Sequence)
	seen := ring.laps[slot] == lap && ring.timestamps[slot] == id.Timestamp
	payload := digest(packet)
	if f.beginsAgain(s, id.Sequence, seen, *leg, now) || seen && ring.digests[slot] != payload && f.isOtherSpeech(s, id.Sequence, *leg, now) {
		f.begin(i, id.SSRC)
		seen = false
	}
	s.forget = now.Add(filterMemory)
	if !seen || leg.generation != s.generation || int16(id.Sequence-leg.sequence) > 0 { // An old packet does not move the position back.
		leg.generation, leg.sequence = s.generation, id.Sequence
	}
	if seen {
		return false
	}
	f.record(i, id, payload, now)
	return true
}

// record enters a new packet in stream i.
func (f *filter) record(i int, id PacketID, payload uint16, now timers.Time) {
	s, ring := &f.streams[i], &f.rings[i]
	slot, lap := slotOf(id.Sequence)
	ring.laps[slot], ring.timestamps[slot], ring.digests[slot] = lap, id.Timestamp, payload
	s.latest, s.lastNew, s.forget = id.Sequence, now, now.Add(filterMemory)
	if now.Sub(f.changedAt) < overtaking {
		s.overtaken, s.overtakenMark = true, id.Sequence
	}
}

func slotOf(sequence uint16) (slot, lap uint16) {
	return sequence % filterSlots, 1 + sequence/filterSlots
}

// enter records a packet that has been sent without the filter.
func (f *filter) enter(id PacketID, payload uint16, at timers.Time) {
	f.record(f.stream(id.SSRC, at), id, payload, at)
}

// unsent returns the sequence number after a stream's latest, and how many from there on, up to
// a limit, are sure to be new.
func (f *filter) unsent(ssrc uint32, limit int, now timers.Time) (first uint16, count int) {
	for i := range f.streams {
		s := &f.streams[i]
		if s.ssrc != ssrc || s.forget <= now {
			continue
		}
		for first = s.latest + 1; count < limit; count++ {
			if slot, lap := slotOf(first + uint16(count)); f.rings[i].laps[slot] == lap {
				break
			}
		}
		break
	}
	return first, count
}

// beginsAgain reports whether a packet is from a new sender that reuses the SSRC, sequence
// numbers and timestamps of an earlier sender. The header cannot distinguish such a packet
// from a late copy, but the leg's position can: a late copy follows on from the leg's last
// packet, or arrives before the leg's Floor Taken for the next talker.
func (f *filter) beginsAgain(s *stream, sequence uint16, seen bool, leg position, now timers.Time) bool {
	known, step := leg.generation == s.generation, int16(sequence-leg.sequence)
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

// isOtherSpeech judges a packet that has a known header, but another payload. Some controlling
// functions give each leg's copy a header extension of its own. That shows when another leg's
// copy comes right after the first, or when such packets keep coming although the stream has
// just been forgotten. From then on, only a packet that is out of its leg's order is new.
func (f *filter) isOtherSpeech(s *stream, sequence uint16, leg position, now timers.Time) bool {
	if leg.generation == s.generation && int16(sequence-leg.sequence) <= 0 {
		return true
	}
	if int16(sequence-s.latest) <= 0 && (now.Sub(s.lastNew) < overtaking || now < f.otherSpeechUntil) {
		f.copiesDiffer = true
	}
	f.otherSpeechUntil = now.Add(sameTalker)
	return !f.copiesDiffer
}

// digest sums up what follows an RTP packet's fixed header. It is the ones' complement sum of
// RFC 1071, which the kernel's fast path has at hand too, plus the packet's length.
func digest(packet []byte) uint16 {
	const fixedHeader = 12
	rest, sum := packet[min(fixedHeader, len(packet)):], uint64(0)
	for ; len(rest) >= 4; rest = rest[4:] {
		sum += uint64(binary.LittleEndian.Uint32(rest))
	}
	for i, octet := range rest {
		sum += uint64(octet) << (8 * i)
	}
	return uint16(sum%0xffff) + uint16(len(packet))
}

// talkerChanged marks the present end of each stream. From now on, a packet from before the
// mark may be the new talker's rather than a copy.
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
	f.generations++
	f.streams[i] = stream{ssrc: ssrc, generation: f.generations}
	clear(f.rings[i].laps[:])
}
