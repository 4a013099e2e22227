package mbms

import (
	"time"

	"mbmsgw/internal/wire"
	"mbmsgw/timers"
)

// A number is a stored message sequence number, or none: 0 is a number too.
type number struct {
	value uint16
	valid bool
}

// judge compares a received number with n. "Higher" is taken modulo 65536, as
// in RFC 1982; read literally, it would block everything after 65535.
func (n number) judge(received uint16) Fate {
	switch ahead := int16(received - n.value); {
	case !n.valid || ahead > 0:
		return Multicast
	case ahead == 0:
		return Duplicate
	default:
		return Stale
	}
}

// offer judges a received number, and stores it if it is higher.
func (n *number) offer(received uint16) Fate {
	fate := n.judge(received)
	if fate == Multicast {
		*n = number{received, true}
	}
	return fate
}

// An event is what a floor control message says, whichever leg it came on.
type event struct {
	content    uint64
	at         timers.Time
	kind       wire.Kind
	mayRequest bool
}

func eventOf(m *wire.Message, now timers.Time) event {
	may, stated := m.Permission()
	return event{content: m.Event(), at: now, kind: m.Kind, mayRequest: may || !stated}
}

const (
	logLength = 16
	logMemory = time.Second
)

// An eventLog recognises copies by their content, where numbers cannot tell.
// A copy is a duplicate if it matches a recent event that its leg has not
// delivered yet. Each leg delivers events in order, so one serial says which.
type eventLog struct {
	recent [logLength]event
	count  uint64 // the serial of the latest; the first is 1
}

// offer logs a new event, or returns the one that this is a copy of.
func (g *eventLog) offer(l *Leg, this event) (Fate, *event) {
	forgotten := max(g.count, logLength) - logLength
	for serial := max(l.delivered, forgotten) + 1; serial <= g.count; serial++ {
		if e := &g.recent[serial%logLength]; e.content == this.content && this.at.Sub(e.at) < logMemory {
			l.delivered = serial
			return Duplicate, e
		}
	}
	g.count++
	g.recent[g.count%logLength], l.delivered = this, g.count
	return Multicast, nil
}
