package mbms

import (
	"math"
	"time"

	"mbmsgw/timers"
)

// A conversation needs a subchannel, and room within the bearer's bit rate: beyond
// that, the radio network drops packets of every group. One that finds neither stays
// on unicast, and may ask another to make way.

// A demand is what a conversation asks of a pool.
type demand struct {
	group     string
	talkers   int
	emergency bool
	// claimed says that others are making way for it.
	claimed bool
}

// SetCapacity limits the talkers of the conversations that start from now on.
func (p *Pool) SetCapacity(service Service) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.capacity = math.MaxInt; service.Bitrate > 0 && service.TalkerBitrate > 0 {
		p.capacity = service.Bitrate / service.TalkerBitrate
	}
}

// fits reports whether the bit rate has room for a demand.
func (p *Pool) fits(d demand) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.talkers+d.talkers <= p.capacity
}

// admits is called with the pool locked. Room that is being made for emergency
// calls is theirs alone.
func (p *Pool) admits(d demand, now timers.Time) bool {
	if now >= p.claimedUntil {
		p.claims = 0
	}
	if p.free == 0 || p.talkers+d.talkers > p.capacity || p.claims > 0 && !d.emergency {
		return false
	}
	if d.claimed {
		p.claims = max(p.claims-1, 0)
	}
	return true
}

// evict asks the conversation that has been silent longest, and for at least
// the given time, to give up its subchannel.
func (p *Pool) evict(now timers.Time, silence time.Duration) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if victim := p.quietest(now.Add(-silence)); victim != nil {
		victim.evicted.Store(true)
	}
}

// preempt tells as many normal calls as it takes, the quietest first, to make way for
// an emergency call, and keeps their room for it until the given time. It does
// nothing, and reports false, if all of them would not be enough.
func (p *Pool) preempt(talkers int, until timers.Time) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	lacking, yielding := max(p.talkers+talkers-p.capacity, 1), 0
	for i := range p.slots {
		if s := &p.slots[i]; s.mayYield() {
			yielding += s.talkers
		}
	}
	if yielding < lacking {
		return false
	}
	for victim := p.quietest(math.MaxInt64); lacking > 0 && victim != nil; victim = p.quietest(math.MaxInt64) {
		victim.preempted.Store(true)
		lacking -= victim.talkers
	}
	p.claims, p.claimedUntil = p.claims+1, until
	return true
}

func (s *slot) mayYield() bool { return s.talkers > 0 && !s.emergency.Load() && !s.preempted.Load() }

// quietest returns the normal call that has been silent longest, if since before
// the given time, and has not been asked to go.
func (p *Pool) quietest(before timers.Time) (victim *slot) {
	oldest := int64(before)
	for i := range p.slots {
		s := &p.slots[i]
		if s.mayYield() && s.lastHeard.Load() <= oldest && (before == math.MaxInt64 || !s.evicted.Load()) {
			victim, oldest = s, s.lastHeard.Load()
		}
	}
	return victim
}

func (c *Conversation) demand(now timers.Time) demand {
	s := c.session
	return demand{group: s.group, talkers: max(s.policy.Talkers, 1), emergency: s.isEmergency(), claimed: now < c.claimedUntil}
}

// refused leaves the call on unicast. Every copy of a Floor Taken comes here,
// so only the first in a while is counted.
func (c *Conversation) refused(d demand, now timers.Time) {
	s, pool := c.session.settings, c.bearer.pool
	if now < c.retryAt && (!d.emergency || c.triedAsEmergency) {
		return
	}
	c.retryAt, c.triedAsEmergency = now.Add(retryPause), d.emergency
	c.bearer.Counts.Refused++
	switch {
	case d.emergency && !d.claimed:
		// The other call notices within T16, and has left after its Unmap Group To Bearer messages.
		if until := now.Add(s.T16 + time.Duration(s.C17)*s.T17 + 2*retryPause); pool.preempt(d.talkers, until) {
			c.claimedUntil = until
		}
	case !d.emergency && s.EvictAfter > 0:
		pool.evict(now, s.EvictAfter)
	}
}

// yields reports whether the conversation is to make way now. It is asked each
// time that T16 expires, since those who want the room may be on other workers.
func (c *Conversation) yields() bool {
	s, slot := c.session, c.slot
	slot.lastHeard.Store(int64(c.lastHeard))
	slot.emergency.Store(s.isEmergency())
	switch evicted := slot.evicted.Swap(false); {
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
