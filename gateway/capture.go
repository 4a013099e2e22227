package gateway

import (
	"context"
	"net/netip"
	"time"

	"mbmsgw/internal/wire"
	"mbmsgw/mbms"
)

// The most that a capture holds.
const (
	maxCaptureBytes   = 16 << 20 // of payload
	MaxCapturePackets = 100_000
)

// A Captured is a datagram as a worker read it, or queued it to be sent.
type Captured struct {
	At       time.Time
	From, To netip.AddrPort
	Payload  []byte
}

// A capture has all its memory from the start, so the packet path only copies.
type capture struct {
	session *session
	packets []Captured
	bytes   []byte
	full    chan struct{}
	ended   bool
	message wire.Message
}

// Capture returns a session's datagrams from now until ctx ends, or until it has the
// given number or maxCaptureBytes. Copies that the fast path discards are not
// among them. One capture runs at a time.
func (g *Gateway) Capture(ctx context.Context, id string, packets int) ([]Captured, error) {
	if packets < 1 || packets > MaxCapturePackets {
		return nil, invalid("packets", "%d is out of range: use 1 to %d", packets, MaxCapturePackets)
	}
	if g.capturing.Swap(true) {
		return nil, refuse(ErrConflict, "", "another capture is running: try again when it has ended")
	}
	defer g.capturing.Store(false)

	c := &capture{packets: make([]Captured, 0, packets), bytes: make([]byte, 0, maxCaptureBytes), full: make(chan struct{})}
	if err := g.inSession(id, func(s *session) error { c.session, s.worker.capture = s, c; return nil }); err != nil {
		return nil, err
	}
	w := c.session.worker
	select {
	case <-ctx.Done():
	case <-c.full:
	case <-w.stopped:
	}
	if err := g.locked(func() error { w.do(func() { w.capture = nil }); return nil }); err != nil {
		return nil, err
	}
	return c.packets, nil
}

func (c *capture) add(from, to netip.AddrPort, payload []byte) {
	if c.ended {
		return
	}
	start := len(c.bytes)
	fits := len(payload) <= cap(c.bytes)-start
	if fits {
		c.bytes = append(c.bytes, payload...)
		c.packets = append(c.packets, Captured{time.Now(), from, to, c.bytes[start:]})
	}
	if c.ended = !fits || len(c.packets) == cap(c.packets); c.ended {
		close(c.full)
	}
}

// isOf reports whether a packet is on, or maps, one of the session's subchannels.
func (c *capture) isOf(b *workerBearer, kind mbms.Traffic, to netip.AddrPort, packet []byte) bool {
	group := to.Addr()
	if kind == mbms.TrafficMap && c.message.Parse(packet) == nil {
		sub, _ := c.message.Subchannel()
		group = sub.Address
	}
	for _, conversation := range c.session.machine.Conversations() {
		if conversation.Bearer() == b.Bearer && conversation.Subchannel().Address == group && kind != mbms.TrafficAnnouncement && !b.sender.Link().Down {
			return true
		}
	}
	return false
}
