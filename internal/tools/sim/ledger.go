package sim

import "mbmsgw/internal/wire"

// A burst is the RTP packets that a talker sent under one grant.
type burst struct {
	talker  *Client
	packets []*packet
}

// A packet is owed to the clients that were in the call when it was sent.
type packet struct {
	id       wire.PacketID
	burst    *burst
	fates    []fate // by client
	onBearer bool
}

type fate uint8

const (
	owed    fate = iota
	excused      // the simulation itself has lost it, or withheld it
	heard
)

func (g *Group) record(b *burst, id wire.PacketID) {
	p := &packet{id: id, burst: b, fates: make([]fate, len(g.clients))}
	p.excuse(b.talker)
	b.packets = append(b.packets, p)
	g.packets[id] = p
}

// packetOf returns nil for a datagram that is not the speech of this group.
func (g *Group) packetOf(datagram []byte) *packet {
	id, err := wire.ParseRTP(datagram)
	if err != nil || wire.IsRTCP(datagram) {
		return nil
	}
	return g.packets[id]
}

func (p *packet) excuse(c *Client) {
	if c.index < len(p.fates) {
		p.fates[c.index] = max(p.fates[c.index], excused)
	}
}

func (p *packet) hear(c *Client) {
	if c.index >= len(p.fates) {
		return
	}
	if p.fates[c.index] == heard {
		c.figures.Doubled++
	}
	p.fates[c.index] = heard
}

// settle adds what a client has missed of a burst to its report. Packets before the
// first that the client heard, or after the last, count as clipped, and the others as missing.
func (b *burst) settle(c *Client, r *ClientReport) {
	gap, begun := 0, false
	for _, p := range b.packets {
		if c == b.talker || c.index >= len(p.fates) {
			continue
		}
		r.Owed++
		switch p.fates[c.index] {
		case owed:
			gap++
		case excused:
			r.Lost++
		case heard:
			if begun {
				r.Missing += gap
			} else {
				r.Clipped += gap
			}
			gap, begun = 0, true
		}
	}
	r.Clipped += gap
}
