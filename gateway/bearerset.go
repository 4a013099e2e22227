package gateway

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"mbmsgw/gateway/internal/worker"
	"mbmsgw/mbms"
)

// This file changes which bearers there are: those of the Config, and those that PutBearer
// adds. Its callers hold Gateway.changingBearers, or are opening the gateway.

// present returns the bearers that have not been removed, and pass a test.
func (g *Gateway) present(test func(bearerSlot) bool) []bearerSlot {
	return slices.DeleteFunc(slices.Clone(g.slots()), func(s bearerSlot) bool { return s.removed || !test(s) })
}

func slotsOf(bearers []mbms.BearerConfig) (slots []bearerSlot) {
	for _, b := range bearers {
		slots = append(slots, bearerSlot{cfg: &b})
	}
	return slots
}

// checkApart refuses a bearer that clients could not tell from one of the others.
func checkApart(others []bearerSlot, b *mbms.BearerConfig) error {
	for _, other := range others {
		switch o := other.cfg; {
		case o.TMGI == b.TMGI && !other.added:
			return refuse(ErrConflict, "", "bearer %s is in the configuration: change it there, and reload", b.TMGI)
		case o.TMGI == b.TMGI || b.Name != "" && o.Name == b.Name:
			return refuse(ErrConflict, "", "there is a bearer %s already", o.TMGI)
		case o.Subchannels.Contains(b.GeneralPurpose) || b.Subchannels.Contains(o.GeneralPurpose) || b.Subchannels.SharedPort(o.Subchannels) != 0:
			return refuse(ErrConflict, "subchannels", "those of bearers %s and %s overlap, or hold the other's general_purpose: use other groups or ports", b.TMGI, o.TMGI)
		}
	}
	return nil
}

// setBearers makes these the bearers, or fails and changes nothing. The workers learn
// first, so that they know every bearer that a request can name.
func (g *Gateway) setBearers(cfg *Config, wanted []bearerSlot) error {
	before := g.slots()
	slots, err := planBearers(cfg, before, wanted)
	if err != nil {
		return err
	}
	var unheard []mbms.TMGI // the bearers whose general purpose subchannels have gone
	for i := range slots {
		was := bearerSlot{removed: true}
		if i < len(before) {
			was = before[i]
		}
		if g.replaceBearer(i, was, &slots[i]) {
			unheard = append(unheard, was.cfg.TMGI)
		}
	}
	g.tellWorkers(slots)
	g.withDirectory(func() {
		g.bearers.Store(&slots)
		g.unpaid.forgetPresent(slots)
		if g.homes.suspects != nil { // Before the restoration, the records have not been read.
			g.recordRanges()
		}
		for _, tmgi := range unheard {
			g.forgetReports(tmgi)
		}
	})
	g.journal.note(func(changes State) { noteBearerChanges(changes, before, slots) })
	return nil
}

// planBearers gives each wanted bearer a slot. Those that are new, changed or back
// again have new pools.
func planBearers(cfg *Config, before, wanted []bearerSlot) (slots []bearerSlot, err error) {
	var made []*mbms.Pool
	defer func() {
		for i := 0; err != nil && i < len(made); i++ {
			err = errors.Join(err, made[i].Close())
		}
	}()
	slots = slices.Clone(before)
	for i := range slots {
		slots[i].removed = true
	}
	named := func(tmgi mbms.TMGI) func(bearerSlot) bool {
		return func(s bearerSlot) bool { return s.cfg.TMGI == tmgi }
	}
	for i, b := range wanted {
		if slices.ContainsFunc(wanted[:i], named(b.cfg.TMGI)) {
			return nil, invalid(fmt.Sprintf("bearers[%d].tmgi", i), "%s is listed twice: remove one", b.cfg.TMGI)
		}
		if cfg.checkKey("", b.cfg.MSCCK) == nil { // otherwise its key has left the key file, and it keeps the one that it has
			b.mscck = cfg.wholeKey(b.cfg.MSCCK)
		}
		at := slices.IndexFunc(slots, named(b.cfg.TMGI))
		if at >= 0 && !before[at].removed && b.cfg.SameSubchannels(*before[at].cfg) {
			b.Pool = before[at].Pool
		} else if b.Pool, err = mbms.NewPool(*b.cfg); err == nil {
			made = append(made, b.Pool)
			b.Share(cfg.Place.Pair, max(cfg.Place.Pairs, 1))
		} else {
			return nil, invalid(fmt.Sprintf("bearers[%d].subchannels.groups", i), "%v", err)
		}
		if at >= 0 {
			b.suspended = slots[at].suspended
		} else {
			at = slices.IndexFunc(slots, func(s bearerSlot) bool { return !slices.ContainsFunc(wanted, named(s.cfg.TMGI)) })
		}
		switch {
		case at >= 0:
			b.takenBefore = slots[at].takenBefore
			slots[at] = b
		case len(slots) == MaxBearers:
			return nil, refuse(ErrFull, "bearers", "the gateway holds its limit of %d bearers: remove one", MaxBearers)
		default:
			slots = append(slots, b)
		}
	}
	return slots, nil
}

