package hunt

import (
	"net/netip"
	"slices"
	"time"

	"github.com/vishvananda/netlink"

	"mbmsgw/gateway"
	"mbmsgw/internal/floor"
	"mbmsgw/internal/testenv"
	"mbmsgw/internal/wire"
)

// An event is something that happens, to a call or to the whole gateway.
type event struct {
	name   string
	weight int
	happen func(*call)
}

// interruptions change how listeners are served, and may come at any moment.
var interruptions = []event{
	{"coverage", 25, func(c *call) {
		pick(c.world, c.locals()).changeCoverage(pick(c.world, append([]*bearer{nil}, c.bearers...)))
	}},
	{"emergency", 20, func(c *call) { c.spec.Emergency = !c.spec.Emergency; c.put() }},
	{"pins", 8, func(c *call) { c.choosePins(); c.put() }},
	{"move to unicast", 8, func(c *call) {
		c.check(c.gateway.MoveToUnicast(c.id))
		c.soon(func() error { return c.gateway.AllowBearers(c.id) })
	}},
	{"suspension", 6, (*call).suspend},
	{"drain", 4, func(c *call) { c.check(c.gateway.Drain(true)); c.soon(func() error { return c.gateway.Drain(false) }) }},
	{"reload", 3, (*call).reload},
	{"refusal", 6, (*call).toggleRefusal},
	{"link down", 2, (*call).toggleLink},
	{"restart", 5, func(c *call) { c.restart(0) }},
}

// events are those, and all that has to wait for the packet in hand.
var events = append([]event{
	{"button", 130, func(c *call) { pick(c.world, c.handsets).press() }},
	{"scramble", 25, (*call).scramble},
	{"join", 15, func(c *call) { c.join(c.oneIn(4)) }},
	{"leave", 15, (*call).leaveOne},
	{"client moves", 20, func(c *call) { pick(c.world, c.locals()).move(c.oneIn(2)) }},
	{"controlling function moves", 6, (*call).moveControlling},
	{"new SSRC", 12, func(c *call) {
		for _, h := range c.handsets {
			h.rtpSSRC = c.rnd.Uint32()
		}
	}},
	{"role", 10, (*call).changeRole},
	{"session put again", 6, (*call).putAgain},
	{"controlling function restarts", 25, (*call).restartServer},
	{"kill", 5, (*call).kill},
	{"long outage", 3, func(c *call) { c.restart(time.Hour) }},
	{"a moment", 25, func(c *call) { c.pass(t16, true) }},
	{"silence", 8, (*call).silence},
	{"repairs", 8, (*call).repairLinks},
}, interruptions...)

func eventsByName() map[string]event {
	byName := map[string]event{}
	for _, e := range events {
		byName[e.name] = e
	}
	return byName
}

func (w *world) happen(choice []event) {
	total := 0
	for _, e := range choice {
		total += e.weight
	}
	at, c := w.rnd.IntN(total), pick(w, w.calls)
	for _, e := range choice {
		if at -= e.weight; at < 0 {
			w.note("== %s, with %s", e.name, c.id)
			w.seen[e.name]++
			e.happen(c)
			return
		}
	}
}

// soon undoes something, at once or after the peers' present business.
func (w *world) soon(undo func() error) {
	if w.oneIn(2) {
		w.check(undo())
	} else {
		w.later(func() { w.check(undo()) })
	}
}

// silence lasts about T15. This call then talks alone for a moment, perhaps on a subchannel that another has left.
func (c *call) silence() {
	c.pass(t15+time.Duration(c.rnd.IntN(40)-10)*time.Millisecond, false)
	for range 4 {
		c.talkersSpeak()
		c.pass(t17, false)
	}
}

func (c *call) suspend() {
	b := pick(c.world, c.bearers)
	c.check(c.gateway.SuspendBearer(b.TMGI, true))
	c.soon(func() error { return c.gateway.SuspendBearer(b.TMGI, false) })
}

// reload changes a bearer's bit rate, or its range of subchannels.
func (c *call) reload() {
	b := pick(c.world, c.bearers)
	if b.Bitrate = 60 * (1 + c.rnd.IntN(5)); !c.soundLinks && c.oneIn(2) {
		b.Subchannels.Groups = netip.PrefixFrom(b.Subchannels.Groups.Addr(), 30+c.rnd.IntN(3))
	}
	c.check(c.gateway.Reload(c.cfg))
	c.tellLink(b)
}

func (w *world) tellLink(b *bearer) {
	link := b.Link
	link.Down = b.down
	w.check(w.gateway.SetLink(b.TMGI, link))
}

func (c *call) toggleRefusal() {
	if !c.soundLinks {
		c.setRefusing(pick(c.world, c.bearers))
	}
}

func (w *world) setRefusing(b *bearer) {
	b.refusing = !b.refusing
	w.note("%s refuses packets: %t", b, b.refusing)
	w.refuse(b.link, b.refusing)
}

func (c *call) toggleLink() {
	if !c.soundLinks {
		c.setDown(pick(c.world, c.bearers))
	}
}

