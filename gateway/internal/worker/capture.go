package worker

import (
	"context"
	"net/netip"
	"time"

	"mbmsgw/internal/wire"
	"mbmsgw/mbms"
)

// maxCaptureBytes is the most payload that a capture holds.
const maxCaptureBytes = 16 << 20

// A Captured is a datagram as a worker read it, or queued it to be sent.
type Captured struct {
	At       time.Time
	From, To netip.AddrPort
	Payload  []byte
}

// A capture has all its memory from the start, so the packet path only copies.
type capture struct {
	session *Session
	packets []Captured
	bytes   []byte
	full    chan struct{}
	ended   bool
	message wire.Message
}

// Capture returns the session's datagrams from now until ctx ends, or until it has the given
// number or maxCaptureBytes. A worker runs one capture at a time. Unlike other requests
// this one may overlap them, and Stop, after which it fails with ErrStopped.
func (s *Session) Capture(ctx context.Context, packets int) ([]Captured, error) {
	w := s.worker
	c := &capture{session: s, packets: make([]Captured, 0, packets), bytes: make([]byte, 0, maxCaptureBytes), full: make(chan struct{})}
	if err := w.ask(context.Background(), func() {
		w.capture = c
		w.recall(s.legs...) // What the fast path takes, the worker cannot record.
	}); err != nil {
		return nil, err
	}
	select {
	case <-ctx.Done():
	case <-c.full:
	case <-w.stopped:
	}
	if err := w.ask(context.Background(), func() { w.capture = nil }); err != nil {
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
func (c *capture) isOf(b *bearer, kind mbms.Traffic, to netip.AddrPort, packet []byte) bool {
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
