package demo

import (
	"net"
	"time"

	"github.com/pion/rtp"

	"mbmsgw/internal/wire"
	"mbmsgw/unicast"
)

const (
	frameTime  = 20 * time.Millisecond
	frameBytes = 62 // AMR-WB at 23.85 kbit/s
	frameTicks = 320
	// reportDelay stands for the SIP MESSAGE that carries a listening report.
	reportDelay = 60 * time.Millisecond
	// linger is how long a client stays in a group after reporting that it has left.
	linger = 200 * time.Millisecond
)

// A client is a handset (clause 10.3).
type client struct {
	*stage
	name         string
	ssrc         uint32
	media, floor *net.UDPConn
	gateway      unicast.Endpoints
	general      *net.UDPConn
	subchannel   []*net.UDPConn
	frames       int // left to speak
	sequence     uint16

	owed              []string // what the controlling function sent to it
	heard             map[string]bool
	unicast, byBearer count
}

func newClient(s *stage, name string, ssrc uint32) *client {
	c := &client{stage: s, name: name, ssrc: ssrc, heard: map[string]bool{}}
	receive := func(packet []byte) { c.receive(packet, &c.unicast) }
	c.media, c.floor = s.listen(receive), s.listen(receive)
	return c
}

func (c *client) uri() string { return "sip:" + c.name + "@example.org" }

func (c *client) enterCoverage() {
	c.general = c.join(c.bearer.GeneralPurpose, c.onGeneralPurpose)
	c.check(c.gw.ReportGeneralPurpose(c.uri(), c.bearer.TMGI, true))
}

func (c *client) onGeneralPurpose(packet []byte) {
	var m wire.Message
	if m.Parse(packet) != nil || m.Kind != wire.MapGroupToBearer || c.subchannel != nil {
		return
	}
	sub, _ := m.Subchannel()
	receive := func(packet []byte) { c.receive(packet, &c.byBearer) }
	c.subchannel = []*net.UDPConn{c.join(sub.Media(), receive), c.join(sub.Floor(), receive)}
	c.after(reportDelay, func() {
		if c.check(c.gw.ReportListening(sessionID, c.name, c.bearer.TMGI, true)) {
			c.say(c.name, "has joined %s, reports listening", sub.Address)
		}
	})
}

// loseBearer is a client whose signal fades: it reports, and then hears no more.
func (c *client) loseBearer() {
	c.say(c.name, "is losing the bearer, reports not-listening: back on unicast in mid-burst")
	c.general.Close()
	c.check(c.gw.ReportGeneralPurpose(c.uri(), c.bearer.TMGI, false))
	c.leave()
}

func (c *client) leave() {
	for _, socket := range c.subchannel {
		c.after(linger, func() { socket.Close() })
	}
	c.subchannel = c.subchannel[:0]
}

func (c *client) receive(packet []byte, by *count) {
	var m wire.Message
	_ = m.Parse(packet) // RTP is Unknown
	talker, _ := m.GrantedParty()
	if id, err := wire.ParseRTP(packet); !wire.IsRTCP(packet) && err == nil && id.SSRC == c.ssrc || string(talker) == c.uri() {
		return // the bearer also brings a talker its own speech and Floor Taken
	}
	if m.Kind == wire.UnmapGroupToBearer {
		c.leave()
		return
	}
	by.add(packet)
	c.heard[identify(packet)] = true
	if m.Ack {
		c.tell(wire.Build(nil, wire.FloorAck, c.ssrc).Source(wire.SourceParticipant).Acknowledged(m.Kind))
	}
	if m.Kind == wire.FloorGranted {
		c.say(c.name, "Floor Granted, talks")
		c.speak()
	}
}

func (c *client) tell(message wire.Builder) { c.send(c.floor, c.gateway.Floor, message.Bytes()) }

func (c *client) pressToTalk(frames int) {
	c.say(c.name, "Floor Request")
	c.frames = frames
	c.tell(wire.Build(nil, wire.FloorRequest, c.ssrc))
}

func (c *client) speak() {
	if c.frames == 0 {
		c.say(c.name, "Floor Release")
		c.tell(wire.Build(nil, wire.FloorRelease, c.ssrc))
		return
	}
	c.frames--
	c.sequence++
	packet, err := (&rtp.Packet{
		Header:  rtp.Header{Version: 2, PayloadType: 96, SSRC: c.ssrc, SequenceNumber: c.sequence, Timestamp: uint32(c.sequence) * frameTicks},
		Payload: make([]byte, frameBytes),
	}).Marshal()
	if c.check(err) {
		c.send(c.media, c.gateway.Media, packet)
		c.after(frameTime, c.speak)
	}
}
