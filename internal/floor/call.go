package floor

import (
	"math/rand/v2"
	"slices"
	"strings"

	"mbmsgw/internal/wire"
	"mbmsgw/timers"
)

// A Machine is a call's floor control, in either role.
type Machine interface {
	// Configure changes the settings. Talkers and queued requests stay.
	Configure(Settings)
	// Join adds a member. Greet then tells it how the floor stands, and is called
	// again whenever it has a new address.
	Join(*Member)
	Greet(*Member)
	Leave(*Member)
	// Ask makes a request for a member, which signalling has implied.
	Ask(*Member, Implicit)
	// Talks reports whether a member has the floor.
	Talks(*Member) bool
	// Receive takes a member's message. It reports false if there was no procedure
	// for it, and it has been discarded.
	Receive(*Member, *wire.Message) bool
	// Media takes a member's RTP packet, and reports whether it is to be
	// distributed, and as which stream.
	Media(from *Member, ssrc uint32) (stream Hearing, ok bool)
	Status() Status
	// Changes rises whenever Snapshot may have changed.
	Changes() uint64
	Snapshot() Snapshot
	// Restore is for a new machine whose members have joined. Unless the snapshot is
	// fresh, only its numbering is taken up, and its talkers and queue are told so.
	// Either way the members are told how the floor stands, T7 later at the most.
	Restore(s Snapshot, fresh bool)
	// ContinueFrom makes a new machine continue the message sequence numbers of an
	// earlier one, whose last is its Snapshot's Sequence. It sends nothing.
	ContinueFrom(sequence uint16)
	// Stop stops all timers, as the call is released (clauses 6.3.3 and 6.5.3).
	Stop()
}

// Implicit is a floor request that came by signalling.
type Implicit struct {
	Priority uint8 // 0 for none
	Urgency  Urgency
	// Behind is for a talker that a non-controlling function brings into a call: its
	// temporary identifier there, and its user.
	Behind    bool
	Reference uint32
	User      string
}

// State is how a floor stands.
type State uint8

// The states of clause 6.3.4. A non-controlling function knows the first two.
const (
	Idle State = iota
	Taken
	PendingRevoke
	Initialising
)

func (s State) String() string {
	return [...]string{"idle", "taken", "pending_revoke", "initialising"}[s]
}

// Status is a floor as it stands.
type Status struct {
	State State
	// Inactive reports that T4 has expired since the last talker.
	Inactive bool
	// At a non-controlling function these are its own members'.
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
	// unheededRevokes is how often Floor Revoke is repeated to a member whose media
	// has stopped. Clause 6.3.5.7 leaves that open.
	unheededRevokes = 3
)

// A call is what both roles have, and what stays when one becomes the other.
type call struct {
	Settings
	wheel     *timers.Wheel
	ssrc      uint32
	source    wire.Source
	members   []*Member
	queue     list // active at a server, passive at a non-controlling function
	sequence  uint16
	changes   uint64
	packets   uint64       // counts RTP packets, to tell who has been silent longest
	restating timers.Timer // runs while the members may have missed the floor's state
	madeUp    wire.Message // a request that nobody made
	scratch   [maxMessage + 1024]byte
}

func (c *call) configure(s Settings) {
	c.Settings = s.withDefaults()
	c.queue.reserve(c.QueueDepth + 1) // a request that pre-empts is queued even if there is no room
}

// Join implements Machine. It is clause 6.5.2.2 step 2, and done in both roles
// since either may become the other.
func (c *call) Join(m *Member) {
	for m.reference = rand.Uint32(); c.member(m.reference) != nil; {
		m.reference = rand.Uint32()
	}
	m.ssrc, m.number = rand.Uint32(), uint16(len(c.members))*1000
	m.t8.Init(c.wheel, func() {
		if m.unheed <= unheededRevokes {
			c.revokeMedia(m)
		}
	})
	c.members = append(c.members, m)
}

func (c *call) member(reference uint32) *Member {
	if i := slices.IndexFunc(c.members, func(m *Member) bool { return m.reference == reference }); i >= 0 {
		return c.members[i]
	}
	return nil
}

func (c *call) leave(m *Member) {
	m.t8.Stop()
	c.members = slices.DeleteFunc(c.members, func(other *Member) bool { return other == m })
	c.queue.removeFunc(func(r *request) bool { return r.from == m })
}

func (c *call) stop() {
	c.restating.Stop()
	for _, m := range c.members {
		m.t8.Stop()
	}
}

// implicit returns the Floor Request that signalling stands for.
func implicit(from *Member, i Implicit) *wire.Message {
	ssrc := from.ssrc
	if i.Behind { // that is some other client's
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
	_ = m.Parse(b.Bytes()) // we built it
	return m
}

// rankOf is clause 6.3.5.4.4 step 1.
func (c *call) rankOf(from *Member, m *wire.Message) rank {
	r := rank{urgencyOf(m.Indicator()), c.DefaultPriority}
	if asked, ok := m.Priority(); ok && from.MaxPriority > 0 {
		r.priority = min(asked, from.MaxPriority)
	}
	return r
}

// refuseMedia takes RTP from a member that has no permission (clauses 6.3.5.3.8,
// 6.3.5.4.6, 6.3.5.7 and 6.5.5.3.9).
func (c *call) refuseMedia(m *Member) {
	if m.unheed = 0; !m.t8.Running() {
		c.revokeMedia(m)
	}
}

func (c *call) revokeMedia(m *Member) {
	m.unheed++
	c.dismiss(m, nil, wire.RevokeNoPermission)
	m.t8.Start(c.T8)
}

// controlFlow takes Unicast Media Flow Control (clauses 6.3.4.4.14 and 6.3.4.4.15).
// One client behind a non-controlling function cannot speak for its whole leg.
func (c *call) controlFlow(from *Member, m *wire.Message) bool {
	resume, ok := m.MediaFlow()
	if ok && !m.HasTrackInfo() {
		from.muted = !resume
	}
	c.acknowledge(from.Link, m)
	return ok
}
