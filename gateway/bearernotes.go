package gateway

import (
	"bytes"
	"encoding/json"
	"net/netip"
	"strings"

	"mbmsgw/mbms"
)

// This file stores, among the notes, what a successor must know of the bearers' clients.

// The prefixes of the notes' keys, which end in a TMGI.
const bearerNote, unmapNote = "bearer/", "unmap/"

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

// noteOwedUnmaps stores the groups that have yet to be told to leave a subchannel.
func (g *Gateway) noteOwedUnmaps() {
	for _, slot := range g.slots() {
		var note json.RawMessage
		if owed := slot.OwedUnmaps(); owed != nil && !slot.removed {
			note, _ = json.Marshal(owed) // it has nothing that could fail
		}
		if key := unmapNote + slot.cfg.TMGI.String(); !bytes.Equal(g.notes[key], note) {
			g.setNote(key, note)
		}
	}
}

// restoreOwedUnmaps gives them back to their bearers, and forgets those of bearers that have gone.
func (g *Gateway) restoreOwedUnmaps() {
	for key, note := range g.notes {
		name, isOwed := strings.CutPrefix(key, unmapNote)
		if !isOwed {
			continue
		}
		var owed map[netip.Addr]string
		tmgi, _ := mbms.ParseTMGI(name)
		if i, err := g.findBearer(tmgi, "", ErrNotFound); err == nil && json.Unmarshal(note, &owed) == nil {
			g.slots()[i].Owe(owed)
		} else {
			g.setNote(key, nil)
		}
	}
}
