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
)

// A filter remembers which RTP packets have been sent (clause 10.2.3.5 step 1).
//
// A packet is a repeat only if its slot holds the very same sequence number and
// timestamp. There is no "highest so far" and no "too old", so reordering, a
// restarted sender or a stray packet can cost a duplicate but never mute a
// talker, unless it begins again with the same SSRC, numbers and timestamps. A stream is forgotten after filterMemory of silence, or when it is the
// least recently heard and room is needed.
//
// The zero filter is empty. It holds no pointers, and touches a ring only once
// the rings before it are in use.
type filter struct {
	streams [filterStreams]struct {
		forget timers.Time
		ssrc   uint32
	}
	rings [filterStreams]struct {
		timestamps [filterSlots]uint32
		laps       [filterSlots]uint16 // 1 + sequence number / filterSlots; 0 when empty
	}
}

// first records a packet, and reports whether it is new.
func (f *filter) first(id wire.PacketID, now timers.Time) bool {
	i := f.stream(id.SSRC, now)
	f.streams[i].forget = now.Add(filterMemory)
	ring, slot, lap := &f.rings[i], id.Sequence%filterSlots, 1+id.Sequence/filterSlots
	if ring.laps[slot] == lap && ring.timestamps[slot] == id.Timestamp {
		return false
	}
	ring.laps[slot], ring.timestamps[slot] = lap, id.Timestamp
	return true
}

// stream returns the index of an SSRC's ring, starting an empty one if need be.
func (f *filter) stream(ssrc uint32, now timers.Time) int {
	spare := 0
	for i, s := range f.streams {
		if s.ssrc == ssrc && s.forget > now {
			return i
		}
		if max(s.forget, now) < f.streams[spare].forget {
			spare = i
		}
	}
	f.streams[spare].ssrc = ssrc
	clear(f.rings[spare].laps[:])
	return spare
}
