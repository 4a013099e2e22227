package mbms

import (
	"time"

	"mbmsgw/internal/wire"
	"mbmsgw/timers"
)

const (
	// maxFloorOnBearer is the size of the largest floor control message that goes on a
	// subchannel. A larger one would not fit in one IP packet, and stays on unicast.
	maxFloorOnBearer = 1400
	// faultNoticedWithin is how long a bearer may have been losing packets by the time that
	// its fault is noticed.
	faultNoticedWithin = 250 * time.Millisecond
)

// A floorLog holds the messages that gave a subchannel's listeners the present state of the
// floor: the latest Floor Idle or Floor Taken, and each Floor Release Multi Talker since. The
// gateway has already acknowledged them to the controlling function, so only the gateway can
// repeat them if the bearer loses them.
type floorLog struct {
	lastSent timers.Time
	length   int
	bytes    [maxFloorOnBearer + 256]byte
}

func (g *floorLog) add(m *Message, now timers.Time) {
	if m.Kind != wire.FloorReleaseMultiTalker || g.length+len(m.Bytes()) > len(g.bytes) {
		g.length = 0
	}
	g.length += copy(g.bytes[g.length:], m.Bytes())
	g.lastSent = now
}

// repeatFloor sends the log by unicast to the legs that have had its last message
// only by the bearer.
func (c *Conversation) repeatFloor() {
	log := &c.slot.floorLog
	for _, l := range c.session.legs {
		if l.served != c || l.floorSeen == c.floor.sent {
			continue
		}
		l.floorSeen = c.floor.sent
		for rest := log.bytes[:log.length]; len(rest) > 0; {
			var message []byte
			message, rest = wire.Next(rest)
			l.resend(TrafficFloor, message)
		}
	}
}

// repeatRecentFloor is repeatFloor if a loss that has only now been noticed may have taken the
// last message.
func (c *Conversation) repeatRecentFloor() {
	if c.floor.sent > 0 && c.session.wheel.Now().Sub(c.slot.floorLog.lastSent) < faultNoticedWithin {
		c.repeatFloor()
	}
}

// doubtChanged moves the conversation's listeners to unicast or back, after Bearer.inDoubt has
// changed. It first repeats any floor control that the fault may have lost.
func (c *Conversation) doubtChanged() {
	if c.bearer.inDoubt() {
		c.repeatRecentFloor()
	}
	c.serveListeners()
}

func (c *Conversation) serveListeners() {
	c.session.changes++
	for _, l := range c.session.legs {
		if l.conversation == c {
			l.serve()
		}
	}
}
