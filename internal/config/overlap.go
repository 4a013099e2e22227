package config

import (
	"mbmsgw/internal/config/strict"
	"mbmsgw/mbms"
)

// checkBearersApart refuses bearers that share a name, or on which a client
// could take one stream for another. items are the bearers as written.
func checkBearersApart(items []strict.Value, bearers []mbms.BearerConfig) {
	for i, b := range bearers {
		for j, other := range bearers {
			theirs := other.Subchannels
			line := items[j].Get("subchannels").Line()
			if gp := b.GeneralPurpose; theirs.Groups.Contains(gp.Addr()) && usesPort(theirs, gp.Port()) {
				items[i].Get("general_purpose").Failf("%s is also one of the subchannels %s on line %d: use another group or port", gp, theirs.Groups, line)
			}
			if j >= i {
				continue
			}
			if b.TMGI.IsValid() && b.TMGI == other.TMGI {
				items[i].Get("tmgi").Failf("%s is also the bearer on line %d: give each its own TMGI", b.TMGI, items[j].Line())
			}
			ours := b.Subchannels
			for _, port := range []uint16{ours.MediaPort, ours.FloorPort} {
				if ours.Groups.Overlaps(theirs.Groups) && usesPort(theirs, port) {
					items[i].Get("subchannels").Get("groups").Failf("%s overlaps %s on line %d, and both use port %d: use other groups or ports", ours.Groups, theirs.Groups, line, port)
				}
			}
		}
	}
}

func usesPort(r mbms.SubchannelRange, port uint16) bool {
	return port != 0 && (port == r.MediaPort || port == r.FloorPort)
}
