package mbms

import (
	"time"

	"mbmsgw/timers"
)

// retryPause is how long a refused conversation waits before speech makes it try the bearer
// again. A floor control event makes it try at once.
const retryPause = time.Second

// State is the state of a conversation.
type State uint8

// The states of clause 10.2. The specification has no state for the time during which Unmap
// Group To Bearer is repeated. In that state, Unmapping, every leg is already on unicast, and
// Map Group To Bearer is no longer sent, because it would undo the Unmap.
const (
	Idle      State = iota // 'Start-stop'
	Active                 // 'M: A conversation is active'
	Unmapping              // the same, after the first Unmap Group To Bearer
)

func (s State) String() string { return [...]string{"idle", "active", "unmapping"}[s] }

// A Conversation is a session's use of one bearer. The record outlives each
// single conversation, so that starting the next allocates nothing.
//
// Deprecated: Only the gateway's own code needs this. Use package gateway.
type Conversation struct {
	state     State
	mapped    bool   // it is Active, and its first Map Group To Bearer has been sent
	number    uint16 // its place among the session's conversations, from 1
	slot      *slot  // nil while Idle
	kept      *slot  // nil unless it is Idle, and its session keeps a subchannel
	borrowed  *slot  // nil unless an MCOP client has joined the subchannel of another session with its group
	bearer    *Bearer
	session   *Session
	lastHeard timers.Time
	t15       timers.Timer

	t16, t17  timers.Timer
	c17       int
	listeners int
	audience  int // legs that hear the general purpose subchannel
	// pinned says that the session's configuration names this bearer.
	pinned     bool
	retryAt    timers.Time // when speech may next try to start it, after a refusal
	lead       lead
	delegation delegation
	prober     *Leg     // the listener whose speech last went on the bearer while that was in doubt
	position   position // the progress of packets that are not one listener's copies
	floor      floorState

	// previous and next link the conversation into its bearer's list while it has a
	// subchannel.
	previous, next *Conversation
	// unsavedSince is 0 unless the first Map Group To Bearer is waiting for the session to be
	// saved. It is then the value of Session.Changes when the conversation began.
	unsavedSince    uint64
	owedUnmapSentAt timers.Time // when it last sent Unmap Group To Bearer for its subchannel's former group
	lastMap         timers.Time
	controlLosses   uint64 // Bearer.controlLosses when it last sent its own Unmap Group To Bearer

	groupInUse       bool        // at the last attempt to start, another session had the group's subchannel
	claimedUntil     timers.Time // until then, preempted calls are leaving to make room for it
	triedAsEmergency bool        // it was an emergency call when it was last refused
}

