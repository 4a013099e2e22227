package mbms

import "slices"

// A Reason is why a leg is on unicast. They are in the order of the steps to a
// bearer, so of two bearers' reasons the later is the nearer miss.
type Reason uint8

// The reasons.
const (
	OnBearer               Reason = iota // it is not on unicast
	KindOfCall                           // the session never uses a bearer
	UnicastOnly                          // the leg never does
	HeldOnUnicast                        // by Session.MoveToUnicast
	NoGeneralPurposeReport               // its user has not reported that it hears a bearer
	BearerSuspended                      // or drained, or removed
	LinkDown                             // or refuses packets, or is only just back
	TooFewListeners                      // fewer than Settings.MinListeners hear the bearer
	NoFreeSubchannel                     // or no bit rate to spare, when somebody last talked
	NoConversation                       // nobody has talked of late
	NoListeningReport                    // since Map Group To Bearer
	ReportedNotListening                 // in this conversation
	GroupInUse                           // another session of the group has the group's subchannel
)

func (r Reason) String() string {
	return [...]string{
		"", "kind_of_call", "unicast_only", "held", "no_general_purpose_report", "bearer_suspended", "link_down",
		"too_few_listeners", "no_free_subchannel", "no_conversation", "no_listening_report", "reported_not_listening",
		"group_in_use",
	}[r]
}

// WhyUnicast returns what keeps one of the session's legs off the bearers.
func (s *Session) WhyUnicast(l *Leg) Reason {
	switch {
	case l.Conversation() != nil:
		return OnBearer
	case s.policy.NoBearer:
		return KindOfCall
	case l.UnicastOnly:
		return UnicastOnly
	case s.Held():
		return HeldOnUnicast
	}
	nearest := NoGeneralPurposeReport
	if s.pinned {
		nearest = BearerSuspended
	}
	for _, c := range s.conversations {
		if c.allowed() && (c.pinned || l.conversation == c || slices.Contains(l.hears, c)) {
			nearest = max(nearest, c.whyNot(l))
		}
	}
	return nearest
}

func (c *Conversation) whyNot(l *Leg) Reason {
	switch {
	case c.bearer.Suspended:
		return BearerSuspended
	case c.bearer.inDoubt():
		return LinkDown
	case c.state == Active && l.declined == c:
		return ReportedNotListening
	case c.state == Active:
		return NoListeningReport
	case !c.wanted():
		return TooFewListeners
	case c.retryAt == 0 || c.session.wheel.Now().Sub(c.retryAt) >= c.session.settings.T15:
		return NoConversation
	case c.groupInUse:
		return GroupInUse
	}
	return NoFreeSubchannel
}
