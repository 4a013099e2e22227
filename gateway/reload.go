package gateway

import (
	"slices"

	"mbmsgw/gateway/internal/worker"
)

// Reload takes Bearers, BearerNames, Keys, MBMS (but not its SSRC), FloorTimers, Limits and
// ExpireAfter from cfg, and ignores the rest. If it fails, nothing has changed.
//
// Timers that are running keep their deadlines, and nothing is deleted to meet a
// lower limit. A bearer that differs only in its Link or Service is left alone. One
// that differs otherwise, or has gone, loses its conversations: their listeners are
// paged, and are on unicast from the next packet. A new or changed bearer's interface
// counts as down until SetLink. Bearers from PutBearer stay, unless cfg has their TMGI, or they
// have a name and cfg has their subchannels.
func (g *Gateway) Reload(cfg Config) error {
	return g.withBearers(func() error {
		next := new(g.config().Reloaded(cfg.WithDefaults()))
		listed := slotsOf(next.Bearers)
		wanted := slices.Clone(listed)
		for _, b := range g.present(func(s bearerSlot) bool { return s.added }) {
			switch err := checkApart(listed, b.cfg); {
			case err == nil:
				wanted = append(wanted, b)
			case b.cfg.Name == "" && !next.hasBearer(b.cfg.TMGI):
				return invalid("bearers", "%v, or delete %s through the API", err, b.cfg.TMGI)
			}
		}
		if err := next.checkMSCCKs(); err != nil {
			return err
		}
		if err := g.setBearers(next, wanted); err != nil {
			return err
		}
		g.cfg.Store(next)
		g.recordBearers()
		g.eachWorker(func(_ int, w *worker.Worker) { w.Reconfigure(next.workerSettings()) })
		return nil
	})
}
