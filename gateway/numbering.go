package gateway

import (
	"cmp"
	"maps"
	"time"

	"mbmsgw/internal/uri"
)

// When a session is deleted and created again, its new floor control has the same SSRC and
// address as the old. A participating function below would take lower message sequence
// numbers for stragglers (clause 10.2.3.2), so the new one counts on from the old.

// numberingMemory is how long a group's last number is kept, at least.
const numberingMemory = time.Minute

type formerNumbering struct {
	sequence uint16
	ended    time.Time
}

// rememberNumbering is called with g.mu held.
func (g *Gateway) rememberNumbering(s *session, lastSequence uint16) {
	if lastSequence != 0 && len(g.numbering) < g.config().Limits.Sessions {
		g.numbering[uri.Key(cmp.Or(s.spec.Group, s.id))] = formerNumbering{lastSequence, time.Now()}
	}
}

// lastSequence returns 0 if the group has had no floor control of late.
func (g *Gateway) lastSequence(id, group string) (sequence uint16) {
	g.withDirectory(func() { sequence = g.numbering[uri.Key(cmp.Or(group, id))].sequence })
	return sequence
}

func (g *Gateway) forgetOldNumbering() {
	g.withDirectory(func() {
		maps.DeleteFunc(g.numbering, func(_ string, former formerNumbering) bool { return time.Since(former.ended) >= numberingMemory })
	})
}
