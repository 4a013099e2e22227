package gateway

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"mbmsgw/mbms"
	"mbmsgw/timers"
)

// holdDown is how long a link must have been back before listeners rely on it.
// Map Group To Bearer goes out meanwhile.
const holdDown = time.Second

// A bearerSlot is a TMGI's place in every list by bearer. It keeps that place, even
// once a reload has removed it, so an index never comes to mean another bearer.
type bearerSlot struct {
	*mbms.Pool
	removed bool
}

func (g *Gateway) slots() []bearerSlot { return *g.bearers.Load() }

// A workerBearer is one worker's part of a bearer.
type workerBearer struct {
	*mbms.Bearer
	worker   *worker
	sender   *mbms.Sender
	holdDown timers.Timer
}

// addBearer gives the worker its part of the next bearer, with the link down.
func (w *worker) addBearer(pool *mbms.Pool) *workerBearer {
	b := &workerBearer{worker: w, sender: mbms.NewSender(w.outbox)}
	b.Bearer = mbms.NewBearer(len(w.bearers), pool, b, &w.settings)
	b.SetFaulty(true)
	b.holdDown.Init(&w.wheel, func() { b.SetFaulty(false) })
	w.bearers, w.suspended = append(w.bearers, b), append(w.suspended, false)
	return b
}

// Send implements mbms.Output.
func (b *workerBearer) Send(kind mbms.Traffic, to netip.AddrPort, packet []byte) {
	if c := b.worker.capture; c != nil {
		c.onBearer(b, kind, to, packet)
	}
	b.sender.Send(kind, to, packet)
}

// SuspendBearer moves every conversation on a bearer to unicast and starts no
// new one there, or ends that state. It is the answer to a report that the
// radio network is about to suspend the bearer (TS 24.379 clause 14.2.3).
func (g *Gateway) SuspendBearer(tmgi mbms.TMGI, suspended bool) error {
	bearer, err := g.findBearer(tmgi, "", ErrNotFound)
	if err != nil {
		return err
	}
	return g.savedIfPossible(g.locked(func() error {
		g.suspended[bearer] = suspended
		g.touch(func(u State) { u.Suspended[tmgi] = suspended })
		g.closeBearers()
		return nil
	}))
}

// Drain does the same for all bearers, as before the gateway is taken out of
// service. It does not outlast a restart.
func (g *Gateway) Drain(draining bool) error {
	return g.savedIfPossible(g.locked(func() error {
		g.draining.Store(draining)
		g.closeBearers()
		return nil
	}))
}

// closeBearers tells the workers which bearers are suspended or drained, and has
// them vacate those.
func (g *Gateway) closeBearers() {
	for _, w := range g.workers {
		w.do(func() {
			for i, b := range w.bearers {
				b.Suspended = g.suspended[i] || g.draining.Load() || g.slots()[i].removed
			}
			w.suspended = slices.Clone(g.suspended)
			w.recall(w.listeners(func(b *mbms.Bearer) bool { return b.Suspended })...)
			for s := range w.sessions {
				for _, c := range s.machine.Conversations() {
					if c.Bearer().Suspended && c.State() == mbms.Active {
						c.MoveToUnicast()
						g.touchActivity(s)
					}
				}
			}
		})
	}
}

// SetLink tells the gateway that a bearer's link has gone down, or is up and may
// be another than before. While it is down, conversations keep their subchannels
// and listeners, but all are served by unicast; no Unmap Group To Bearer could
// reach them. They go back to the bearer by themselves.
//
// If the link cannot be sent on, SetLink fails, and it counts as down.
func (g *Gateway) SetLink(tmgi mbms.TMGI, link mbms.Link) error {
	bearer, err := g.findBearer(tmgi, "", ErrNotFound)
	if err != nil {
		return err
	}
	return g.locked(func() error {
		errs := make([]error, len(g.workers))
		for i, w := range g.workers {
			w.do(func() { errs[i] = w.setLink(w.bearers[bearer], link) })
		}
		return errors.Join(errs...)
	})
}

func (w *worker) setLink(b *workerBearer, link mbms.Link) error {
	w.recall(w.listeners(func(other *mbms.Bearer) bool { return other == b.Bearer })...)
	b.SetFaulty(true)
	b.holdDown.Stop()
	w.outbox.Flush()
	if err := b.sender.Use(link); err != nil {
		return fmt.Errorf("bearer %s: %w", b.TMGI(), err)
	}
	if !link.Down {
		b.holdDown.Start(holdDown)
	}
	return nil
}

// listeners returns the worker's legs that some bearers serve.
func (w *worker) listeners(test func(*mbms.Bearer) bool) (legs []*leg) {
	for s := range w.sessions {
		for _, l := range s.legs {
			if c := l.mbms.Conversation(); c != nil && test(c.Bearer()) {
				legs = append(legs, l)
			}
		}
	}
	return legs
}

// findBearer returns a bearer's index, or -1 and a refusal of the given kind.
func (g *Gateway) findBearer(tmgi mbms.TMGI, field string, kind error) (int, error) {
	i := slices.IndexFunc(g.slots(), func(s bearerSlot) bool { return !s.removed && s.Config().TMGI == tmgi })
	if i < 0 {
		return i, noBearer(kind, field, tmgi)
	}
	return i, nil
}

func noBearer(kind error, field string, tmgi mbms.TMGI) error {
	return refuse(kind, field, "there is no bearer %q: use the TMGI of a configured one", tmgi)
}
