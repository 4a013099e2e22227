// Package floor is on-network floor control (3GPP TS 24.380): the floor control
// server of clause 6.3, and the non-controlling function of clause 6.5.
//
// Floor control decides who may talk in a push-to-talk call. The server grants, queues,
// denies and revokes requests for the floor, which is the permission to send audio. A
// non-controlling function makes no such decisions. It relays between its own members
// and the server of a larger call, which is called the controlling function. Clause
// numbers in this package refer to TS 24.380.
//
// Both roles are state machines that do no I/O. Their inputs are messages and the time
// of a timer wheel, and they send messages through each member's Link. One goroutine
// owns a machine and its wheel. Nothing that handles a packet or a timer allocates.
package floor

import (
	"cmp"
	"time"

	"mbmsgw/internal/wire"
)

// Timers are the timers and counters of clauses 11.1.3 and 11.2.3. A field that is zero
// takes its default. The json tags are the stored format.
type Timers struct {
	T1  time.Duration `json:"T1"`  // how long a talker may be silent
	T2  time.Duration `json:"T2"`  // how long a talker may talk
	T3  time.Duration `json:"T3"`  // how long a revoked talker may go on
	T4  time.Duration `json:"T4"`  // how long the floor is idle before the call is inactive
	T7  time.Duration `json:"T7"`  // between repeats of Floor Idle
	T8  time.Duration `json:"T8"`  // between repeats of Floor Revoke
	T11 time.Duration `json:"T11"` // T1 for an overriding talker
	T12 time.Duration `json:"T12"` // T2 for an overriding talker
	T20 time.Duration `json:"T20"` // between repeats of Floor Granted
	C7  int           `json:"C7"`  // how many times Floor Idle is sent in all
	C20 int           `json:"C20"` // how many times Floor Granted is sent in all
}

// WithDefaults returns t with its zero values replaced by the defaults.
func (t Timers) WithDefaults() Timers {
	const s = time.Second
	return Timers{
		cmp.Or(t.T1, 4*s), cmp.Or(t.T2, 30*s), cmp.Or(t.T3, 3*s), cmp.Or(t.T4, 30*s), cmp.Or(t.T7, s), cmp.Or(t.T8, s),
		cmp.Or(t.T11, 4*s), cmp.Or(t.T12, 30*s), cmp.Or(t.T20, s), cmp.Or(t.C7, 10), cmp.Or(t.C20, 3),
	}
}

// Urgency is the class of a call or a request. A request of a higher urgency pre-empts a
// talker of a lower urgency.
type Urgency uint8

// The urgencies.
const (
	Normal Urgency = iota
	ImminentPeril
	Emergency
)

// IndicatorOf returns the Floor Indicator's bit for an urgency, if it has one.
func IndicatorOf(u Urgency) wire.Indicator { return u.indicator() }

func (u Urgency) indicator() wire.Indicator {
	return [...]wire.Indicator{ImminentPeril: wire.ImminentPerilCall, Emergency: wire.EmergencyCall}[u]
}

// urgencyOf returns the urgency that a Floor Indicator states (clause 6.3.5.4.4
// step 1b).
func urgencyOf(i wire.Indicator) Urgency {
	switch {
	case i.Has(wire.EmergencyCall):
		return Emergency
	case i.Has(wire.ImminentPerilCall):
		return ImminentPeril
	}
	return Normal
}

// The limits of a Policy.
const (
	MaxTalkers        = 16
	MaxQueueDepth     = 253 // the positions that Queue Info can give
	DefaultQueueDepth = 32
)

// Policy is how a group shares its floor. The zero value allows one talker at a time.
// The json tags are the stored format.
type Policy struct {
	// Talker is the one user who may talk in a broadcast or ambient listening call.
	Talker string `json:"Talker"`
	// RemotelyInitiated marks an ambient listening call that the listener began.
	RemotelyInitiated bool `json:"RemotelyInitiated"`
	// Urgency, System and Temporary only set bits of the Floor Indicator.
	Urgency   Urgency `json:"Urgency"`
	System    bool    `json:"System"`
	Temporary bool    `json:"Temporary"`

	// AudioCutIn lets any request displace the talker at once.
	AudioCutIn bool `json:"AudioCutIn"`
	// MaxTalkers above 1 makes a multi-talker group.
	MaxTalkers int `json:"MaxTalkers"`
	QueueDepth int `json:"QueueDepth"`
	// DefaultPriority applies to a request that states no priority, and to a member that
	// has not negotiated the use of priorities.
	DefaultPriority uint8 `json:"DefaultPriority"`
	// PreemptivePriority is the lowest priority that pre-empts. Only talkers below this
	// priority can be pre-empted. If it is 0, any priority pre-empts a lower one.
	PreemptivePriority uint8 `json:"PreemptivePriority"`
	// Initialising queues every request, while a temporary group is being formed.
	Initialising bool `json:"Initialising"`
	// Acknowledge asks for a Floor Ack in every message that can ask for one.
	Acknowledge bool `json:"Acknowledge"`
}

// Settings are all that a machine is told of its call.
type Settings struct {
	Policy
	Timers
	Broadcast, Ambient bool
	// Override makes the sender of a pre-emptive request a second talker (dual floor).
	// Without Override, the first talker is revoked.
	Override bool
	// PerMemberNumbers keeps a separate message sequence number for each member. It
	// exists to simulate the servers that do so.
	PerMemberNumbers bool
}

func (s Settings) withDefaults() Settings {
	s.Timers = s.WithDefaults()
	s.MaxTalkers, s.QueueDepth = max(s.MaxTalkers, 1), cmp.Or(s.QueueDepth, DefaultQueueDepth)
	return s
}

func (s *Settings) multiTalker() bool { return s.MaxTalkers > 1 }

// oneWay reports whether the call has a single user who may talk.
func (s *Settings) oneWay() bool { return s.Broadcast || s.Ambient }

// indicator returns the Floor Indicator bits that say what kind of call it is.
func (s *Settings) indicator() wire.Indicator {
	i := s.Urgency.indicator()
	if s.Broadcast {
		i |= wire.BroadcastCall
	}
	if s.System {
		i |= wire.SystemCall
	}
	if s.Temporary {
		i |= wire.TemporaryGroup
	}
	return i
}
