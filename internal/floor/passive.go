package floor

import (
	"slices"

	"mbmsgw/internal/wire"
)

// This file keeps what the controlling function holds for our members in step with
// what they believe. The passive queue is a copy of their requests (clause 6.5.4.2),
// but it is bounded, so a request may be missing from it: its member is then unlisted.

// list puts a request in the passive queue, if there is room.
func (n *NonControlling) list(from *Member, m *wire.Message) {
	switch at := n.queue.find(from, m); {
	case at >= 0:
		n.queue[at].set(from, m, n.rankOf(from, m))
	case n.queue.full():
		from.unlisted = true
	default:
		n.queue.insert(len(n.queue), from, m, n.rankOf(from, m))
		from.unlisted = from.unlisted && m.HasTrackInfo()
	}
}

// unlist notes that a request is over. If it was made behind the member, the member
// may still have others that are unlisted.
func (n *NonControlling) unlist(from *Member, path wire.TrackInfo) {
	n.queue.removeFunc(func(r *request) bool { return r.isAt(from, path) })
	from.unlisted = from.unlisted && path.Len() > 0
}

// emptyQueue is step 3 of clause 6.5.4.8. A request may have crossed the Floor Idle,
// and yet be queued.
func (n *NonControlling) emptyQueue() {
	for _, r := range n.queue {
		r.from.unlisted = true
	}
	n.queue = n.queue[:0]
}

// crossesQueue reports whether a message is a Floor Idle that was sent before the
// controlling function had the requests of RequestAgain. It would make their clients
// leave the queue (clause 6.2.4.9.8), just as one of them is granted the floor.
func (n *NonControlling) crossesQueue(m *wire.Message) bool {
	return m.Kind == wire.FloorIdle && n.wheel.Now().Sub(n.resentAt) < n.T7 && n.resending()
}

// resending reports whether a request of RequestAgain has yet to be answered.
func (n *NonControlling) resending() bool {
	return slices.ContainsFunc(n.queue, func(r *request) bool { return r.resent })
}

// dropUnlisted denies a member's unlisted request, and releases it. For a
// non-controlling function below, the Floor Deny has no Track Info, and makes it
// pass on its own passive queue again.
func (n *NonControlling) dropUnlisted(m *Member) {
	if !m.unlisted {
		return
	}
	m.unlisted = false
	n.deny(m, nil, wire.DenyQueueFull)
	if !n.Talks(m) && !m.NonControlling {
		n.releaseMember(m)
	}
}

// release sends Floor Release in the name of the participant that made a request.
func (n *NonControlling) release(from *Member, request *wire.Message) {
	n.upstream.Send(n.push(wire.Build(n.scratch[:0], wire.FloorRelease, request.SSRC), from, request).Bytes())
}

// releaseMember sends Floor Release for a member whose request is not at hand.
func (n *NonControlling) releaseMember(m *Member) {
	n.release(m, n.makeUp(m.ssrc, wire.TrackInfo{}))
}

// releaseStray answers a message which shows that the controlling function holds
// the floor, or a place, for a member that has left. A Floor Release is never
// answered with one of these, so there is no loop.
func (n *NonControlling) releaseStray(m *wire.Message) {
	if m.Kind != wire.FloorGranted && m.Kind != wire.FloorRevoke && !saysQueued(m) {
		return
	}
	ssrc, ok := m.AudioSSRC()
	if !ok {
		ssrc = n.ssrc
	}
	n.upstream.Send(withTrack(wire.Build(n.scratch[:0], wire.FloorRelease, ssrc), m).Bytes())
}

func saysQueued(m *wire.Message) bool {
	info, ok := m.QueueInfo()
	return m.Kind == wire.FloorQueuePositionInfo && ok && info.Position != wire.NotQueued
}

// withdraw revokes our own talkers that pass a test, and releases their grants.
func (n *NonControlling) withdraw(test func(*request) bool) {
	for at := len(n.talkers) - 1; at >= 0; at-- {
		if r := n.talkers[at]; test(r) {
			n.talkers.remove(at)
			n.changes++
			n.dismiss(r.from, &r.message, wire.RevokeNoPermission)
			n.release(r.from, &r.message)
		}
	}
}

// refuseReceiveOnly ends whatever a participant on a receive-only member holds or
// has asked for. The controlling function does not know that it is receive-only.
func (n *NonControlling) refuseReceiveOnly(from *Member, m *wire.Message, held bool) {
	path, _ := m.TrackInfo()
	talks := n.talkers.find(from, m) >= 0
	n.withdraw(func(r *request) bool { return r.from == from })
	if held && !talks {
		n.release(from, m)
	}
	n.deny(from, m, wire.DenyReceiveOnly)
	n.unlist(from, path)
}

// makeUp returns a Floor Request that stands for one that we do not have. It is
// valid until the next is made up.
func (n *NonControlling) makeUp(ssrc uint32, path wire.TrackInfo) *wire.Message {
	b := wire.Build(n.madeUpBuffer[:0], wire.FloorRequest, ssrc)
	if path.Len() > 0 {
		b = b.TrackInfo(path)
	}
	_ = n.madeUp.Parse(b.Bytes()) // we built it
	return &n.madeUp
}
