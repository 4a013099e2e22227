package mbms

import (
	"time"

	"mbmsgw/internal/forwarding"
	"mbmsgw/timers"
)

// Most speech can bypass a Session: the kernel relays it by unicast, or sends it on a
// subchannel. This file says when it may, and takes back into the session's books what has
// bypassed it.

// A Bypass carries speech that the Session does not see. Its methods are called in the middle
// of an event, so they must not call the Session.
//
// Deprecated: Only the gateway's own code needs this. Use package gateway.
type Bypass interface {
	// StopBroadcast ends what Conversation.Delegate has allowed, and returns what has been sent
	// meanwhile. The result is valid until the next call.
	StopBroadcast(*Conversation) *Delegated
	// StopRelay says that a leg's speech must no longer go by unicast unseen.
	StopRelay(*Leg)
	// LastRelayed returns when speech last came on a leg that is on unicast, among the
	// listeners of a conversation or, if that is nil, among all the legs.
	LastRelayed(*Conversation) timers.Time
}

// A delegation is the packets that a conversation has let its Bypass send.
type delegation struct {
	ssrc    uint32
	first   uint16
	running bool
}

// SetBypass gives the session a Bypass.
func (s *Session) SetBypass(b Bypass) { s.bypass = b }

// Patience returns for how long the session can do without seeing a leg's speech, because that
// would only go by unicast.
func (s *Session) Patience(l *Leg) time.Duration {
	if l.served != nil || l.LeadLeg || l.conversation != nil && l.conversation.needsProbe(l) {
		return 0
	}
	return s.untilSpeechMatters()
}

// untilSpeechMatters returns the time until speech could start a conversation. It is less than
// T15, so that a session which is held on unicast stays so while somebody talks.
func (s *Session) untilSpeechMatters() time.Duration {
	wait, held := s.settings.T15/2, s.Held()
	for _, c := range s.conversations {
		if !held && c.state == Idle && c.wanted() {
			wait = min(wait, max(c.retryAt.Sub(s.wheel.Now()), 0))
		}
	}
	return wait
}

// ListenIfDue follows any change that may let speech start a conversation, and stops the relays
// if it does. Without it, the conversation would start only when Patience has run out.
func (s *Session) ListenIfDue() {
	if s.bypass != nil && s.untilSpeechMatters() == 0 {
		for _, l := range s.legs {
			s.bypass.StopRelay(l)
		}
	}
}

// needsProbe reports whether a leg's speech is what shows that a refusing bearer works again.
func (c *Conversation) needsProbe(l *Leg) bool {
	return c.prober == l && c.mapped && !c.bearer.faulty
}

// Delegate lets the session's Bypass send the packets that follow the latest one of an SSRC. It
// reports false if the conversation must see them.
func (c *Conversation) Delegate(ssrc uint32) (b Broadcast, ok bool) {
	if c.delegation.running || c.inDoubt() || c.bearer.monitor.troubled > 0 {
		return b, false
	}
	first, count := c.slot.sent.unsent(ssrc, forwarding.MaxBroadcast, c.session.wheel.Now())
	c.delegation = delegation{ssrc, first, count > 0}
	return Broadcast{To: c.slot.Media(), SSRC: ssrc, First: first, Count: count}, count > 0
}

// Redelegate ends what Delegate has allowed, and allows the packets that follow those that were
// sent. It reports false if none were sent, or if Delegate would.
func (c *Conversation) Redelegate() (b Broadcast, ok bool) {
	if c.reclaim() == 0 {
		return b, false
	}
	return c.Delegate(c.delegation.ssrc)
}

// Reclaim ends what Delegate has allowed for each of the session's conversations.
func (s *Session) Reclaim() {
	for _, c := range s.conversations {
		c.reclaim()
	}
}

// reclaim ends a delegation, enters its packets in the filter, and returns their number. It comes
// before every other use of the filter, so that no packet is sent both ways.
func (c *Conversation) reclaim() int {
	d := &c.delegation
	if !d.running {
		return 0
	}
	d.running = false
	sent := c.session.bypass.StopBroadcast(c)
	for i, p := range sent.Packets[:sent.Count] {
		c.slot.sent.enter(PacketID{SSRC: d.ssrc, Sequence: d.first + uint16(i), Timestamp: p.Timestamp}, p.Digest, min(sent.At, c.session.wheel.Now()))
	}
	return sent.Count
}

// lastRelayed is Bypass.LastRelayed for a session that may have no Bypass.
func (s *Session) lastRelayed(c *Conversation) timers.Time {
	if s.bypass == nil {
		return 0
	}
	return s.bypass.LastRelayed(c)
}
