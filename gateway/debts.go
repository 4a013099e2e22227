package gateway

import (
	"maps"
	"net/netip"
	"slices"
	"sync"

	"mbmsgw/mbms"
)

// Clients stay on a subchannel until they get Unmap Group To Bearer. This file keeps track of
// the groups that may not have had that message, while their bearer is absent and across
// a restart.

// debts are the groups that a bearer has yet to tell to leave, by their subchannels' addresses.
type debts = map[netip.Addr]string

// unpaidDebts holds the debts of bearers that have no pool of subchannels at present. It holds
// those of MaxBearers bearers, and then forgets those of the bearer that went first.
type unpaidDebts struct {
	mu      sync.Mutex
	bearers []mbms.TMGI // oldest first
	debts   map[mbms.TMGI]debts
}

func (u *unpaidDebts) add(tmgi mbms.TMGI, owed debts) {
	if len(owed) == 0 {
		return
	}
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.debts == nil {
		u.debts = map[mbms.TMGI]debts{}
	}
	if u.debts[tmgi] == nil {
		u.bearers, u.debts[tmgi] = append(u.bearers, tmgi), debts{}
	}
	maps.Copy(u.debts[tmgi], owed)
	if len(u.bearers) > MaxBearers {
		delete(u.debts, u.bearers[0])
		u.bearers = slices.Delete(u.bearers, 0, 1)
	}
}

func (u *unpaidDebts) of(tmgi mbms.TMGI) debts {
	u.mu.Lock()
	defer u.mu.Unlock()
	return maps.Clone(u.debts[tmgi])
}

// forgetPresent forgets the debts that the bearers' pools have taken over.
func (u *unpaidDebts) forgetPresent(slots []bearerSlot) {
	u.mu.Lock()
	defer u.mu.Unlock()
	isPresent := func(tmgi mbms.TMGI) bool { return findBearer(slots, tmgi) >= 0 }
	u.bearers = slices.DeleteFunc(u.bearers, isPresent)
	maps.DeleteFunc(u.debts, func(tmgi mbms.TMGI, _ debts) bool { return isPresent(tmgi) })
}

// allDebts returns the debts of present and absent bearers, so that they can be saved.
func (g *Gateway) allDebts() map[mbms.TMGI]debts {
	g.unpaid.mu.Lock()
	defer g.unpaid.mu.Unlock()
	all := map[mbms.TMGI]debts{}
	for _, slot := range g.slots() {
		if owed := slot.OwedUnmaps(); owed != nil && !slot.removed {
			all[slot.cfg.TMGI] = owed
		}
	}
	for tmgi, owed := range g.unpaid.debts {
		all[tmgi] = maps.Clone(owed)
	}
	return all
}

// owe gives restored debts to their bearer, or keeps them until it is back.
func (g *Gateway) owe(tmgi mbms.TMGI, owed debts) {
	if i := findBearer(g.slots(), tmgi); i >= 0 {
		g.slots()[i].Owe(owed)
	} else {
		g.unpaid.add(tmgi, owed)
	}
}

// oweFor makes a debt of each of a session's stored conversations that passes a test.
func (g *Gateway) oweFor(r *restoration, id string, test func(ConversationRecord) bool) {
	if activity := r.Activity[id]; activity != nil {
		for _, c := range activity.Conversations {
			if test(c) {
				g.owe(c.TMGI, debts{c.Group: r.Sessions[id].Spec.Group})
			}
		}
	}
}

// restoreDebts makes debts of the stored conversations of bearers that are absent.
func (g *Gateway) restoreDebts(r *restoration) {
	for id := range r.Sessions {
		g.oweFor(r, id, func(c ConversationRecord) bool { return findBearer(g.slots(), c.TMGI) < 0 })
	}
}
