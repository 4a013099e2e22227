package gateway

import (
	"encoding/json"
	"maps"
	"net/netip"
	"slices"
	"strconv"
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

// restoreDebts works out where clients may be that no restored conversation accounts for: on a
// bearer that is absent, or on their session's home subchannel.
func (g *Gateway) restoreDebts(r *restoration) {
	slots := g.slots()
	formerRanges := make([]netip.Prefix, len(slots))
	for i, slot := range slots {
		if json.Unmarshal(r.Notes[rangeRecord+slot.cfg.TMGI.String()], &formerRanges[i]) != nil {
			formerRanges[i] = slot.cfg.Subchannels.Groups
		}
	}
	for id, record := range r.Sessions {
		g.oweFor(r, id, func(c ConversationRecord) bool { return findBearer(slots, c.TMGI) < 0 })
		home, stored := g.storedHome(id)
		g.nextHome = max(g.nextHome, home+1)
		if !stored || record.Spec.Group == "" {
			continue
		}
		for i, slot := range slots {
			resumes := func(c ConversationRecord) bool { return c.TMGI == slot.cfg.TMGI && r.belief.Continues(c) }
			if activity := r.Activity[id]; activity == nil || !slices.ContainsFunc(activity.Conversations, resumes) {
				slot.Suspect(record.Spec.Group, home, formerRanges[i])
			}
		}
	}
}

// storedHome is called with g.mu held.
func (g *Gateway) storedHome(id string) (home uint32, stored bool) {
	number, err := strconv.ParseUint(string(g.records[homeRecord+id]), 10, 32)
	return uint32(number), err == nil
}

// homeOf returns the number of a session's home subchannel: the one on which its conversations
// may be mapped before they are saved. New sessions take the subchannels in turn.
func (g *Gateway) homeOf(id string) uint32 {
	g.mu.Lock()
	defer g.mu.Unlock()
	home, stored := g.storedHome(id)
	if !stored && g.journal != nil {
		home = g.nextHome
		g.nextHome++
		g.putRecord(homeRecord+id, strconv.AppendUint(nil, uint64(home), 10))
	}
	return home
}

// forgetHome is called with g.mu held.
func (g *Gateway) forgetHome(id string) { g.putRecord(homeRecord+id, nil) }
