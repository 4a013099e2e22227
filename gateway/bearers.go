package gateway

import (
	"slices"

	"mbmsgw/mbms"
)

// SuspendBearer moves every conversation on a bearer to unicast and starts no
// new one there, or ends that state. It is the answer to a report that the
// radio network is about to suspend the bearer (TS 24.379 clause 14.2.3).
func (g *Gateway) SuspendBearer(tmgi mbms.TMGI, suspended bool) error {
	bearer, err := g.findBearer(tmgi, "", ErrNotFound)
	if err != nil {
		return err
	}
	return g.locked(func() error {
		for _, w := range g.workers {
			w.do(func() {
				b := w.bearers[bearer].Bearer
				if b.Suspended = suspended; suspended {
					w.vacate(b)
				}
			})
		}
		return nil
	})
}

// vacate moves the worker's conversations off a bearer.
func (w *worker) vacate(b *mbms.Bearer) {
	w.recall(w.legs(func(l *leg) bool { return l.mbms.Conversation() != nil && l.mbms.Conversation().Bearer() == b })...)
	for s := range w.sessions {
		for _, c := range s.machine.Conversations() {
			if c.Bearer() == b {
				c.MoveToUnicast()
			}
		}
	}
}

// findBearer returns a bearer's index, or -1 and a refusal of the given kind.
func (g *Gateway) findBearer(tmgi mbms.TMGI, field string, kind error) (int, error) {
	i := slices.IndexFunc(g.cfg.Bearers, func(b mbms.BearerConfig) bool { return b.TMGI == tmgi })
	if i < 0 {
		return i, refuse(kind, field, "there is no bearer %q: use the TMGI of a configured one", tmgi)
	}
	return i, nil
}
