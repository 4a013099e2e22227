package gateway

import (
	"time"

	"mbmsgw/gateway/internal/worker"
)

// expire deletes the sessions that signalling has forgotten, until the gateway is closed.
func (g *Gateway) expire() {
	for pause := time.Duration(0); ; {
		select {
		case <-g.stopExpiry:
			return
		case <-time.After(pause):
		}
		g.forgetOldNumbering()
		if g.journal == nil { // so that idle keys are forgotten all the same
			g.ledger.Saved(g.ledger.Unsaved())
		}
		pause = time.Minute
		if after := g.config().ExpireAfter; after > 0 {
			pause = min(max(after/8, 10*time.Millisecond), pause)
			_ = g.whileOpen(func() error { // a gateway that has closed has nothing to expire
				g.eachWorker(func(_ int, w *worker.Worker) { g.deleteIdleSessions(w, after) })
				return nil
			})
		}
	}
}

func (g *Gateway) deleteIdleSessions(w *worker.Worker, after time.Duration) {
	for _, id := range w.IdleSessions(after) {
		_ = g.withSession(id, func(s *session) error { // it fails only if the session has gone already
			if s.spec.Permanent || !s.onWorker.IsIdle(after) {
				return nil
			}
			defer g.expired.Add(1)
			return g.deleteSession(s)
		})
	}
}