func newConversation(s *Session, b *Bearer) *Conversation {
	c := &Conversation{session: s, bearer: b}
	c.t15.Init(s.wheel, c.t15Expired)
	c.t16.Init(s.wheel, c.t16Expired)
	c.t17.Init(s.wheel, c.t17Expired)
	c.lead.overdue.Init(s.wheel, c.dismissLead)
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

// start takes a subchannel and begins the conversation, if there is room (clause 10.2.2.2).
func (c *Conversation) start() {
	now := c.session.wheel.Now()
	d := c.demand(now)
	var slot *slot
	if c.kept != nil {
		slot = c.bearer.pool.takeKept(c.kept, d)
	} else {
		slot, c.groupInUse = c.bearer.pool.take(d)
	}
	switch {
	case c.groupInUse:
		c.retryAt = now.Add(retryPause)
	case slot == nil:
		c.refused(d, now)
	default:
		mayMap := c.kept != nil && c.unsavedSince == 0 // The subchannel was saved before its first use.
		if saving := c.session.subchannelsChanged(); c.kept == nil && (!saving || c.session.hasAlwaysListening()) {
			slot, mayMap = c.goHome(slot)
		}
		c.hold(slot)
		c.begin()
		if mayMap {
			c.sendMap()
		} else {
			c.unsavedSince = c.session.changes
		}
	}
}

// hold assigns a slot to the conversation, which keeps it until release.
func (c *Conversation) hold(slot *slot) {
	c.slot, c.kept, c.floor, c.position, c.unsavedSince = slot, nil, floorState{}, position{}, 0
	slot.holder.Store(c)
	c.stopBorrowing()
	c.bearer.add(c)
	c.sendOwedUnmap()
}

// begin makes a conversation that holds a slot Active, and starts its timers.
func (c *Conversation) begin() {
	s := c.session
	s.changes++
	c.state, c.retryAt, c.claimedUntil = Active, 0, 0
	c.bearer.Counts.Started++
	c.heard()
	c.t16.Start(s.settings.T16)
	for _, l := range s.legs {
		if l.declined == c.number {
			l.declined = 0
		}
		if l.waitsFor == c.number && l.conversation == nil {
			l.join(c)
		}
		s.autoJoin(l)
	}
}

// sendMap sends Map Group To Bearer, after any Unmap Group To Bearer that the subchannel's
// former groups are owed. From the first, the subchannel serves its listeners.
func (c *Conversation) sendMap() {
	if c.slot.unmapLost.Load() {
		c.sendOwedUnmap()
	}
	if !c.unmapStrays() && !c.mapped {
		c.t16.Start(strayPause)
		return
	}
	c.bearer.sendMap(c.session.group, c.slot.Subchannel)
	c.lastMap = c.session.wheel.Now()
	if !c.mapped {
		c.setMapped(true)
		c.serveListeners()
	}
}

// mapPause is the least time between the Map Group To Bearer messages that reports call for.
const mapPause = 20 * time.Millisecond

// sendMapSoon repeats Map Group To Bearer ahead of T16.
func (c *Conversation) sendMapSoon() {
	switch wait := c.lastMap.Add(mapPause).Sub(c.session.wheel.Now()); {
	case !c.mapped:
	case wait > 0:
		c.t16.Start(wait)
	default:
		c.sendMap()
	}
}

func (c *Conversation) setMapped(mapped bool) {
	c.mapped = mapped
	c.slot.mapped.Store(mapped)
}

// inDoubt reports whether the conversation's listeners may not hear the subchannel.
func (c *Conversation) inDoubt() bool { return !c.mapped || c.bearer.inDoubt() }

// heard restarts T15.
func (c *Conversation) heard() {
	c.lastHeard = c.session.wheel.Now()
	c.t15.Start(c.session.settings.T15)
}

// notListening moves a leg to unicast. If no client could hear the conversation any more, it
// is ended (clause 10.2.3.10). Otherwise it runs until T15 expires.
func (c *Conversation) notListening(l *Leg) {
	c.stopWaiting(l)
	if l.conversation == c {
		l.leave()
		l.declined = c.number
	}
	if c.state == Active && c.listeners == 0 && c.audience == 0 && !c.pinned {
		c.unmap()
	}
}

// t15Expired ends a silent conversation (clause 10.2.3.6). Unmap Group To Bearer is sent even
// if there are no known listeners, because a client's listening report may have been lost.
func (c *Conversation) t15Expired() {
	if left := c.session.settings.T15 - c.silence(); left > 0 {
		c.t15.Start(left)
	} else {
		c.unmap()
	}
}

// silence returns the time since the last packet that restarts T15, including those that only
// the session's Witness has seen.
func (c *Conversation) silence() time.Duration {
	s := c.session
	if s.witness != nil {
		c.lastHeard = max(c.lastHeard, s.wheel.Now().Add(-s.witness.Silence(c)))
	}
	if c.inDoubt() {
		c.lastHeard = max(c.lastHeard, min(s.lastRelayed(c), s.wheel.Now()))
	}
	return s.wheel.Now().Sub(c.lastHeard)
}

// t16Expired repeats Map Group To Bearer (clause 10.2.3.7), unless the conversation must give
// up its subchannel.
func (c *Conversation) t16Expired() {
	s := c.session
	if c.yields() {
		c.MoveToUnicast()
		return
	}
	c.t16.Start(s.settings.T16)
	if c.unsavedSince == 0 {
		c.sendMap()
	} else {
		c.stopWaitingForStore()
	}
}
