package gateway

import (
	"bytes"
	"encoding/json"
	"net/netip"
	"strings"

	"mbmsgw/mbms"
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

const bearerNote = "bearer/"

// endpointsOfBearer is what a client's listening reports are about, as it is stored.
type endpointsOfBearer struct {
	GeneralPurpose netip.AddrPort `json:"general_purpose"`
	Profile        mbms.Profile   `json:"profile"`
	MediaPort      uint16         `json:"media_port"`
	FloorPort      uint16         `json:"floor_port"`
}

// noteBearers stores the endpoints of the Config's bearers, and returns those whose
// stored ones differ: the file has been edited while the gateway was stopped.
func (g *Gateway) noteBearers() (changed map[mbms.TMGI]bool) {
	changed = map[mbms.TMGI]bool{}
	listed := map[string]bool{}
	for _, slot := range g.present(func(s bearerSlot) bool { return !s.added }) {
		b, key := slot.cfg, bearerNote+slot.cfg.TMGI.String()
		note, _ := json.Marshal(endpointsOfBearer{b.GeneralPurpose, b.Profile, b.Subchannels.MediaPort, b.Subchannels.FloorPort}) // it has nothing that could fail
		listed[key] = true
		if before := g.notes[key]; !bytes.Equal(before, note) {
			changed[b.TMGI] = before != nil
			g.setNote(key, note)
		}
	}
	for key := range g.notes {
		if strings.HasPrefix(key, bearerNote) && !listed[key] {
			g.setNote(key, nil)
		}
	}
	return changed
}
