package gateway

import (
	"encoding/json"
	"strings"
)

// State.Notes holds small records: those that front ends give to Keep, and some of the
// gateway's own. These are the prefixes of the keys of the gateway's own.
const (
	musikRecord    = "musik/"    // and a user: the ids of the MuSiKs that the user holds
	bearerRecord   = "bearer/"   // and a TMGI: the endpoints by which clients know the bearer
	rangeRecord    = "range/"    // and a TMGI: the latest ranges of the bearer's subchannels
	strayRecord    = "stray/"    // and the number of a home subchannel: the group of a deleted session whose clients may be there
	homeRecord     = "home/"     // and a session's id: the number of its home subchannel
	unmapRecord    = "unmap/"    // and a TMGI: the Unmap Group To Bearer messages that its interface has lost
	outdatedRecord = "outdated/" // and a session's id, a space and a leg's id: the session's Activity is wrong about the leg
)

// Keep stores a front end's own record beside the gateway's state, or deletes it if
// the value is nil. It is saved along with the next change, or within a second.
func (g *Gateway) Keep(key string, value json.RawMessage) {
	g.withDirectory(func() { g.putRecord(key, value) })
}

// Kept returns the records whose keys have a prefix, by the rest of their keys.
func (g *Gateway) Kept(prefix string) map[string]json.RawMessage {
	g.mu.Lock()
	defer g.mu.Unlock()
	kept := map[string]json.RawMessage{}
	for key, value := range g.records {
		if rest, ok := strings.CutPrefix(key, prefix); ok {
			kept[rest] = value
		}
	}
	return kept
}

// putRecord is called with g.mu held.
func (g *Gateway) putRecord(key string, value json.RawMessage) {
	g.enterRecord(key, value)
	g.journal.note(func(changes State) { changes.Notes[key] = value })
}

// enterRecord is putRecord for a record that is in the store already.
func (g *Gateway) enterRecord(key string, value json.RawMessage) {
	if value == nil {
		delete(g.records, key)
	} else {
		g.records[key] = value
	}
	if user, isMuSiK := strings.CutPrefix(key, musikRecord); isMuSiK && value == nil {
		g.musikUsers.Delete(user)
	} else if isMuSiK {
		g.musikUsers.Set(user, struct{}{})
	}
}
