package mbms

import (
	"math"
	"time"

	"mbmsgw/timers"
)

// This file decides which conversations a bearer admits. A conversation needs a free
// subchannel, and room within the bearer's bit rate, because beyond that rate the radio
// network drops packets of every group. A conversation that lacks either stays on unicast, and
// may ask another conversation to leave the bearer.

// A demand is what a conversation asks of a pool.
type demand struct {
	at        timers.Time
	group     string
	talkers   int
	emergency bool
	// claimed says that other conversations have been preempted to make room for this one.
	claimed bool
	// keeps says that the session will keep its subchannel, and hasSlot that it has kept one.
	keeps, hasSlot bool
}

// SetCapacity sets how many talkers the bearer admits, from the service's bit rates.
// Conversations that are already running are not affected.
func (p *Pool) SetCapacity(service Service) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.capacity = math.MaxInt
	if service.Bitrate > 0 && service.TalkerBitrate > 0 {
		p.capacity = service.Bitrate / service.TalkerBitrate
	}
}

// fits reports whether the bit rate has room for a demand.
func (p *Pool) fits(d demand) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.talkers+d.talkers <= p.capacity
}

// admits reports whether a conversation may start, and if so uses up its claim. Room that is
// being cleared for emergency calls is given only to them. The caller holds p.mu.
func (p *Pool) admits(d demand) bool {
	if d.at >= p.claimedUntil {
		p.claims = 0
	}
	if p.lacksSlot(d) || p.talkers+d.talkers > p.capacity || p.claims > 0 && !d.emergency {
		return false
	}
	if d.claimed {
		p.claims = max(p.claims-1, 0)
	}
	return true
}

// lacksSlot reports whether a demand needs a subchannel, and none is free. A call that keeps its
// subchannel cannot help then by leaving. The caller holds p.mu.
func (p *Pool) lacksSlot(d demand) bool { return p.free == 0 && !d.hasSlot }

// evict asks the conversation that has been silent longest, and for at least
// the given time, to give up its subchannel.
func (p *Pool) evict(d demand, silence time.Duration) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if victim := p.quietest(d.at.Add(-silence), p.lacksSlot(d)); victim != nil {
		victim.evicted.Store(true)
	}
}

// preempt tells as many normal calls as necessary, the longest silent first, to leave the
// bearer for an emergency call, and reserves their room until the given time. It does nothing,
// and reports false, if preempting every normal call would not be enough.
func (p *Pool) preempt(d demand, until timers.Time) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	lacking, yielding := max(p.talkers+d.talkers-p.capacity, 1), 0
	for i := range p.slots {
		if s := &p.slots[i]; s.mayYield() {
			yielding += s.talkers
		}
	}
	victim := p.quietest(math.MaxInt64, p.lacksSlot(d))
	if yielding < lacking || victim == nil {
		return false
	}
	for ; lacking > 0 && victim != nil; victim = p.quietest(math.MaxInt64, false) {
		victim.preempted.Store(true)
		lacking -= victim.talkers
	}
	p.claims, p.claimedUntil = p.claims+1, until
	return true
}

// mayYield reports whether the slot is held by a normal call that has not been preempted yet.
func (s *slot) mayYield() bool { return s.talkers > 0 && !s.emergency.Load() && !s.preempted.Load() }

// quietest returns the slot of the normal call that has been silent longest, or nil. It
// considers only calls that have been silent since the given time and have not been asked to
// leave. With math.MaxInt64 as the time, it also considers those that have been evicted. With
// forItsSlot, it leaves out those that would keep their subchannels. The caller holds p.mu.
func (p *Pool) quietest(before timers.Time, forItsSlot bool) (victim *slot) {
	oldest := int64(before)
	for i := range p.slots {
		s := &p.slots[i]
		if s.mayYield() && (!forItsSlot || !s.willBeKept.Load() && s.borrowers == 0) && s.lastHeard.Load() <= oldest && (before == math.MaxInt64 || !s.evicted.Load()) {
			victim, oldest = s, s.lastHeard.Load()
		}
	}
	return victim
}

func (c *Conversation) demand(now timers.Time) demand {
	s := c.session
	return demand{
		at: now, group: s.group, talkers: max(s.policy.Talkers, 1), emergency: s.isEmergency(), claimed: now < c.claimedUntil,
		keeps: s.keeps, hasSlot: c.kept != nil,
	}
}

// refused handles a conversation that found no room: the call stays on unicast, and may ask
// another call to leave. Every leg's copy of a Floor Taken leads here, so refused acts only
// once in each retryPause, or when the call has just become an emergency.
func (c *Conversation) refused(d demand, now timers.Time) {
	s, pool := c.session.settings, c.bearer.pool
	if now < c.retryAt && (!d.emergency || c.triedAsEmergency) {
		return
	}
	c.retryAt, c.triedAsEmergency = now.Add(retryPause), d.emergency
	c.bearer.Counts.Refused++
	switch {
	case d.emergency && !d.claimed:
		// The other call notices within T16, and has left after its Unmap Group To Bearer
		// messages.
		if until := now.Add(s.T16 + time.Duration(s.C17)*s.T17 + 2*retryPause); pool.preempt(d, until) {
			c.claimedUntil = until
		}
	case !d.emergency && s.EvictAfter > 0:
		pool.evict(d, s.EvictAfter)
	}
}

// yields publishes the conversation's activity in its slot, and reports whether the
// conversation must now leave the bearer. It is polled each time that T16 expires, because the
// conversation that wants the room may belong to another worker.
func (c *Conversation) yields() bool {
	s, slot := c.session, c.slot
	slot.lastHeard.Store(int64(s.wheel.Now().Add(-c.silence())))
	slot.emergency.Store(s.isEmergency())
	slot.willBeKept.Store(s.keeps)
	evicted := slot.evicted.Swap(false)
	switch {
	case s.isEmergency():
		slot.preempted.Store(false)
		return false
	case slot.preempted.Load():
		c.bearer.Counts.Preempted++
	case evicted && c.silence() >= s.settings.EvictAfter:
		c.bearer.Counts.Evicted++
	default:
		return false
	}
	return true
}

func (s *Session) isEmergency() bool { return s.policy.Emergency || s.emergencyIndicated }
