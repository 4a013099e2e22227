package floor

import (
	"math/rand/v2"
	"slices"
	"strings"

	"mbmsgw/internal/wire"
	"mbmsgw/timers"
)

// A Machine is a call's floor control, in either role: a Server or a NonControlling.
// Only the goroutine that advances its timer wheel may call its methods.
type Machine interface {
	// Configure changes the settings. Talkers and queued requests stay.
	Configure(Settings)
	// Join adds a member, and sends nothing.
	Join(*Member)
	// Greet tells a member the state of the floor. Call it after Join, and again
	// whenever the member has a new address.
	Greet(*Member)
	// Leave removes a member, and ends its grants and requests.
	Leave(*Member)
	// Ask makes a floor request that signalling has implied for a member.
	Ask(*Member, Implicit)
	// Talks reports whether a member has the floor.
	Talks(*Member) bool
	// Receive handles a member's message. It reports false if the message was discarded
	// because the specification has no procedure for it.
	Receive(*Member, *wire.Message) bool
	// Media handles a member's RTP packet. It reports whether the caller should
	// distribute the packet, and as which stream.
	Media(from *Member, ssrc uint32) (stream Hearing, ok bool)
	// Status returns the present state of the floor. The caller owns the result.
	Status() Status
	// Changes returns a counter that rises whenever the Snapshot may have changed.
	Changes() uint64
	// Snapshot returns what Restore needs after a restart. The caller owns the result.
	Snapshot() Snapshot
	// Restore loads a snapshot into a new machine whose members have joined. If the
	// snapshot is not fresh, only its sequence number is used, and its talkers and
	// queued requests are revoked and denied. In both cases the members are told the
	// state of the floor within T7. The snapshot may be behind what the members have
	// been told, and the machine then finds out which of them are queued.
	Restore(s Snapshot, fresh bool)
	// ContinueFrom makes a new machine continue the message sequence numbers of an
	// earlier machine. Pass the Sequence of the earlier machine's Snapshot. It sends
	// nothing.
	ContinueFrom(sequence uint16)
	// Stop stops all timers, as the call is released (clauses 6.3.3 and 6.5.3).
	Stop()
}

// Implicit is a floor request that came by signalling.
type Implicit struct {
	Priority uint8 // 0 for none
	Urgency  Urgency
	// Behind is set for a talker that a non-controlling function brings into a call.
	// Reference is then the talker's temporary identifier at that function, and User is
	// its MCPTT ID.
	Behind    bool
	Reference uint32
	User      string
}

// State is the state of a floor.
type State uint8

// The states of clause 6.3.4. A non-controlling function is only ever Idle or Taken.
const (
	Idle State = iota
	Taken
	PendingRevoke
	Initialising
)

func (s State) String() string {
	return [...]string{"idle", "taken", "pending_revoke", "initialising"}[s]
}

// Status describes a floor at one moment.
type Status struct {
	State State
	// Inactive reports that T4 has expired since the last talker.
	Inactive bool
	// A non-controlling function lists only the claims of its own members.
	Talkers, Queue []Claim
}

// A Claim is a request that has been granted or queued.
type Claim struct {
	User     string
	Priority uint8
	Urgency  Urgency
}

func (r *request) claim() Claim { return Claim{strings.Clone(r.user()), r.priority, r.urgency} }

func (l list) claims() (claims []Claim) {
	for _, r := range l {
		claims = append(claims, r.claim())
	}
	return claims
}

const (
	// maxMessage is the size of the largest message that is relayed.
	maxMessage = 1400
	// maxRevokeRepeats is how often Floor Revoke is repeated to a member whose media
	// has stopped. Clause 6.3.5.7 leaves that open.
	maxRevokeRepeats = 3
)

// A call is the state that both roles share. It survives a change of role.
type call struct {
	Settings
	wheel     *timers.Wheel
	ssrc      uint32
	source    wire.Source
	members   []*Member
	talks     func(*Member) bool // Talks of the present role
	queue     list               // the active queue at a server, the passive queue at a non-controlling function
	sequence  uint16
	changes   uint64
	packets   uint64       // counts RTP packets, to tell who has been silent longest
	restating timers.Timer // runs while the members may have missed the floor's state
	// Until crossingUntil, a Floor Ack may be the answer to denyUnasked.
	crossingUntil timers.Time
	synthetic     wire.Message // a Floor Request that the machine built in a member's name
	scratch       [maxMessage + 1024]byte
}

