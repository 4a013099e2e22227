package hunt

import (
	"bytes"
	"fmt"
	"slices"
	"time"

	"mbmsgw/gateway"
	"mbmsgw/internal/floor"
	"mbmsgw/internal/wire"
	"mbmsgw/unicast"
)

const never = 1000 * time.Hour

var floorTimers = gateway.FloorTimers{T1: never, T2: never, T3: never, T4: never, T7: never, T8: never, T11: never, T12: never, T20: never}

// A call is a session, its handsets and, unless the gateway controls it, its controlling function.
type call struct {
	*world
	id       string
	spec     gateway.SessionSpec
	handsets []*handset

	// twin says that another session has the same group.
	twin bool
	// sameStream says that every talk burst has the same SSRC, and counts from 1.
	sameStream bool
	// onePort says that the controlling function sends every leg from one port.
	onePort bool
	// unreported says that every report on a conversation is lost, so the gateway knows of no listener.
	unreported bool

	server   *floor.Server // or nil
	ssrc     uint32        // the server's
	port     end           // with onePort
	members  []*member
	upstream *member // the gateway as the server's member, in the non-controlling role
}

func (w *world) newCall(i int) {
	c := &call{world: w, id: fmt.Sprint("call", i), ssrc: 0xcf00 + uint32(i), onePort: w.oneIn(4), port: w.newEnd(coreLink)}
	c.spec = gateway.SessionSpec{Group: "sip:" + c.id, Role: gateway.Role(i % 3)}
	if i == 3 && w.oneIn(2) {
		c.spec.Group, c.twin, w.calls[0].twin = w.calls[0].spec.Group, true, true
	}
	switch w.rnd.IntN(8) {
	case 0, 1:
		c.spec.Floor.MaxTalkers = 2
	case 2:
		c.spec.DualFloor = gateway.DualFloorHeardByAll
	case 3, 4, 5:
		c.sameStream = true
	}
	c.unreported = w.oneIn(5)
	c.spec.Floor.QueueDepth = 1 + w.rnd.IntN(3)
	w.calls = append(w.calls, c)
	c.choosePins()
	c.setUp()
	for range 3 + w.rnd.IntN(2) {
		c.join(false)
	}
	c.join(true)
}

func (c *call) choosePins() {
	c.spec.Bearers = nil
	for _, b := range c.bearers {
		if c.oneIn(5) {
			c.spec.Bearers = append(c.spec.Bearers, b.TMGI)
		}
	}
}

// setUp makes the session, and the server that its role needs.
func (c *call) setUp() {
	c.server, c.members, c.upstream, c.spec.Controlling = nil, nil, nil, unicast.Endpoints{}
	if c.spec.Role != gateway.RoleControlling {
		c.startServer(uint16(c.rnd.Uint32()))
	}
	if c.spec.Role == gateway.RoleNonControlling {
		c.upstream = c.newMember(nil)
	}
	c.put()
	if c.upstream != nil {
		c.server.Greet(&c.upstream.Member)
	}
}

func (c *call) put() {
	spec := c.spec
	if spec.Role == gateway.RoleParticipating {
		spec.Floor = gateway.FloorPolicy{}
	}
	if c.upstream != nil {
		spec.Controlling = c.upstream.endpoints()
	}
	s, _, err := c.gateway.PutSession(c.id, spec)
	c.check(err)
	if c.upstream != nil {
		c.upstream.connect(s.LocalControlling)
	}
}

func (c *call) startServer(sequence uint16) {
	settings := floor.Settings{Policy: floor.Policy{MaxTalkers: c.spec.Floor.MaxTalkers, Acknowledge: c.oneIn(2)}, Timers: floorTimers, Override: c.isDual()}
	c.server = floor.NewServer(&c.wheel, c.ssrc, settings)
	c.server.ContinueFrom(sequence)
}

func (c *call) isDual() bool { return c.spec.DualFloor != gateway.NoDualFloor }

// status is the floor as its server has it.
func (c *call) status() gateway.FloorStatus {
	if c.server != nil {
		return c.server.Status()
	}
	s, err := c.gateway.Session(c.id)
	c.check(err)
	return s.FloorStatus
}

