package mbms

import (
	"time"

	"mbmsgw/timers"
)

// retryPause is how long speech alone waits to try a full bearer again.
const retryPause = time.Second

// State is the state of a conversation.
type State uint8

// The states of clause 10.2. The specification has no state for the time that
// Unmap Group To Bearer is being repeated; here everybody is then on unicast
// already, and Map Group To Bearer has stopped, since it would undo the Unmap.
const (
	Idle      State = iota // 'Start-stop'
	Active                 // 'M: A conversation is active'
	Unmapping              // the same, after the first Unmap Group To Bearer
)

func (s State) String() string { return [...]string{"idle", "active", "unmapping"}[s] }

// A Conversation is a session's use of one bearer. The record outlives each
// single conversation, so that starting the next allocates nothing.
type Conversation struct {
	state     State
	slot      *slot // unless Idle
	bearer    *Bearer
	session   *Session
	lastHeard timers.Time
	t15       timers.Timer

	t16, t17  timers.Timer
	c17       int
	listeners int
	audience  int // legs that hear the general purpose subchannel
	pinned    bool
	retryAt   timers.Time
	lead      lead
	position  position // of the packets that are not one listener's copies
	floor     floorState

	// While it has a subchannel, it is in its bearer's list.
	previous, next *Conversation
	// unsavedSince is the session's count of changes when it began, while its first Map
	// Group To Bearer waits for the store, and otherwise 0.
	unsavedSince  uint64
	paidAt        timers.Time // when it last sent the Unmap Group To Bearer of its subchannel's former group
	controlLosses uint64      // the bearer's count, when Unmap Group To Bearer was last sent

	groupInUse       bool        // by another session, when it last tried to start
	claimedUntil     timers.Time // others are making way for it
	triedAsEmergency bool        // when it was last refused
}

func newConversation(s *Session, b *Bearer) *Conversation {
	c := &Conversation{session: s, bearer: b}
	c.t15.Init(s.wheel, c.t15Expired)
	c.t16.Init(s.wheel, c.t16Expired)
	c.t17.Init(s.wheel, c.t17Expired)
	return c
}

// State returns the conversation's state.
func (c *Conversation) State() State { return c.state }

// Bearer returns the bearer that the conversation is for.
func (c *Conversation) Bearer() *Bearer { return c.bearer }

// Listeners returns the number of legs that the subchannel serves.
func (c *Conversation) Listeners() int { return c.listeners }

// Subchannel returns the conversation's subchannel, or the zero value if it is Idle.
func (c *Conversation) Subchannel() Subchannel {
	if c.slot == nil {
		return Subchannel{}
	}
	return c.slot.Subchannel
}

// Place returns the number of the bearer, and that of the subchannel within it.
// The conversation must not be Idle.
func (c *Conversation) Place() (bearer, subchannel int) { return c.bearer.number, c.slot.index }

// MoveToUnicast pages the listeners, so that idle ones connect, and unmaps the
// conversation (clause 10.2.3.12). They are on unicast at once.
func (c *Conversation) MoveToUnicast() {
	if c.state == Active {
		c.bearer.sendPaging(c.session.group, c.slot.Subchannel)
		c.unmap()
	}
}

// allowed reports whether the session may use this bearer at all.
func (c *Conversation) allowed() bool {
	return !c.session.policy.NoBearer && c.pinned == c.session.pinned
}

// wanted reports whether talk should start this conversation.
func (c *Conversation) wanted() bool {
	return c.allowed() && (c.pinned || c.audience >= c.session.settings.MinListeners) && !c.bearer.Suspended && !c.bearer.faulty
}

// start is clause 10.2.2.2.
func (c *Conversation) start() {
	now := c.session.wheel.Now()
	d := c.demand(now)
	var slot *slot
	slot, c.groupInUse = c.bearer.pool.take(d, now)
	switch {
	case c.groupInUse:
		c.retryAt = now.Add(retryPause)
	case slot == nil:
		c.refused(d, now)
	default:
		c.hold(slot)
		c.begin()
		// Legs that are always listening get no unicast, so their clients must be told at once.
		if saving := c.session.subchannelsChanged(); saving && c.listeners == 0 {
			c.unsavedSince = c.session.changes
		} else {
			c.sendMap()
		}
	}
}

// hold makes a slot the conversation's, until release.
func (c *Conversation) hold(slot *slot) {
	c.slot, c.floor, c.position, c.unsavedSince = slot, floorState{}, position{}, 0
	slot.holder.Store(c)
	c.bearer.add(c)
	c.payUnmap()
}

func (c *Conversation) begin() {
	s := c.session
	s.changes++
	c.state, c.retryAt, c.claimedUntil = Active, 0, 0
	c.bearer.Counts.Started++
	c.heard()
	c.t16.Start(s.settings.T16)
	for _, l := range s.legs {
		if l.declined == c {
			l.declined = nil
		}
		s.enlist(l)
	}
}

func (c *Conversation) sendMap() {
	if c.slot.unmapLost.Load() {
		c.payUnmap()
	}
	c.unsavedSince = 0
	c.bearer.sendMap(c.session.group, c.slot.Subchannel)
}

// heard restarts T15.
func (c *Conversation) heard() {
	c.lastHeard = c.session.wheel.Now()
	c.t15.Start(c.session.settings.T15)
}

// notListening puts a leg on unicast. A conversation that nobody could hear any
// more is ended (clause 10.2.3.10); otherwise T15 decides.
func (c *Conversation) notListening(l *Leg) {
	if l.conversation == c {
		l.leave()
		l.declined = c
	}
	if c.state == Active && c.listeners == 0 && c.audience == 0 && !c.pinned {
		c.unmap()
	}
}

// t15Expired is clause 10.2.3.6. Unmap Group To Bearer goes out even without
// listeners, since a client may have joined whose report was lost.
func (c *Conversation) t15Expired() {
	if left := c.session.settings.T15 - c.silence(); left > 0 {
		c.t15.Start(left)
	} else {
		c.unmap()
	}
}

// silence returns the time since anything restarted T15, or would have.
func (c *Conversation) silence() time.Duration {
	s := c.session
	if s.witness != nil {
		c.lastHeard = max(c.lastHeard, s.wheel.Now().Add(-s.witness.Silence(c)))
	}
	return s.wheel.Now().Sub(c.lastHeard)
}

// t16Expired is clause 10.2.3.7.
func (c *Conversation) t16Expired() {
	s := c.session
	if c.yields() {
		c.MoveToUnicast()
		return
	}
	c.sendMap()
	c.t16.Start(s.settings.T16)
}