// setDown takes a link down, or brings it back. The gateway knows first, because what
// a link loses silently as it goes down is beyond anybody's help.
func (w *world) setDown(b *bearer) {
	b.down = !b.down
	w.note("%s is down: %t", b, b.down)
	if b.down {
		w.tellLink(b)
		w.must(netlink.LinkSetDown(w.link(b.link)))
		return
	}
	w.must(netlink.LinkSetUp(w.link(b.link)))
	w.link(b.link) // asking for a link makes the kernel notice its carrier
	w.tellLink(b)
}

// repairLinks mends every link, and sometimes talks on until the listeners are back on them.
func (c *call) repairLinks() {
	wait := time.Duration(0)
	for _, b := range c.bearers {
		if b.refusing {
			c.setRefusing(b)
			wait = 2200 * time.Millisecond
		}
		if b.down {
			c.setDown(b)
			wait = max(wait, 1100*time.Millisecond)
		}
	}
	if c.oneIn(3) {
		c.pass(wait, true)
	}
}

// scramble presses several buttons before anybody obeys a Floor Revoke. Somebody may leave meanwhile.
func (c *call) scramble() {
	for _, h := range c.handsets {
		h.slow = true
	}
	for range 2 + c.rnd.IntN(4) {
		if pick(c.world, c.handsets).press(); c.oneIn(2) {
			c.settle()
		}
	}
	if c.settle(); c.oneIn(3) {
		c.leaveOne()
	}
	for _, h := range c.handsets {
		if h.slow = false; h.revoke != nil {
			h.participant.Receive(h.revoke)
			h.revoke = nil
		}
	}
}

func (c *call) leaveOne() {
	if h := pick(c.world, c.handsets); h.remote || len(c.locals()) > 2 {
		c.note("%s leaves", h.name)
		c.leave(h)
	}
}

func (c *call) moveControlling() {
	if h := pick(c.world, c.locals()); h.member != nil {
		h.member.end = c.newEnd(coreLink)
		h.signal()
	} else if c.upstream != nil {
		c.upstream.end = c.newEnd(coreLink)
		c.put()
	}
}

// changeRole makes a running call part of a temporary group, or splits it off again.
func (c *call) changeRole() {
	switch c.spec.Role {
	case gateway.RoleNonControlling:
		c.dropRemotes()
		c.spec.Role = gateway.RoleControlling
		c.put()
	case gateway.RoleControlling:
		talkers := c.status().Talkers
		c.spec.Role = gateway.RoleNonControlling
		c.startServer(0)
		c.upstream = c.newMember(nil)
		c.put()
		for _, talker := range talkers { // it is for signalling to bring them along
			leg, err := c.gateway.Leg(c.id, talker.User[len("sip:"):])
			c.check(err)
			c.server.Ask(&c.upstream.Member, floor.Implicit{Priority: talker.Priority, Urgency: talker.Urgency, Behind: true, Reference: leg.Reference, User: talker.User})
		}
		if len(talkers) == 0 {
			c.server.Greet(&c.upstream.Member)
		}
		c.join(true)
	}
}

// putAgain deletes the session and makes it anew, in any role. Its handsets stay where they are tuned.
func (c *call) putAgain() {
	c.check(c.gateway.DeleteSession(c.id))
	c.dropRemotes()
	c.stats()
	c.hear()
	if c.pending = nil; !c.twin {
		c.spec.Role = gateway.Role(c.rnd.IntN(3))
	}
	c.setUp()
	for _, h := range c.handsets {
		h.enter()
	}
	c.join(true)
}

// restartServer has the controlling function forget the floor, and count from a lower number.
func (c *call) restartServer() {
	if c.server == nil {
		return
	}
	if c.server.Stop(); c.oneIn(3) {
		c.ssrc += 0x100
	}
	c.startServer(c.server.Snapshot().Sequence - uint16(100+c.rnd.IntN(1000)))
	for _, m := range c.members {
		m.joinServer()
		c.server.Greet(&m.Member)
		if c.isDual() { // a client takes the first Floor Idle for the end of one of two talkers, and T7 does not run here
			c.server.Greet(&m.Member)
		}
	}
}

// restart stops the gateway, and starts another on a store of the given age.
func (w *world) restart(age time.Duration) {
	w.stop()
	w.store.age = age
	w.open()
}

// kill ends the gateway just after it has dealt with a button, so that what came of
// that has not been saved. What it sends while it stops never arrives.
func (c *call) kill() {
	w := c.world
	pick(w, c.handsets).press()
	for len(w.pending) > 0 {
		w.doNext()
	}
	w.stats()
	w.store.Lock()
	w.store.dead = true
	w.mark()
	w.store.Unlock()
	w.stop()
	testenv.Eventually(w.t, "the marker", w.hear)
	w.discard()
	w.store.age = 0
	w.open()

	// The gateway's own floor control may be a quarter of a second behind. T1 and T7 mend
	// that, but do not run here, so everybody lets go of the button instead.
	w.settle()
	for _, c := range w.calls {
		for _, h := range slices.Clone(c.handsets) {
			if c.spec.Role != gateway.RoleParticipating {
				h.participant.Stop()
				h.Send(wire.Build(nil, wire.FloorRelease, h.rtpSSRC).Bytes())
			}
		}
	}
}
