package mbms

import (
	"time"

	"mbmsgw/timers"
)

// A controlling function that restarts counts from a low number again, and the stored number
// would block its messages for as long as people talk. A new SSRC or a new address reveals the
// restart, but on one leg at a time, and each leg may have an SSRC of its own. So a session
// counts restarts, and each leg records how many it has seen. Only the first leg to see a
// restart clears the stored numbers.

// lateCopies is how long after a restart copies from before it are expected.
const lateCopies = 2 * time.Second

// restarts is a session's record of its controlling function's restarts.
type restarts struct {
	count     uint32
	oldSSRC   uint32 // the previous SSRC of the leg that revealed the last restart
	lateUntil timers.Time
}

// source is a leg's record of its controlling function.
type source struct {
	ssrc, oldSSRC uint32
	restarts      uint32
	known, moved  bool
	// inStep says that this source, since it was first seen or last changed, has sent a number
	// that was not lower than the stored number.
	inStep bool
}

// ControllingMoved records that the leg's controlling function has a new address.
func (l *Leg) ControllingMoved() { l.source.moved = l.source.known }

// observe takes the SSRC of a leg's Floor Idle, Floor Taken or Floor Release
// Multi Talker, and reports whether it dates from before the last restart.
func (s *Session) observe(l *Leg, ssrc uint32) (late bool) {
	r, src, now := &s.restarts, &l.source, s.wheel.Now()
	recent := now < r.lateUntil
	if !src.known {
		*src = source{ssrc: ssrc, oldSSRC: r.oldSSRC, restarts: r.count, known: true}
		if recent && ssrc == r.oldSSRC {
			src.restarts--
		}
	}

	switch {
	case ssrc == src.ssrc && !src.moved:
		if !recent {
			src.restarts = r.count // Whatever changed did not affect this leg.
		}
		return src.restarts != r.count
	case ssrc != src.ssrc && ssrc == src.oldSSRC && recent:
		return true
	case src.restarts == r.count:
		*r = restarts{count: r.count + 1, oldSSRC: src.ssrc, lateUntil: now.Add(lateCopies)}
		for _, c := range s.conversations {
			c.floor.retired, c.floor.stored = c.floor.stored, number{}
		}
	}
	*src = source{ssrc: ssrc, oldSSRC: src.ssrc, restarts: r.count, known: true}
	l.numbering = legNumbering{}
	return false
}

// unseenRestart reports whether a lower number reveals a restart that observe could not count,
// because the leg is new or had missed the previous restart. That is so if the number's source
// differs from that of the stored number, has never been in step with it, and sends too long
// after it for a late copy.
func (f *floorState) unseenRestart(l *Leg, now timers.Time) bool {
	return !l.source.inStep && l.source.ssrc != f.storedSSRC && now.Sub(f.history.latest().at) >= lateCopies
}
