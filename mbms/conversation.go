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
	floor     floorState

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
	if slot := c.bearer.pool.take(d, now); slot != nil {
		c.begin(slot)
	} else {
		c.refused(d, now)
	}
}

func (c *Conversation) begin(slot *slot) {
	s := c.session
	s.changes++
	c.slot = slot
	c.state, c.floor, c.retryAt, c.claimedUntil = Active, floorState{}, 0, 0
	c.bearer.Counts.Started++
	c.bearer.sendMap(s.group, c.slot.Subchannel)
	c.heard()
	c.t16.Start(s.settings.T16)
	for _, l := range s.legs {
		if l.declined == c {
			l.declined = nil
		}
		s.enlist(l)
	}
}

// heard restarts T15.
func (c *Conversation) heard() {
	c.lastHeard = c.session.wheel.Now()
	c.t15.Start(c.session.settings.T15)
}

// notListening puts a leg on unicast. A conversation that nobody could hear any
// more is released (clause 10.2.3.10); otherwise T15 decides.
func (c *Conversation) notListening(l *Leg) {
	if l.conversation == c {
		l.leave()
		l.declined = c
	}
	if c.state == Active && c.listeners == 0 && c.audience == 0 && !c.pinned {
		c.release()
	}
}

// t15Expired is clause 10.2.3.6.
func (c *Conversation) t15Expired() {
	switch left := c.session.settings.T15 - c.silence(); {
	case left > 0:
		c.t15.Start(left)
	case c.listeners == 0:
		c.release()
	default:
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
	c.bearer.sendMap(s.group, c.slot.Subchannel)
	c.t16.Start(s.settings.T16)
}

// t17Expired is clauses 10.2.3.8 and 10.2.3.9.
func (c *Conversation) t17Expired() {
	c.bearer.sendUnmap(c.session.group, c.slot.Subchannel)
	if c.c17 >= c.session.settings.C17 {
		c.release()
		return
	}
	c.c17++
	c.t17.Start(c.session.settings.T17)
}

func (c *Conversation) unmap() {
	c.stop(Unmapping)
	c.bearer.sendUnmap(c.session.group, c.slot.Subchannel)
	c.c17 = 1
	c.t17.Start(c.session.settings.T17)
}

func (c *Conversation) release() {
	c.stop(Idle)
	c.bearer.pool.give(c.slot)
	c.slot = nil
}

// stop stops the timers, and takes every listener off the subchannel.
func (c *Conversation) stop(next State) {
	c.state = next
	c.session.changes++
	c.t15.Stop()
	c.t16.Stop()
	c.t17.Stop()
	for _, l := range c.session.legs {
		if l.conversation == c {
			l.leave()
			c.session.enlist(l)
		}
	}
}