// join adds a handset. A remote one is the controlling function's own, so there has to be one.
func (c *call) join(remote bool) {
	if remote && c.server == nil {
		return
	}
	c.users++
	h := &handset{call: c, name: fmt.Sprint("h", c.users), remote: remote, heard: map[int]bool{}}
	h.options = gateway.FloorOptions{Queueing: !c.oneIn(3), MaxPriority: 5}
	c.handsets = append(c.handsets, h)
	if !remote {
		h.end = c.newEnd(clientLink)
	}
	h.enter()
	if !remote && !c.oneIn(10) {
		h.changeCoverage(pick(c.world, c.bearers))
	}
}

func (c *call) leave(h *handset) {
	c.handsets = slices.DeleteFunc(c.handsets, func(other *handset) bool { return other == h })
	if h.gone = true; !h.remote {
		c.check(c.gateway.DeleteLeg(c.id, h.name))
	}
	if m := h.member; m != nil && c.server != nil {
		c.members = slices.DeleteFunc(c.members, func(other *member) bool { return other == m })
		m.disconnect()
		c.server.Leave(&m.Member)
	}
}

func (c *call) locals() []*handset {
	return slices.DeleteFunc(slices.Clone(c.handsets), func(h *handset) bool { return h.remote })
}

func (c *call) dropRemotes() {
	for _, m := range c.members {
		m.disconnect()
	}
	for _, h := range c.handsets {
		h.gone, h.member = h.remote, nil
	}
	c.handsets, c.server, c.members, c.upstream = c.locals(), nil, nil, nil
}

// A member is the controlling function's end of a leg.
type member struct {
	floor.Member
	end
	call    *call
	handset *handset          // nil for the gateway as a non-controlling function
	gateway unicast.Endpoints // unless the handset is remote
	gone    bool
}

func (c *call) newMember(h *handset) *member {
	m := &member{call: c, handset: h, end: c.port}
	if !c.onePort {
		m.end = c.newEnd(coreLink)
	}
	c.members = append(c.members, m)
	m.joinServer()
	return m
}

func (m *member) joinServer() {
	m.Member = floor.Member{Link: m, User: "sip:gateway", Options: floor.Options{NonControlling: true, Queueing: true, MaxPriority: 255}}
	if h := m.handset; h != nil {
		m.User, m.Options = h.user(), h.options
	}
	m.call.server.Join(&m.Member)
}

func (m *member) connect(local unicast.Endpoints) {
	m.gateway = local
	m.call.receivers[route{local.Media, m.media.Addr()}] = m.onMedia
	m.call.receivers[route{local.Floor, m.floor.Addr()}] = m.onFloor
}

func (m *member) disconnect() { m.gone = true }

func (m *member) isRemote() bool { return m.handset != nil && m.handset.remote }

// Send implements floor.Link, as does Announce.
func (m *member) Send(packet []byte) {
	packet = bytes.Clone(packet)
	m.call.later(func() {
		if m.isRemote() {
			m.handset.onFloor(packet, "directly")
		} else {
			m.floor.Send(m.gateway.Floor, packet)
		}
	})
}

func (m *member) Announce(packet []byte) { m.Send(packet) }

func (m *member) onFloor(packet []byte) {
	if message := m.call.parse(packet); !m.gone {
		m.call.server.Receive(&m.Member, message)
	}
}

// onMedia makes one copy for each of the others.
func (m *member) onMedia(packet []byte) {
	c := m.call
	id, err := wire.ParseRTP(packet)
	if c.must(err); m.gone {
		return
	}
	if _, permitted := c.server.Media(&m.Member, id.SSRC); !permitted {
		return
	}
	for _, to := range c.members {
		switch {
		case to == m:
		case to.isRemote():
			to.handset.onSpeech(packet, heardByUnicast)
		default:
			c.later(func() { to.media.Send(to.gateway.Media, packet) })
		}
	}
}

func (w *world) parse(packet []byte) *wire.Message {
	m := new(wire.Message)
	if err := m.Parse(packet); err != nil {
		w.fail("%x is not a message: %v", packet, err)
	}
	return m
}
