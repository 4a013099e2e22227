package floor

import "bytes"

// A Snapshot is what a machine needs to carry on after a restart. The json tags, here
// and in SavedRequest, are the stored format.
type Snapshot struct {
	Sequence uint16         `json:"Sequence"`
	Talkers  []SavedRequest `json:"Talkers"`
	Queue    []SavedRequest `json:"Queue"`
}

// A SavedRequest is a request, and the temporary identifier of its member.
type SavedRequest struct {
	Reference  uint32  `json:"Reference"`
	Message    []byte  `json:"Message"`
	Priority   uint8   `json:"Priority"`
	Urgency    Urgency `json:"Urgency"`
	Overriding bool    `json:"Overriding"`
}

// SetReference gives a member that has just joined the temporary identifier that it had
// before a restart. Call it before Restore.
func (m *Member) SetReference(reference uint32) { m.reference = reference }

// Changes implements Machine.
func (c *call) Changes() uint64 { return c.changes }

// ContinueFrom implements Machine.
func (c *call) ContinueFrom(sequence uint16) {
	c.sequence = sequence
	c.changes++
}

func (r *request) saved() SavedRequest {
	return SavedRequest{r.from.reference, bytes.Clone(r.message.Bytes()), r.priority, r.urgency, r.overriding}
}

func (l list) saved() (saved []SavedRequest) {
	for _, r := range l {
		saved = append(saved, r.saved())
	}
	return saved
}

// Snapshot implements Machine.
func (s *Server) Snapshot() Snapshot {
	snapshot := Snapshot{Sequence: s.sequence, Queue: s.queue.saved()}
	for _, t := range s.talkers {
		snapshot.Talkers = append(snapshot.Talkers, t.saved())
	}
	return snapshot
}

// Snapshot implements Machine. A member that may have a request which the passive
// queue does not hold is saved in the queue, without a message.
func (n *NonControlling) Snapshot() Snapshot {
	snapshot := Snapshot{n.sequence, n.talkers.saved(), n.queue.saved()}
	for _, m := range n.members {
		if m.unlisted {
			snapshot.Queue = append(snapshot.Queue, SavedRequest{Reference: m.reference})
		}
	}
	return snapshot
}
