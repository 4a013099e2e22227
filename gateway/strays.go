package gateway

import (
	"encoding/json"
	"maps"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"mbmsgw/mbms"
)

// A conversation may be mapped on its session's home subchannel before it is saved. So after a
// restart, the clients of every restored session may be strays there, on any bearer and in any
// range that the bearer has had. This file keeps the records from which the bearers' pools learn
// of that. All its methods are called with g.mu held, or before the workers start.

const (
	// maxFormerRanges is how many of a bearer's latest ranges of subchannels are remembered.
	maxFormerRanges = 4
	// maxRangeRecords is for how many bearers they are remembered, present or absent.
	maxRangeRecords = 2 * MaxBearers
)

// homes is what the directory knows of home subchannels.
type homes struct {
	next uint32 // the number of the next new session's home subchannel
	// suspects has, by the numbers of their home subchannels, the groups of the sessions from
	// before the last restart.
	suspects map[uint32]string
}

func parseHome(text string) (home uint32, ok bool) {
	number, err := strconv.ParseUint(text, 10, 32)
	return uint32(number), err == nil
}

func formatHome(home uint32) string { return strconv.FormatUint(uint64(home), 10) }

// homeOf returns the number of a session's home subchannel. New sessions take the subchannels
// in turn.
func (g *Gateway) homeOf(id string) uint32 {
	home, stored := parseHome(string(g.records[homeRecord+id]))
	if !stored && g.journal != nil {
		home = g.homes.next
		g.homes.next++
		g.putRecord(homeRecord+id, []byte(formatHome(home)))
	}
	return home
}

// forgetHome is for a session that has gone. If it is a suspect, a record of that remains.
func (g *Gateway) forgetHome(id string) {
	home, stored := parseHome(string(g.records[homeRecord+id]))
	if group := g.homes.suspects[home]; stored && group != "" {
		record, _ := json.Marshal(group) // it has nothing that could fail
		g.putRecord(strayRecord+formatHome(home), record)
	}
	g.putRecord(homeRecord+id, nil)
}

// restoreSuspects finds the suspects, and tells the bearers of them. Of those whose sessions
// have gone, it keeps as many as there may be sessions, the newest first.
func (g *Gateway) restoreSuspects(r *restoration) {
	suspects := map[uint32]string{}
	for key, record := range g.records {
		if number, isStray := strings.CutPrefix(key, strayRecord); isStray {
			var group string
			if home, ok := parseHome(number); ok && json.Unmarshal(record, &group) == nil {
				suspects[home], g.homes.next = group, max(g.homes.next, home+1)
			}
		}
	}
	for _, home := range slices.Sorted(maps.Keys(suspects))[:max(len(suspects)-g.config().Limits.Sessions, 0)] {
		delete(suspects, home)
		g.putRecord(strayRecord+formatHome(home), nil)
	}
	type onBearer struct {
		home uint32
		tmgi mbms.TMGI
	}
	resumed := map[onBearer]bool{}
	for id, record := range r.Sessions {
		home, stored := parseHome(string(g.records[homeRecord+id]))
		if stored {
			suspects[home], g.homes.next = record.Spec.Group, max(g.homes.next, home+1)
		}
		if activity := r.Activity[id]; stored && activity != nil {
			for _, c := range activity.Conversations {
				resumed[onBearer{home, c.TMGI}] = r.belief.Continues(c)
			}
		}
	}
	g.homes.suspects = suspects
	for _, slot := range g.slots() {
		g.suspectOn(slot, func(home uint32) bool { return resumed[onBearer{home, slot.cfg.TMGI}] })
	}
}

// suspectOn tells a bearer that has just appeared of all the suspects but those that are exempt.
func (g *Gateway) suspectOn(slot bearerSlot, exempt func(home uint32) bool) {
	for _, groups := range g.formerRanges(slot.cfg.TMGI) {
		for home, group := range g.homes.suspects {
			if group != "" && !exempt(home) {
				slot.Suspect(group, home, groups)
			}
		}
	}
}

// formerRanges returns the ranges that a bearer has had, the latest last.
func (g *Gateway) formerRanges(tmgi mbms.TMGI) (ranges []netip.Prefix) {
	_ = json.Unmarshal(g.records[rangeRecord+tmgi.String()], &ranges) // A bearer without a record has had none.
	return ranges
}

// recordRanges adds the bearers' present ranges to their records. If there are too many
// records, it deletes those of the absent bearers.
func (g *Gateway) recordRanges() {
	for _, slot := range g.present(func(bearerSlot) bool { return true }) {
		ranges, groups := g.formerRanges(slot.cfg.TMGI), slot.cfg.Subchannels.Groups
		if len(ranges) == 0 || ranges[len(ranges)-1] != groups {
			ranges = append(slices.DeleteFunc(ranges, func(p netip.Prefix) bool { return p == groups }), groups)
			record, _ := json.Marshal(ranges[max(len(ranges)-maxFormerRanges, 0):]) // it has nothing that could fail
			g.putRecord(rangeRecord+slot.cfg.TMGI.String(), record)
		}
	}
	if absent := g.absentRanges(); len(absent) > maxRangeRecords-MaxBearers {
		for _, key := range absent {
			g.putRecord(key, nil)
		}
	}
}

// absentRanges returns the keys of the range records whose bearers are absent.
func (g *Gateway) absentRanges() (keys []string) {
	for key := range g.records {
		if name, isRange := strings.CutPrefix(key, rangeRecord); isRange {
			if tmgi, _ := mbms.ParseTMGI(name); findBearer(g.slots(), tmgi) < 0 {
				keys = append(keys, key)
			}
		}
	}
	return keys
}

// forgetToldStrays deletes the records of the strays that every bearer has told to leave.
func (g *Gateway) forgetToldStrays() {
	if len(g.absentRanges()) > 0 {
		return
	}
	untold := map[string]bool{}
	for _, slot := range g.present(func(bearerSlot) bool { return true }) {
		slot.Suspects(untold)
	}
	for home, group := range g.homes.suspects {
		if key := strayRecord + formatHome(home); !untold[group] && g.records[key] != nil {
			g.putRecord(key, nil)
		}
	}
}