// replaceBearer takes the workers' slot i from what it was to what it is to be. It reports
// whether the general purpose subchannel that clients knew has gone.
func (g *Gateway) replaceBearer(i int, was bearerSlot, is *bearerSlot) (unheard bool) {
	is.SetCapacity(is.cfg.Service)
	if !was.removed && (is.removed || is.Pool != was.Pool) {
		unheard = is.removed || is.cfg.TMGI != was.cfg.TMGI || is.cfg.GeneralPurpose != was.cfg.GeneralPurpose || is.cfg.Profile != was.cfg.Profile
		g.eachWorker(func(_ int, w *worker.Worker) { w.WithdrawBearer(i, unheard) })
		g.unpaid.add(was.cfg.TMGI, was.OwedUnmaps())
	}
	if is.Pool == was.Pool {
		return unheard
	}
	if fastpath := g.config().Fastpath; fastpath != nil {
		fastpath.Reserve(i, is.cfg.Subchannels.Len())
		if was.Pool != nil && was.cfg.TMGI != is.cfg.TMGI { // the kernel's count cannot be reset
			is.takenBefore, _ = countTaken(fastpath, i) // if it fails, so does Stats
		}
	}
	is.Owe(g.unpaid.of(is.cfg.TMGI))
	if was.removed || was.cfg.TMGI != is.cfg.TMGI {
		g.withDirectory(func() { g.suspectOn(*is, func(uint32) bool { return false }) })
	}
	g.eachWorker(func(_ int, w *worker.Worker) { w.InstallBearer(i, is.Pool, is.cfg.Link) })
	if was.Pool != nil {
		_ = was.Close() // unmapping its own memory cannot fail
	}
	return unheard
}

// noteBearerChanges notes the bearers of PutBearer that have come, changed or gone, and ends
// the stored suspension of a bearer whose slot has gone to another.
func noteBearerChanges(changes State, before, now []bearerSlot) {
	for i, was := range before {
		if was.added && !was.removed && (now[i].removed || now[i].cfg != was.cfg) {
			changes.Bearers[was.cfg.TMGI] = nil
		}
		if was.cfg.TMGI != now[i].cfg.TMGI {
			changes.Suspended[was.cfg.TMGI] = false
		}
	}
	for i, is := range now {
		if is.added && !is.removed && (i >= len(before) || before[i].removed || before[i].cfg != is.cfg) {
			changes.Bearers[is.cfg.TMGI] = is.cfg
		}
	}
}

// bearerEndpoints is what a client's listening reports are about, as it is stored.
type bearerEndpoints struct {
	GeneralPurpose netip.AddrPort `json:"general_purpose"`
	Profile        mbms.Profile   `json:"profile"`
	MediaPort      uint16         `json:"media_port"`
	FloorPort      uint16         `json:"floor_port"`
}

// recordBearers stores the endpoints of the Config's bearers, and returns those whose stored
// ones differ. At a start, that means that the file was edited while the gateway was stopped.
func (g *Gateway) recordBearers() (changed map[mbms.TMGI]bool) {
	g.mu.Lock()
	defer g.mu.Unlock()
	changed = map[mbms.TMGI]bool{}
	listed := map[string]bool{}
	for _, slot := range g.present(func(s bearerSlot) bool { return !s.added }) {
		b, key := slot.cfg, bearerRecord+slot.cfg.TMGI.String()
		record, _ := json.Marshal(bearerEndpoints{b.GeneralPurpose, b.Profile, b.Subchannels.MediaPort, b.Subchannels.FloorPort}) // it has nothing that could fail
		listed[key] = true
		if before := g.records[key]; !bytes.Equal(before, record) {
			changed[b.TMGI] = before != nil
			g.putRecord(key, record)
		}
	}
	for key := range g.records {
		if strings.HasPrefix(key, bearerRecord) && !listed[key] {
			g.putRecord(key, nil)
		}
	}
	return changed
}
