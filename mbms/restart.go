package mbms

import (
	"time"

	"mbmsgw/timers"
)

// A controlling function that restarts counts from a low number again, and the
// stored number would block it for as long as people talk. Its new SSRC, or its
// new address, gives the restart away, but one leg at a time, and each leg may
// have an SSRC of its own. So a session counts restarts, and each leg notes how
// many it has shown: only the first leg to show one empties the stored numbers.

// lateCopies is how long after a restart copies from before it are expected.
const lateCopies = 2 * time.Second

// restarts is a session's record of them.
type restarts struct {
	count     uint32
	oldSSRC   uint32 // on the leg that showed the last one
	lateUntil timers.Time
}

// source is a leg's record of its controlling function.
type source struct {
	ssrc, oldSSRC uint32
	restarts      uint32
	known, moved  bool
	// inStep means that, since it was first seen or last changed, a number of this
	// source's has not been lower than the stored one.
	inStep bool
}

// ControllingMoved notes that the leg's controlling function has a new address.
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
			src.restarts = r.count // whatever changed, it was not on this leg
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

// unseenRestart reports whether a lower number shows a restart that observe
// could not count, because the leg is new or had missed the one before. It comes
// from another source than the stored number did, one that has never been in
// step with it, and too long after it to be a late copy.
func (f *floorState) unseenRestart(l *Leg, now timers.Time) bool {
	return !l.source.inStep && l.source.ssrc != f.storedSSRC && now.Sub(f.history.latest().at) >= lateCopies
}
