package floor

import (
	"slices"

	"mbmsgw/internal/wire"
)

// This file keeps the grants and requests that the controlling function holds for our
// members consistent with what those members believe. The passive queue is our copy of
// their requests (clause 6.5.4.2). Its size is bounded, so a request may be missing from
// it. The member of such a request is marked as unlisted.

// list adds a request to the passive queue, or marks its member as unlisted if the queue
// is full.
func (n *NonControlling) list(from *Member, m *wire.Message) {
	from.endDoubt()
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

// unlist records that a request has ended. If the request came from a client behind the
// member, the member may still have other unlisted requests.
func (n *NonControlling) unlist(from *Member, path wire.TrackInfo) {
	n.queue.removeFunc(func(r *request) bool { return r.isAt(from, path) })
	from.unlisted = from.unlisted && path.Len() > 0
	from.endDoubt()
}

// emptyQueue empties the passive queue after a Floor Idle (clause 6.5.4.8 step 3). A
// request may have crossed the Floor Idle on the network and still be queued upstream,
// so its member becomes unlisted.
func (n *NonControlling) emptyQueue() {
	for _, r := range n.queue {
		r.from.unlisted = true
	}
	n.queue = n.queue[:0]
}

// crossesQueue reports whether a message is a Floor Idle that the controlling function
// sent before it received the requests of RequestAgain. Forwarding that message would
// make the clients leave the queue (clause 6.2.4.9.8), just as one of them is granted
// the floor.
func (n *NonControlling) crossesQueue(m *wire.Message) bool {
	return m.Kind == wire.FloorIdle && n.wheel.Now().Sub(n.resentAt) < n.T7 && n.resending()
}

// resending reports whether a request of RequestAgain has yet to be answered.
func (n *NonControlling) resending() bool {
	return slices.ContainsFunc(n.queue, func(r *request) bool { return r.resent })
}

// dropUnlisted denies a member's unlisted request, and releases the request upstream. If
// the member is itself a non-controlling function, a Floor Deny without Track Info makes
// it send its own passive queue again.
func (n *NonControlling) dropUnlisted(m *Member) {
	if n.denyUnlisted(m) && !n.Talks(m) && !m.NonControlling {
		n.releaseMember(m)
	}
}

// denyUnlisted denies a request that a member may have outside the queue, and reports
// whether it did.
func (c *call) denyUnlisted(m *Member) bool {
	switch {
	case m.unlisted && m.NonControlling:
		c.deny(m, nil, wire.DenyQueueFull)
	case m.unlisted:
		c.denyUnasked(m, nil, wire.DenyQueueFull)
	case m.inDoubt:
		c.denyUnasked(m, nil, wire.DenyOther)
	default:
		return false
	}
	m.unlisted, m.inDoubt = false, false
	return true
}

// release sends Floor Release in the name of the participant that made a request.
func (n *NonControlling) release(from *Member, request *wire.Message) {
	n.upstream.Send(n.pushReference(wire.Build(n.scratch[:0], wire.FloorRelease, request.SSRC), from, request).Bytes())
}

// releaseMember sends Floor Release for a member whose request we have not kept.
func (n *NonControlling) releaseMember(m *Member) {
	n.release(m, n.synthesize(m.ssrc, wire.TrackInfo{}))
}

// releaseStray sends Floor Release if m shows that the controlling function holds a
// grant or a queued request for a member that has left. A Floor Release is never
// answered with such a message, so there is no loop.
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
			n.denyFormerTalker(r)
			n.release(r.from, &r.message)
		}
	}
}

// refuseReceiveOnly ends any grant or request of a participant on a receive-only member.
// The controlling function does not know that the member is receive-only. held says that
// the controlling function may hold the request.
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

// synthesize returns a Floor Request to use in place of a request that we have not kept.
// The result is valid until the next call.
func (n *NonControlling) synthesize(ssrc uint32, path wire.TrackInfo) *wire.Message {
	b := wire.Build(n.syntheticBuffer[:0], wire.FloorRequest, ssrc)
	if path.Len() > 0 {
		b = b.TrackInfo(path)
	}
	_ = n.synthetic.Parse(b.Bytes()) // a message that was just built is well formed
	return &n.synthetic
}
