package probe

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"net/netip"
	"slices"

	"mbmsgw/internal/tools/term"
	"mbmsgw/internal/wire"
)

// A Report is what a Probe has heard.
type Report struct {
	Groups        []Group `json:"groups"`
	Announcements int     `json:"announcements"`
	// Unknown counts the packets that were malformed, or arrived on the wrong subchannel.
	Unknown int `json:"unknown"`
	// UnreadKey is the id of a key that seems to protect some of the packets counted in Unknown.
	UnreadKey wire.KeyID `json:"unread_key,omitzero"`
	// NotFollowed counts Map Group To Bearer messages whose subchannel could not be
	// joined, and Reason is the last cause.
	NotFollowed int    `json:"not_followed"`
	Reason      string `json:"reason,omitempty"`
}

// A Group is what has been heard of one group.
type Group struct {
	URI        string         `json:"group"`
	Mapped     bool           `json:"mapped"`
	Subchannel netip.AddrPort `json:"subchannel"`
	Talker     string         `json:"talker,omitempty"`
	Packets    int            `json:"packets"` // RTP, with the duplicates
	// Gaps counts the jumps in sequence numbers, and Missing the skipped packets that never
	// arrived.
	Gaps       int `json:"gaps"`
	Missing    int `json:"missing"`
	Duplicates int `json:"duplicates"`
	Floor      int `json:"floor"`
	Maps       int `json:"maps"`
	Unmaps     int `json:"unmaps"`
}

// Report returns the counts so far.
func (p *Probe) Report() Report {
	p.mu.Lock()
	defer p.mu.Unlock()
	r := p.report
	r.Groups = []Group{}
	for _, uri := range slices.Sorted(maps.Keys(p.groups)) {
		r.Groups = append(r.Groups, p.groups[uri].Group)
	}
	return r
}

// Err returns why the report cannot be relied on, or nil.
func (r Report) Err() error {
	switch {
	case r.NotFollowed > 0:
		return fmt.Errorf("%d mappings were not followed: %s", r.NotFollowed, r.Reason)
	case r.UnreadKey != 0:
		return fmt.Errorf("some packets could not be read: give the right key %s in --keys", r.UnreadKey)
	case len(r.Groups)+r.Announcements == 0:
		return errors.New("nothing was heard: if somebody talked, see to the link, the gateway's ttl, IGMP snooping and this host's rp_filter")
	}
	return nil
}

// WriteTable writes a row for each group.
func (r Report) WriteTable(w io.Writer) error {
	table := term.NewTable(w, "GROUP", "SUBCHANNEL", "TALKER", "PACKETS", "GAPS", "MISSING", "DUPLICATES", "FLOOR", "MAPS", "UNMAPS")
	for _, g := range r.Groups {
		where := "unmapped"
		if g.Mapped {
			where = g.Subchannel.String()
		}
		table.Row(g.URI, where, g.Talker, g.Packets, g.Gaps, g.Missing, g.Duplicates, g.Floor, g.Maps, g.Unmaps)
	}
	if err := table.Flush(); err != nil || r.Announcements+r.Unknown == 0 {
		return err
	}
	_, err := fmt.Fprintf(w, "Also %d announcements, and %d packets that were not understood.\n", r.Announcements, r.Unknown)
	return err
}
