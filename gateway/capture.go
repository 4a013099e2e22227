package gateway

import (
	"context"

	"mbmsgw/gateway/internal/worker"
)

// MaxCapturePackets is the most packets that a capture holds.
const MaxCapturePackets = 100_000

// A Captured is a datagram as a worker read it, or queued it to be sent: the time At which
// that was, the endpoints From and To, and its Payload.
type Captured = worker.Captured

// Capture returns a session's datagrams from now until ctx ends, or until it has the given
// number or 16 MiB of payload. Copies that the fast path discards are not among them. One
// capture runs at a time.
func (g *Gateway) Capture(ctx context.Context, id string, packets int) ([]Captured, error) {
	if packets < 1 || packets > MaxCapturePackets {
		return nil, invalid("packets", "%d is out of range: use 1 to %d", packets, MaxCapturePackets)
	}
	if g.capturing.Swap(true) {
		return nil, refuse(ErrConflict, "", "another capture is running: try again when it has ended")
	}
	defer g.capturing.Store(false)

	var onWorker *worker.Session
	err := g.withSession(id, func(s *session) error {
		onWorker = s.onWorker
		return nil
	})
	if err != nil {
		return nil, err
	}
	captured, err := onWorker.Capture(ctx, packets)
	return captured, orClosed(err)
}
