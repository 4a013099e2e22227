package sim

import (
	"fmt"

	"mbmsgw/gateway"
	"mbmsgw/internal/floor"
	"mbmsgw/internal/wire"
	"mbmsgw/mbms"
	"mbmsgw/timers"
)

// A Group is one group call.
type Group struct {
	*World
	id, uri     string
	musik       wire.Key
	clients     []*Client
	controlling *controlling // nil if the gateway arbitrates
	air         air

	bursts  []*burst
	packets map[wire.PacketID]*packet
	// openers are the RTP packets that MCOP clients have sent, without the floor, as their calls started.
	openers map[wire.PacketID]bool
	// begun is when somebody first asked for the floor; 0 until then.
	begun timers.Time
}

// AddGroup starts a call. It returns nil, and ends the run, if that fails.
func (w *World) AddGroup(id string, policy gateway.FloorPolicy) *Group {
	g := &Group{World: w, id: id, uri: fmt.Sprintf("sip:%s@example.org", id), packets: map[wire.PacketID]*packet{}, openers: map[wire.PacketID]bool{}}
	// A system call has a Floor Indicator in every message, Floor Deny and Floor Revoke among them.
	policy.System = policy.System || w.MCOP
	g.air.group, g.musik = g, w.newKey(wire.MuSiK)
	spec := gateway.SessionSpec{Group: g.uri, MuSiK: g.musik}
	if w.Arbitrated {
		spec.Role, spec.Floor = gateway.RoleControlling, policy
	} else {
		// The simulated server asks for a Floor Ack wherever it may, to test the gateway's acknowledgements.
		policy.Acknowledge = true
		g.controlling = &controlling{group: g, server: floor.NewServer(&w.wheel, w.random.Uint32(), floor.Settings{Policy: policy, PerMemberNumbers: w.PerLegNumbering})}
	}
	if _, _, err := w.Gateway.PutSession(id, spec); !w.check(err) {
		return nil
	}
	w.groups = append(w.groups, g)
	return g
}

// Join adds a client to the call. It returns nil, and ends the run, if that fails.
func (g *Group) Join(name string, options gateway.FloorOptions) *Client {
	if c := newClient(g, name, options); g.connect(c, false) {
		return c
	}
	return nil
}

// connect gives a client its leg. It reports false, and ends the run, if that fails.
func (g *Group) connect(c *Client, implicitRequest bool) bool {
	var m *member
	if g.controlling != nil {
		m = g.controlling.newMember(c, c.options)
	}
	if g.err != nil {
		return false
	}
	spec := gateway.LegSpec{User: c.user, Client: c.endpoints(), Floor: c.options, ImplicitRequest: implicitRequest && m == nil}
	if g.MCOP {
		spec.Dialect = mbms.MCOPClient
	} else if g.BearerForMCOP { // That is probably the gateway's default. Older gateways know no dialects.
		spec.Dialect = mbms.StandardClient
	}
	spec.Keys[gateway.Client] = c.protect(g.newKey(wire.CSK))
	if m != nil {
		spec.Controlling, spec.Floor, spec.Keys[gateway.Controlling] = m.endpoints(), gateway.FloorOptions{}, m.protect(g.spk)
	}
	leg, _, err := g.Gateway.PutLeg(g.id, c.name, spec)
	if !g.check(err) {
		return false
	}
	c.gateway, c.connected = leg.LocalClient, true
	if m != nil {
		m.gateway = leg.LocalControlling
		g.controlling.admit(m, implicitRequest)
	}
	if g.MCOP {
		c.openCall()
	}
	return true
}

// mapping returns the subchannel of a Map Group To Bearer, if it is for this group.
func (g *Group) mapping(m *wire.Message) (sub wire.Subchannel, ours bool) {
	sub, _ = m.Subchannel()
	tmgi, _ := m.TMGI()
	return sub, g.isNamedIn(m) && tmgi == g.TMGI
}

func (g *Group) isNamedIn(m *wire.Message) bool {
	uri, _ := m.GroupID()
	return string(uri) == g.uri
}

// Unmapped reports whether the group's conversation has been ended on the bearer.
func (g *Group) Unmapped() bool { return g.air.unmapped }

// air is a receiver with perfect reception, which counts what the group has on
// the bearer.
type air struct {
	group    *Group
	tuner    *tuner
	carried  Count
	repeated int
	unmapped bool
}

func (a *air) follow(sub wire.Subchannel) {
	if g := a.group; a.tuner == nil || a.tuner.sub != sub {
		g.say("bearer", fmt.Sprintf("Map Group To Bearer: %s is on %s", g.uri, sub.Media()))
		if a.tuner != nil {
			for _, s := range a.tuner.sockets {
				s.handle = func([]byte) {}
			}
		}
		g.leave(a.tuner)
		a.tuner = g.tune(sub, a.receive)
	}
	a.unmapped = false
}

func (a *air) receive(datagram []byte) {
	g := a.group
	a.carried.add(datagram)
	if p := g.packetOf(datagram); p != nil {
		if p.onBearer {
			a.repeated++
		}
		p.onBearer = true
		if g.MCOP {
			g.excuseMisled(p)
		}
		return
	}
	var m wire.Message
	switch _ = m.Parse(datagram); { // what is not a message is Unknown
	case m.Kind == wire.UnmapGroupToBearer && !a.unmapped:
		a.unmapped = true
		g.say("bearer", m.Kind.String())
	case m.Kind == wire.FloorTaken, m.Kind == wire.FloorIdle:
		g.say("bearer", fmt.Sprintf("%s, once for all listeners", m.Kind))
	}
}
