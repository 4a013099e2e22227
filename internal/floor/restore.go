package floor

import "mbmsgw/internal/wire"

// This file restores a machine from a Snapshot. A participant that loses its grant or
// its queued request is told at once. The snapshot may be slightly out of date, and
// messages were missed during the restart, so the floor's state is also sent again after
// T7, and confirm.go finds out who is really queued.

// numbersSinceSnapshot is added to the saved sequence number. It exceeds the number of
// Floor Idle and Floor Taken messages that can have been sent since a snapshot.
// Receivers would discard a message with a lower number than they have seen.
const numbersSinceSnapshot = 1000

// eachSaved calls f for each saved request that is well formed, and whose member is
// still in the call.
func (c *call) eachSaved(saved []SavedRequest, f func(from *Member, m *wire.Message, rank rank, overriding bool)) {
	for _, r := range saved {
		var m wire.Message
		if from := c.member(r.Reference); from != nil && len(r.Message) <= maxRequest && m.Parse(r.Message) == nil && r.Urgency <= Emergency {
			f(from, &m, rank{r.Urgency, r.Priority}, r.Overriding)
		}
	}
}

// restoreQueue restores the sequence number and the queue. It denies the requests that
// it cannot keep, and calls denied for each of them.
func (c *call) restoreQueue(s Snapshot, fresh bool, denied func(*Member, *wire.Message)) {
	c.sequence = s.Sequence + numbersSinceSnapshot
	c.changes++
	c.eachSaved(s.Queue, func(from *Member, m *wire.Message, rank rank, _ bool) {
		switch {
		case !fresh:
			c.denyUnasked(from, m, wire.DenyOther)
		case c.queue.full():
			c.denyUnasked(from, m, wire.DenyQueueFull)
		default:
			c.queue.insert(len(c.queue), from, m, rank).unconfirmed = queueing(from, m)
			from.asking = true
			return
		}
		denied(from, m)
	})
}

func (s Snapshot) busy() bool { return len(s.Talkers)+len(s.Queue) > 0 }

// Restore implements Machine. Each talker's timers begin afresh.
func (s *Server) Restore(snapshot Snapshot, fresh bool) {
	s.restoreQueue(snapshot, fresh, func(*Member, *wire.Message) {})
	s.eachSaved(snapshot.Talkers, func(from *Member, m *wire.Message, rank rank, overriding bool) {
		overriding = overriding && len(s.talkers) == 1
		switch {
		case !fresh && !s.Ambient: // in ambient listening, nobody would ask again
			s.dismiss(from, m, wire.RevokeNoPermission)
		case overriding || len(s.talkers) < s.MaxTalkers && s.overriding() == nil:
			s.admit(from, m, rank, overriding).unconfirmed = true
		default:
			s.dismiss(from, m, wire.RevokePreempted)
		}
	})
	if !fresh && snapshot.busy() && len(s.talkers) == 0 {
		s.restate()
	}
	if len(s.queue) > 0 {
		s.advance()
	}
	s.doubtMembers()
	s.confirming.Start(s.T7)
	s.restating.Start(s.T7)
}

// Restore implements Machine.
func (n *NonControlling) Restore(snapshot Snapshot, fresh bool) {
	for _, m := range n.members {
		m.asking = true // its request may have been passed on after the snapshot
	}
	// Requests are released before grants, or the floor would pass to one of the
	// requests.
	n.restoreQueue(snapshot, fresh, n.release)
	for _, r := range snapshot.Queue {
		if m := n.member(r.Reference); m != nil && len(r.Message) == 0 {
			m.unlisted = true
			if !fresh {
				n.dropUnlisted(m)
			}
		}
	}
	n.eachSaved(snapshot.Talkers, func(from *Member, m *wire.Message, rank rank, overriding bool) {
		if !fresh || n.talkers.full() {
			n.dismiss(from, m, wire.RevokeNoPermission)
			n.release(from, m)
			return
		}
		t := n.talkers.insert(len(n.talkers), from, m, rank)
		t.overriding, t.unconfirmed, from.permitted = overriding, true, true
		n.begin(t)
	})
	n.doubtMembers()
	for _, r := range n.queue {
		if r.unconfirmed {
			n.askPosition(r.from, &r.message)
		}
	}
	if !fresh && snapshot.busy() {
		n.enquire()
	}
	n.restating.Start(n.T7)
}
