package floor

import (
	"mbmsgw/internal/wire"
	"mbmsgw/timers"
)

// A Sender carries messages to one peer. It must not keep or change them, nor
// call the machine. It is given nil for one that could not be built.
type Sender interface {
	Send(packet []byte)
}

// A Link carries messages to a member.
type Link interface {
	Sender // for what is meant for it alone
	// Announce takes its copy of a Floor Idle, Floor Taken or Floor Release Multi
	// Talker that others are getting too, so that a bearer may carry it.
	Announce(packet []byte)
}

// Hearing is which talkers a member hears while one overrides another.
type Hearing uint8

// The choices, which also name the two streams. Outside dual floor, the one
// stream is Both.
const (
	Both Hearing = iota
	Overriding
	Overridden
)

// Options are what was negotiated with a member, and what its user may do.
type Options struct {
	Queueing bool `json:"Queueing"`
	// MaxPriority is the highest priority that it may ask for; 0 if none was negotiated.
	MaxPriority uint8 `json:"MaxPriority"`
	// Privacy keeps its identity, alias and location from the others.
	Privacy         bool   `json:"Privacy"`
	FunctionalAlias string `json:"FunctionalAlias"`
	// ParticipantType goes in Track Info. The default is "unknown".
	ParticipantType string `json:"ParticipantType"`
	// SoleTalker keeps it from joining others in a multi-talker group.
	SoleTalker bool `json:"SoleTalker"`
	// CancelsOthers lets it cancel other users' queued requests.
	CancelsOthers bool `json:"CancelsOthers"`
	// NonControlling says that it is a non-controlling function, and is believed
	// when it names the user behind a request.
	NonControlling bool    `json:"NonControlling"`
	Hears          Hearing `json:"Hears"`
}

// A Member is one leg of a call: a client, or a non-controlling function with
// many behind it. It must not be copied after Join.
type Member struct {
	Link        Link
	User        string
	ReceiveOnly bool
	Options

	reference uint32
	ssrc      uint32 // of its last message
	number    uint16 // with PerMemberNumbers
	muted     bool
	location  wire.Location

	// 'U: not permitted but sends media' lasts while t8 runs.
	t8     timers.Timer
	unheed int // Floor Revoke messages since its last RTP packet

	// The 'P:' machine.
	permitted   bool
	asking      bool   // the controlling function may hold a request of its, whatever the passive queue says
	unlisted    bool   // it may have a request that the passive queue does not hold
	awaitsState bool   // it has had no Floor Idle or Floor Taken since its implicit request
	owedAcks    uint16 // a bit for each subtype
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
