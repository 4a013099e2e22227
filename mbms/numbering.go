package mbms

import (
	"time"

	"mbmsgw/internal/wire"
	"mbmsgw/timers"
)

// A number is an optional message sequence number. It needs the flag because 0 is a valid
// value.
type number struct {
	value uint16
	valid bool
}

// judge compares a received number with n. "Higher" is taken modulo 65536, as in RFC 1982.
// Taken literally, the specification would block every message after number 65535.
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

// A straggler is a copy that a later message has overtaken. A lower number is not a straggler
// if it comes stragglerTime or more after that message, or is lower by more than
// stragglerDistance. It then means that the controlling function has begun to count again.
const (
	stragglerTime     = 500 * time.Millisecond
	stragglerDistance = 32
)

// A history is the latest numbered messages that a subchannel has carried.
type history struct {
	events [8]event
	count  int
}

func (h *history) add(e event) {
	h.count++
	h.events[h.count%len(h.events)] = e
}

// latest returns the last event that was added, or the zero event if there is none.
func (h *history) latest() *event { return &h.events[h.count%len(h.events)] }

// forget keeps only the latest message's content.
func (h *history) forget() {
	content := h.latest().content
	*h = history{}
	h.latest().content = content
}

// isStraggler reports whether a message, whose number is lower than that of the latest
// message, is merely a late copy.
func (h *history) isStraggler(this event) bool {
	for _, sent := range h.events {
		ahead := int16(sent.sequence - this.sequence)
		switch {
		case sent.kind == wire.Unknown || ahead < 0:
		case ahead == 0 && sent.content != this.content, ahead > 0 && this.at.Sub(sent.at) >= stragglerTime:
			return false
		}
	}
	return h.latest().sequence-this.sequence <= stragglerDistance
}

// A legNumbering records the latest message on a leg that has sequence numbers of its own.
type legNumbering struct {
	number
	content uint32
	at      timers.Time
}

// offer judges a message, and stores it unless it is a repeat or a straggler.
func (n *legNumbering) offer(this event) Fate {
	fate := n.judge(this.sequence)
	repeat := fate == Duplicate && n.content == uint32(this.content)
	straggler := fate == Stale && n.value-this.sequence <= stragglerDistance && this.at.Sub(n.at) < stragglerTime
	if repeat || straggler {
		return fate
	}
	*n = legNumbering{number{this.sequence, true}, uint32(this.content), this.at}
	if fate != Multicast {
		return Unicast
	}
	return fate
}

// An event is what a floor control message says, whichever leg it came on.
type event struct {
	content    uint64
	at         timers.Time
	sequence   uint16
	kind       wire.Kind
	mayRequest bool
}

func eventOf(m *Message, now timers.Time) event {
	may, stated := m.Permission()
	sequence, _ := m.Sequence()
	return event{content: m.Event(), at: now, sequence: sequence, kind: m.Kind, mayRequest: may || !stated}
}

const (
	logLength = 16
	logMemory = time.Second
)

// An eventLog recognises copies by their content, where sequence numbers cannot identify them.
// A copy is a duplicate if it matches a recent event that its leg has not delivered yet. Each
// leg delivers events in order, so one serial number for each leg, Leg.delivered, says which
// events those are.
type eventLog struct {
	recent [logLength]event
	count  uint32 // the serial number of the latest event; the first is 1
}

// offer logs a new event and returns Multicast, or returns Duplicate and the event of which it
// is a copy.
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
