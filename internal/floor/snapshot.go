package floor

import (
	"bytes"

	"mbmsgw/internal/wire"
)

// A Snapshot is what a machine needs to carry on after a restart.
type Snapshot struct {
	Sequence       uint16
	Talkers, Queue []SavedRequest
}

// A SavedRequest is a request, and the temporary identifier of its member.
type SavedRequest struct {
	Reference  uint32
	Message    []byte
	Priority   uint8
	Urgency    Urgency
	Overriding bool
}

// numbersSinceSnapshot is more Floor Idle and Floor Taken messages than can have
// been sent since a snapshot. A lower number would be discarded downstream.
const numbersSinceSnapshot = 1000

// SetReference gives a member that has just joined the identifier that it had before.
func (m *Member) SetReference(reference uint32) { m.reference = reference }

// Changes implements Machine.
func (c *call) Changes() uint64 { return c.changes }

func (r *request) saved() SavedRequest {
	return SavedRequest{r.from.reference, bytes.Clone(r.message.Bytes()), r.priority, r.urgency, r.overriding}
}

func (l list) saved() (saved []SavedRequest) {
	for _, r := range l {
		saved = append(saved, r.saved())
	}
	return saved
}

// each calls f for the saved requests that are sound, and whose members are still there.
func (c *call) each(saved []SavedRequest, f func(from *Member, m *wire.Message, rank rank, overriding bool)) {
	for _, r := range saved {
		var m wire.Message
		if from := c.member(r.Reference); from != nil && len(r.Message) <= maxRequest && m.Parse(r.Message) == nil && r.Urgency <= Emergency {
			f(from, &m, rank{r.Urgency, r.Priority}, r.Overriding)
		}
	}
}

func (c *call) restore(s Snapshot, fresh bool) {
	if c.sequence = s.Sequence + numbersSinceSnapshot; !fresh {
		return
	}
	c.each(s.Queue, func(from *Member, m *wire.Message, rank rank, _ bool) {
		if !c.queue.full() {
			c.queue.insert(len(c.queue), from, m, rank)
			from.asking = true
		}
	})
}

// Snapshot implements Machine.
func (s *Server) Snapshot() Snapshot {
	snapshot := Snapshot{Sequence: s.sequence, Queue: s.queue.saved()}
	for _, t := range s.talkers {
		snapshot.Talkers = append(snapshot.Talkers, t.saved())
	}
	return snapshot
}

// Restore implements Machine. Each talker's timers begin afresh.
func (s *Server) Restore(snapshot Snapshot, fresh bool) {
	if s.restore(snapshot, fresh); !fresh {
		return
	}
	s.each(snapshot.Talkers, func(from *Member, m *wire.Message, rank rank, overriding bool) {
		if overriding = overriding && len(s.talkers) == 1; overriding || len(s.talkers) < s.MaxTalkers && s.overriding() == nil {
			s.admit(from, m, rank, overriding)
		}
	})
	if len(s.queue) > 0 {
		s.advance()
	}
}

// Snapshot implements Machine.
func (n *NonControlling) Snapshot() Snapshot {
	return Snapshot{n.sequence, n.talkers.saved(), n.queue.saved()}
}

// Restore implements Machine.
func (n *NonControlling) Restore(snapshot Snapshot, fresh bool) {
	if n.restore(snapshot, fresh); !fresh {
		return
	}
	n.each(snapshot.Talkers, func(from *Member, m *wire.Message, rank rank, overriding bool) {
		if !n.talkers.full() {
			n.talkers.insert(len(n.talkers), from, m, rank).overriding = overriding
			n.begin(n.talkers[len(n.talkers)-1])
			from.permitted = true
		}
	})
}
