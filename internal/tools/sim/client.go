package sim

import (
	"fmt"
	"time"

	"github.com/pion/rtp"

	"mbmsgw/gateway"
	"mbmsgw/internal/floor/participant"
	"mbmsgw/internal/wire"
	"mbmsgw/timers"
)

// The speech is AMR-WB at 23.85 kbit/s.
const (
	frameTime   = 20 * time.Millisecond
	frameBytes  = 62
	frameTicks  = 320
	payloadType = 96
)

// A Client is a handset.
type Client struct {
	group *Group
	ports
	name, user string
	index      int // in its group
	ssrc       uint32
	options    gateway.FloorOptions
	connected  bool // it has a leg
	habits     habits
	joined     timers.Time
	floorUser  *participant.Participant
	radio      radio
	hasMuSiK   bool

	pressed   timers.Time // 0 once the request has been queued or answered
	frames    int         // left to speak
	speaking  timers.Timer
	nextFrame timers.Time
	burst     *burst
	sequence  uint16

	// events counts, by their content, the floor control messages that were sent
	// for the client and that it has not heard.
	events  map[uint64]int
	figures ClientReport
	access  []time.Duration
}

func newClient(g *Group, name string, options gateway.FloorOptions) *Client {
	c := &Client{
		group: g, name: name, user: fmt.Sprintf("sip:%s.%s@example.org", name, g.id), index: len(g.clients),
		joined: timers.Now(), sequence: uint16(g.random.Uint32()), events: map[uint64]int{},
		ssrc: g.random.Uint32(), options: options, habits: habits{readable: map[uint64]bool{}},
	}
	if g.MCOP { // An alias puts a field of Release 15 in Floor Taken.
		c.options.FunctionalAlias = fmt.Sprintf("sip:%s.alias@example.org", name)
	}
	c.radio.client = c
	c.floorUser = participant.New(&g.wheel, participant.Config{SSRC: c.ssrc, ID: c.user}, (*user)(c))
	c.speaking.Init(&g.wheel, c.speak)
	receive := func(datagram []byte) { c.receive(datagram, &c.figures.Unicast) }
	c.ports = g.openPorts(g.ClientAddress, receive, receive)
	g.clients = append(g.clients, c)
	return c
}

// Talk presses the button, and speaks for a while once the floor is granted. It
// does nothing if the client is talking, or asking to, already.
func (c *Client) Talk(d time.Duration, request participant.Request) {
	if c.group.MCOP { // It never says that a request is urgent.
		request.Indicator = 0
	}
	if c.State() == participant.NoPermission {
		c.habits.implicit = false
		c.floorUser.Press(request)
		c.asked(d, "Floor Request")
	}
}

// call gives the client its leg, with an implicit floor request.
func (c *Client) call(d time.Duration) {
	c.habits.implicit = true
	c.floorUser.Await(participant.Request{})
	c.asked(d, "calls, with an implicit floor request")
	c.group.connect(c, true)
}

func (c *Client) asked(d time.Duration, how string) {
	g := c.group
	g.say(c.name, how)
	c.pressed, c.frames = timers.Now(), int(d/frameTime)
	c.figures.Requests++
	if g.begun == 0 {
		g.begun = c.pressed
	}
}

// Release lets go of the button.
func (c *Client) Release() {
	if state := c.floorUser.State(); state != participant.NoPermission && state != participant.PendingRelease {
		c.group.say(c.name, "Floor Release")
	}
	c.speaking.Stop()
	c.floorUser.Release()
}

// State returns the state of the client's floor participant.
func (c *Client) State() participant.State { return c.floorUser.State() }

func (c *Client) speak() {
	if c.frames == 0 {
		c.Release()
		return
	}
	g := c.group
	c.frames--
	c.sequence++
	c.figures.Spoken++
	id := wire.PacketID{SSRC: c.floorUser.AudioSSRC(), Sequence: c.sequence, Timestamp: uint32(c.figures.Spoken) * frameTicks}
	if c.sendSpeech(id, len(c.burst.packets) == 0) {
		g.record(c.burst, id)
	}
	c.nextFrame = c.nextFrame.Add(frameTime)
	c.speaking.Start(max(c.nextFrame.Sub(g.wheel.Now()), 0))
}

// sendSpeech reports whether the packet is on its way.
func (c *Client) sendSpeech(id wire.PacketID, first bool) bool {
	g := c.group
	header := rtp.Header{Version: 2, Marker: first, PayloadType: payloadType, SSRC: id.SSRC, SequenceNumber: id.Sequence, Timestamp: id.Timestamp}
	if g.MCOP {
		header.PayloadType = mcopPayloadType
	}
	datagram, err := (&rtp.Packet{Header: header, Payload: make([]byte, frameBytes)}).Marshal()
	return g.check(err) && g.send(c.media, c.gateway.Media, datagram)
}

// receive takes a datagram, by unicast or from the bearer alike (clause 10.3.3).
func (c *Client) receive(datagram []byte, by *Count) {
	g := c.group
	lost := g.lose()
	if !wire.IsRTCP(datagram) {
		p := g.packetOf(datagram)
		switch {
		case p == nil && g.MCOP:
			c.playStranger(datagram)
		case p == nil || p.burst.talker == c: // the bearer brings a talker its own speech
		case lost:
			p.excuse(c)
		default:
			by.add(datagram)
			p.hear(c)
			c.floorUser.Media()
		}
		return
	}

	var m wire.Message
	if m.Parse(datagram) != nil || g.underKey.Purpose() == wire.MuSiK && !c.hasMuSiK {
		return
	}
	if g.MCOP && !c.reads(&m, by != &c.figures.Unicast) {
		return
	}
	c.events[g.eventOf(&m)]--
	switch {
	case lost:
		c.habits.lostMap = c.habits.lostMap || m.Kind == wire.MapGroupToBearer && g.isNamedIn(&m)
	case m.Kind.IsFloorControl():
		by.add(datagram)
		if g.MCOP && m.Kind == wire.FloorDeny {
			c.acknowledgeDeny(&m)
		}
		c.floorUser.Receive(&m)
	default:
		c.radio.control(&m)
	}
}

// A user is a Client as its floor participant sees it.
type user Client

func (u *user) Send(packet []byte) {
	var m wire.Message
	if u.habits.implicit && m.Parse(packet) == nil && m.Kind == wire.FloorRequest {
		return
	}
	u.group.send(u.floor, u.gateway.Floor, packet)
}

func (u *user) Notify(event participant.Event, m *wire.Message) {
	c, g := (*Client)(u), u.group
	switch event {
	case participant.Offered:
		c.floorUser.Accept()
	case participant.Granted:
		g.say(c.name, "Floor Granted, talks")
		c.figures.Grants++
		if c.pressed != 0 {
			c.access = append(c.access, timers.Now().Sub(c.pressed))
		}
		c.burst, c.nextFrame = &burst{talker: c}, timers.Now()
		g.bursts = append(g.bursts, c.burst)
		c.speak()
	case participant.Placed:
		info, _ := m.QueueInfo()
		g.say(c.name, fmt.Sprintf("is queued, at place %d", info.Position))
		c.pressed = 0
	case participant.Revoked:
		g.say(c.name, "Floor Revoke, stops")
		c.figures.Revoked++
		c.speaking.Stop()
	case participant.Denied:
		c.figures.Denied++
		g.say(c.name, "is refused the floor")
	case participant.TimedOut:
		g.say(c.name, "gets no answer")
		c.figures.Unanswered++
	}
}
