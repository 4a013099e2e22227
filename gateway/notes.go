package gateway

import (
	"encoding/json"
	"strings"
)

// Keep stores a front end's own record beside the gateway's state, or deletes it if
// the value is nil. It is saved along with the next change, or within a second.
func (g *Gateway) Keep(key string, value json.RawMessage) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.setNote(key, value)
}

func (g *Gateway) setNote(key string, value json.RawMessage) {
	before := len(g.notes)
	if g.notes[key] = value; value == nil {
		delete(g.notes, key)
	}
	if strings.HasPrefix(key, musikNote) {
		g.musikUsers += len(g.notes) - before
	}
	g.touch(func(u State) { u.Notes[key] = nil })
}

// Kept returns the records whose keys have a prefix, by the rest of their keys.
func (g *Gateway) Kept(prefix string) map[string]json.RawMessage {
	g.mu.Lock()
	defer g.mu.Unlock()
	kept := map[string]json.RawMessage{}
	for key, value := range g.notes {
		if rest, ok := strings.CutPrefix(key, prefix); ok {
			kept[rest] = value
		}
	}
	return kept
}

// Flush waits a moment for all changes so far to be stored.
func (g *Gateway) Flush() { _ = g.savedIfPossible(nil) }
