package mbms

import "slices"

// A Reason says why a leg is on unicast. The reasons are in the order of the steps that bring
// a leg onto a bearer. If two bearers give different reasons, the greater reason belongs to
// the bearer that came closer to serving the leg.
type Reason uint8

// The reasons.
const (
	OnBearer               Reason = iota // the leg is not on unicast
	KindOfCall                           // the session never uses a bearer
	UnicastOnly                          // the leg never uses a bearer
	HeldOnUnicast                        // the session was moved to unicast on request
	NoGeneralPurposeReport               // its user has not reported that it hears a bearer
	BearerSuspended                      // the bearer is suspended, drained or removed
	LinkDown                             // the bearer's interface is down, refuses packets, or has only just come up
	TooFewListeners                      // fewer than Settings.MinListeners clients hear the bearer
	NoFreeSubchannel                     // the bearer had no subchannel or bit rate to spare when a client last talked
	NoConversation                       // nobody has talked recently
	NoListeningReport                    // the client has not reported listening since Map Group To Bearer
	ReportedNotListening                 // the client has reported "not listening" during this conversation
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
	case c.state == Active && l.declined == c.number:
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