func (c *call) configure(s Settings) {
	c.Settings = s.withDefaults()
	c.queue.reserve(c.QueueDepth + 1) // a pre-emptive request is queued even if the queue is full
}

// Join implements Machine. It gives the member a temporary identifier (clause 6.5.2.2
// step 2). A server does so too, since it may become a non-controlling function.
func (c *call) Join(m *Member) {
	for m.reference = rand.Uint32(); c.member(m.reference) != nil; {
		m.reference = rand.Uint32()
	}
	m.ssrc, m.number = rand.Uint32(), uint16(len(c.members))*1000
	m.t8.Init(c.wheel, func() {
		if m.revokesSent <= maxRevokeRepeats {
			c.revokeMedia(m)
		}
	})
	m.denial.timer.Init(c.wheel, func() { c.repeatDenial(m) })
	c.members = append(c.members, m)
}

// member returns the member that has a temporary identifier, or nil.
func (c *call) member(reference uint32) *Member {
	if i := slices.IndexFunc(c.members, func(m *Member) bool { return m.reference == reference }); i >= 0 {
		return c.members[i]
	}
	return nil
}

func (c *call) leave(m *Member) {
	m.t8.Stop()
	m.denial.timer.Stop()
	c.members = slices.DeleteFunc(c.members, func(other *Member) bool { return other == m })
	c.queue.removeFunc(func(r *request) bool { return r.from == m })
}

func (c *call) stop() {
	c.restating.Stop()
	for _, m := range c.members {
		m.t8.Stop()
		m.denial.timer.Stop()
	}
}

// implicit returns the Floor Request that signalling stands for.
func implicit(from *Member, i Implicit) *wire.Message {
	ssrc := from.ssrc
	if i.Behind { // from.ssrc belongs to some other client behind the same member
		ssrc = rand.Uint32()
	}
	b := withIndicator(wire.Build(nil, wire.FloorRequest, ssrc), i.Urgency.indicator())
	if i.Priority > 0 {
		b = b.Priority(i.Priority)
	}
	if i.Behind {
		b = b.UserID(i.User).TrackInfo(wire.TrackInfo{Queueing: from.Queueing, ParticipantType: []byte(unknownType)}, i.Reference)
	}
	m := new(wire.Message)
	_ = m.Parse(b.Bytes()) // a message that was just built is well formed
	return m
}

// rankOf returns the effective priority of a request (clause 6.3.5.4.4 step 1).
func (c *call) rankOf(from *Member, m *wire.Message) rank {
	r := rank{urgencyOf(m.Indicator()), c.DefaultPriority}
	if asked, ok := m.Priority(); ok && from.MaxPriority > 0 {
		r.priority = min(asked, from.MaxPriority)
	}
	return r
}

// refuseMedia handles RTP from a member that has no permission to talk
// (clauses 6.3.5.3.8, 6.3.5.4.6, 6.3.5.7 and 6.5.5.3.9).
func (c *call) refuseMedia(m *Member) {
	m.revokesSent = 0
	if !m.t8.Running() {
		c.revokeMedia(m)
	}
}

func (c *call) revokeMedia(m *Member) {
	m.revokesSent++
	c.dismiss(m, nil, wire.RevokeNoPermission)
	m.t8.Start(c.T8)
}

// controlFlow handles Unicast Media Flow Control (clauses 6.3.4.4.14 and 6.3.4.4.15). A
// message with Track Info changes nothing, because one client behind a non-controlling
// function must not stop the media of all the others.
func (c *call) controlFlow(from *Member, m *wire.Message) bool {
	resume, ok := m.MediaFlow()
	if ok && !m.HasTrackInfo() {
		from.muted = !resume
	}
	c.acknowledge(from.Link.Send, m)
	return ok
}
