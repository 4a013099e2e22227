package floor

import (
	"mbmsgw/internal/wire"
	"mbmsgw/timers"
)

// A Sender carries messages to one peer. Send must not keep or change the packet, and
// must not call the machine. The packet is nil if the message could not be built.
type Sender interface {
	Send(packet []byte)
}

// A Link carries messages to a member.
type Link interface {
	Sender // for messages that are meant for this member alone
	// Announce sends the member's copy of a Floor Idle, Floor Taken or Floor Release
	// Multi Talker that other members get too, so a multicast bearer may carry it. The
	// rules of Send apply.
	Announce(packet []byte)
}

// Hearing is which talkers a member hears while one overrides another.
type Hearing uint8

// The values of Hearing also name the two streams of dual floor. At other times there is
// one stream, which is Both.
const (
	Both Hearing = iota
	Overriding
	Overridden
)

// Options are what was negotiated with a member, and what its user may do. The json tags
// are the stored format.
type Options struct {
	Queueing bool `json:"Queueing"`
	// MaxPriority is the highest priority that the member may ask for, or 0 if none was
	// negotiated.
	MaxPriority uint8 `json:"MaxPriority"`
	// Privacy hides the user's identity, alias and location from the other members.
	Privacy         bool   `json:"Privacy"`
	FunctionalAlias string `json:"FunctionalAlias"`
	// ParticipantType goes in Track Info. The default is "unknown".
	ParticipantType string `json:"ParticipantType"`
	// SoleTalker stops the member from joining other talkers in a multi-talker group.
	SoleTalker bool `json:"SoleTalker"`
	// CancelsOthers lets the member cancel other users' queued requests.
	CancelsOthers bool `json:"CancelsOthers"`
	// NonControlling marks a member that is itself a non-controlling function. Such a
	// member is trusted when it names the user behind a request.
	NonControlling bool    `json:"NonControlling"`
	Hears          Hearing `json:"Hears"`
}

// A Member is one leg of a call: a client, or a non-controlling function with many
// clients behind it. After Join it belongs to the machine's goroutine, and must not be
// copied.
type Member struct {
	Link        Link
	User        string
	ReceiveOnly bool
	Options

	reference uint32
	ssrc      uint32 // of its last message
	number    uint16 // its own sequence number, with PerMemberNumbers
	muted     bool
	location  wire.Location
	inDoubt   bool // it may have been queued after the snapshot that was restored
	denial    denial

	// The member is in the state 'U: not permitted but sends media' while t8 runs.
	t8          timers.Timer
	revokesSent int // Floor Revoke messages since its last RTP packet

	// The rest is the state that a non-controlling function keeps for a member: the 'P:'
	// state machine of clause 6.5.5.
	permitted   bool
	asking      bool   // the controlling function may hold a request from it, whatever the passive queue says
	unlisted    bool   // it may have a request that the passive queue does not hold
	polled      bool   // its position was last asked for by us, and not by itself
	awaitsState bool   // it has had no Floor Idle or Floor Taken since its implicit request
	owedAcks    uint16 // one bit for each message subtype that it has yet to acknowledge
}

// Reference returns the member's temporary identifier (clause 6.5.2.2).
func (m *Member) Reference() uint32 { return m.reference }

// Location returns the location in the member's last Floor Ack that had one.
func (m *Member) Location() wire.Location { return m.location }

// WantsMedia reports whether a stream is to be sent to the member by unicast.
func (m *Member) WantsMedia(stream Hearing) bool { return !m.muted && m.hears(stream) }

func (m *Member) hears(stream Hearing) bool {
	return stream == Both || m.Hears == Both || m.Hears == stream
}
