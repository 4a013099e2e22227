package gateway

import (
	"time"

	"mbmsgw/timers"
)

// expire deletes the sessions that signalling has forgotten, until stop is closed.
func (g *Gateway) expire(stop <-chan struct{}) {
	for pause := time.Duration(0); ; {
		select {
		case <-stop:
			return
		case <-time.After(pause):
		}
		pause = time.Minute
		_ = g.locked(func() error { // a gateway that has closed has nothing to expire
			if g.keeper == nil { // so that idle keys are forgotten all the same
				g.ledger.Saved(g.ledger.Unsaved())
			}
			g.forgetOldNumbering()
			if g.cfg.ExpireAfter == 0 {
				return nil
			}
			pause = min(max(g.cfg.ExpireAfter/8, 10*time.Millisecond), pause)
			for _, w := range g.workers {
				w.do(func() {
					for s := range w.sessions {
						if !s.spec.Permanent && w.wheel.Now().Sub(s.lastActive()) >= g.cfg.ExpireAfter {
							_ = g.deleteSession(s) // it cannot fail
							w.expired++
						}
					}
				})
			}
			return nil
		})
	}
}

// lastActive returns when a leg last had a packet, or signalling last changed the
// session. The fast path passes a copy at least a few times a second.
func (s *session) lastActive() timers.Time {
	last := s.signalled
	for l := range s.allLegs {
		last = max(last, timers.Time(l.meters[Controlling]), timers.Time(l.meters[Client]))
	}
	return last
}
