package demo

import (
	"net/netip"
	"time"

	"mbmsgw/gateway"
	"mbmsgw/internal/wire"
)

// A call is the script, and a receiver that counts what is on the bearer.
type call struct {
	*stage
	server  *server
	clients []*client

	mapped   bool
	onBearer map[string]int // how often each packet was on the subchannel
	air      count          // all that was on the bearer
	unmaps   int
}

// A count is packets and their size as IPv4 datagrams.
type count struct{ packets, bytes int }

func (c *count) add(datagram []byte) {
	const headers = 20 + 8
	c.packets++
	c.bytes += headers + len(datagram)
}

func newCall(s *stage) (*call, error) {
	c := &call{stage: s, server: &server{stage: s}, onBearer: map[string]int{}}
	if _, _, err := s.gw.PutSession(sessionID, gateway.SessionSpec{Group: group}); err != nil {
		return nil, err
	}
	s.join(s.bearer.GeneralPurpose, c.watch)
	for _, port := range []uint16{s.bearer.Subchannels.MediaPort, s.bearer.Subchannels.FloorPort} {
		s.join(netip.AddrPortFrom(s.bearer.Subchannels.Groups.Addr(), port), c.watch)
	}

	first, second, fading := c.add("chief", true), c.add("engine1", true), c.add("engine2", true)
	for _, name := range []string{"engine3", "ladder1", "ladder2", "rescue", "medic1"} {
		c.add(name, true)
	}
	s.say("clients", "%d join the call and the general purpose subchannel", len(c.clients))
	c.add("dispatch", false)
	s.say("dispatch", "joins the call, outside the bearer's area: stays on unicast")

	s.after(200*time.Millisecond, func() { first.pressToTalk(90) })
	s.after(900*time.Millisecond, func() {
		s.say("medic2", "joins late: on unicast until the next Map Group To Bearer")
		c.add("medic2", true)
	})
	s.after(2400*time.Millisecond, func() { second.pressToTalk(90) })
	s.after(3300*time.Millisecond, fading.loseBearer)
	s.after(8*time.Second, func() { s.finished = true }) // if the conversation never ends
	return c, s.err
}

func (c *call) add(name string, inCoverage bool) *client {
	cl := newClient(c.stage, name, uint32(1+len(c.clients)))
	c.clients = append(c.clients, cl)
	c.server.admit(cl)
	if inCoverage {
		cl.enterCoverage()
	}
	return cl
}

func (c *call) watch(datagram []byte) {
	c.air.add(datagram)
	var m wire.Message
	switch _ = m.Parse(datagram); m.Kind { // RTP is Unknown
	case wire.MapGroupToBearer:
		if sub, _ := m.Subchannel(); !c.mapped {
			c.mapped = true
			c.say("bearer", "Map Group To Bearer: %s is on %s", group, sub.Media())
		}
	case wire.UnmapGroupToBearer:
		if c.unmaps++; c.unmaps == 1 {
			c.say("bearer", "T15 has expired: Unmap Group To Bearer")
			c.after(800*time.Millisecond, func() { c.finished = true })
		}
	case wire.FloorTaken, wire.FloorIdle:
		c.say("bearer", "%s, once for all listeners", m.Kind)
		fallthrough
	default:
		c.onBearer[identify(datagram)]++
	}
}

// identify names a packet whichever way it came: the bearer's copy of a floor
// control message differs only in its acknowledgement bit.
func identify(datagram []byte) string { return string(datagram[1:]) }
