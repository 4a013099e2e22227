package gateway

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"mbmsgw/internal/protect"
	"mbmsgw/mbms"
	"mbmsgw/timers"
)

// holdDown is how long a link must have been back before listeners rely on it.
// Map Group To Bearer goes out meanwhile.
const holdDown = time.Second

// A workerBearer is one worker's part of a bearer.
type workerBearer struct {
	*mbms.Bearer
	worker   *worker
	sender   *mbms.Sender
	asked    mbms.Link // of the sender, last
	holdDown timers.Timer
	mscck    *workerKey // or nil
}

// addBearer gives the worker its part of the next bearer, with the link down.
func (w *worker) addBearer(pool *mbms.Pool) *workerBearer {
	b := &workerBearer{worker: w, sender: mbms.NewSender(w.outbox)}
	b.Bearer = mbms.NewBearer(len(w.bearers), pool, b, &w.settings)
	b.Watch(&w.wheel, b.sender)
	b.SetFaulty(true)
	b.holdDown.Init(&w.wheel, func() { b.SetFaulty(false) })
	w.bearers, w.suspended = append(w.bearers, b), append(w.suspended, false)
	return b
}

// Send implements mbms.Output.
func (b *workerBearer) Send(kind mbms.Traffic, to netip.AddrPort, packet []byte) {
	sent := packet
	// Bearer Announcement may have no SSRC, and says nothing that the radio does not.
	if b.mscck != nil && kind != mbms.TrafficMedia && kind != mbms.TrafficFloor && kind != mbms.TrafficAnnouncement {
		if sent = b.worker.seal(b.mscck, protect.Downstream, packet); sent == nil {
			return
		}
	}
	if c := b.worker.capture; c != nil && c.isOf(b, kind, to, packet) {
		c.add(b.sender.From(to), to, sent)
	}
	b.sender.Send(kind, to, sent)
	// A flush sends unicast first. A client may get floor control both ways, so what is
	// queued for it later must overtake neither this nor, if this is refused, its repeat.
	if kind == mbms.TrafficFloor {
		b.worker.flush()
	}
}

// SuspendBearer moves every conversation on a bearer to unicast and starts no
// new one there, or ends that state. It is the answer to a report that the
// radio network is about to suspend the bearer (TS 24.379 clause 14.2.3).
func (g *Gateway) SuspendBearer(tmgi mbms.TMGI, suspended bool) error {
	return g.savedIfPossible(g.locked(func() error {
		bearer, err := g.findBearer(tmgi, "", ErrNotFound)
		if err != nil {
			return err
		}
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
	return g.locked(func() error {
		bearer, err := g.findBearer(tmgi, "", ErrNotFound)
		if err != nil {
			return err
		}
		return g.setLink(bearer, link)
	})
}

func (g *Gateway) setLink(bearer int, link mbms.Link) (err error) {
	for _, w := range g.workers {
		w.do(func() {
			b := w.bearers[bearer]
			if b.asked != link || b.sender.Link().Down {
				err = cmp.Or(err, w.setLink(b, link))
			}
			if link.Tunnel.IsValid() && !b.sender.Link().Down { // a firewall may pin the tunnel's source
				link.TunnelSource = b.sender.Local()
			}
		})
	}
	return err
}

// trustLink ends the hold-down of a link that has not come back from a fault, but is new.
func (g *Gateway) trustLink(bearer int) {
	for _, w := range g.workers {
		w.do(func() {
			b := w.bearers[bearer]
			b.holdDown.Stop()
			b.SetFaulty(b.sender.Link().Down)
		})
	}
}

func (w *worker) setLink(b *workerBearer, link mbms.Link) error {
	w.flush()
	b.asked = link
	b.SetFaulty(true)
	b.holdDown.Stop()
	if err := b.sender.Use(link); err != nil {
		return fmt.Errorf("bearer %s: %w", b.TMGI(), err)
	}
	if !b.sender.Link().Down {
		b.holdDown.Start(holdDown)
	}
	return nil
}

// findBearer returns a bearer's index, or -1 and a refusal of the given kind.
func (g *Gateway) findBearer(tmgi mbms.TMGI, field string, kind error) (int, error) {
	i := slices.IndexFunc(g.slots(), func(s bearerSlot) bool { return !s.removed && s.cfg.TMGI == tmgi })
	if i < 0 {
		return i, noBearer(kind, field, tmgi)
	}
	return i, nil
}

func noBearer(kind error, field string, tmgi mbms.TMGI) error {
	return refuse(kind, field, "there is no bearer %q: use the TMGI of one that /v1/bearers lists", tmgi)
}
