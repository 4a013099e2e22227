package floor

import (
	"cmp"
	"slices"

	"mbmsgw/internal/uri"
	"mbmsgw/internal/wire"
)

// This file holds what a non-controlling function remembers about who is talking. It
// tells that to members that join later or have missed it.

// A storedMessage is a copy of a Floor Idle or Floor Taken, without its sequence number.
// Its Kind is Unknown while it is empty. It must not be copied, because Message points
// into buffer.
type storedMessage struct {
	wire.Message
	buffer [maxMessage]byte
}

func (k *storedMessage) store(packet []byte) {
	_ = k.Parse(k.buffer[:copy(k.buffer[:], packet)]) // the only error is the missing sequence number
}

// isTaken reports whether a message is a Floor Taken with any of these bits.
func isTaken(m *wire.Message, bits wire.Indicator) bool {
	return m.Kind == wire.FloorTaken && m.Indicator().Has(bits)
}

// addsTalker reports whether a message is a Floor Taken that names only one of several
// talkers. A non-controlling function upstream sends such messages (clause 6.5.4.6).
func addsTalker(m *wire.Message) bool {
	return isTaken(m, wire.MultiTalker) && !m.Has(wire.FieldGrantedUsers) && !m.Has(wire.FieldSSRCs)
}

// dual reports whether one talker overrides another.
func (n *NonControlling) dual() bool { return isTaken(&n.state.Message, wire.DualFloor) }

// remember stores a message as the floor's state. When dual floor begins, the previous
// state is kept too, because it names the overridden talker.
func (n *NonControlling) remember(b wire.Builder) {
	if !n.dual() {
		n.overridden.Kind = wire.Unknown
		if n.state.Kind == wire.FloorTaken {
			n.overridden.store(n.state.Bytes())
		}
	}
	n.state.store(b.Bytes())
}

// rememberState updates the floor's state from a Floor Idle or Floor Taken that is
// addressed to all members. Under dual floor, one talker remains after a Floor Idle
// (clauses 6.3.4.3.2 and 6.3.6.3.6).
func (n *NonControlling) rememberState(m *wire.Message) {
	if party, named := m.GrantedParty(); addsTalker(m) {
		alias, _ := m.FunctionalAlias()
		if ssrc, ok := m.AudioSSRC(); (named || ok) && n.addTalker(view(party), view(alias), ssrc, m.Indicator()) {
			return
		}
	}
	switch overridingEnded := m.Indicator().Has(wire.DualFloor); {
	case m.Kind == wire.FloorIdle && overridingEnded && !n.dual() && n.state.Kind == wire.FloorTaken:
	case m.Kind == wire.FloorTaken || !n.dual():
		n.remember(n.build(m.Kind).Copy(m, wire.FieldSequence, wire.FieldTrackInfo))
	case !overridingEnded:
		n.remember(withIndicator(n.build(wire.FloorTaken).Copy(&n.state.Message, wire.FieldIndicator), n.state.Indicator()&^wire.DualFloor))
	case n.overridden.Kind == wire.FloorTaken:
		n.state.store(n.overridden.Bytes())
	default: // we have never been told who was overridden
		n.remember(withIndicator(n.build(wire.FloorTaken), m.Indicator()&^wire.DualFloor))
	}
}

// rememberGrant adds one of our own talkers to the floor's state.
func (n *NonControlling) rememberGrant(t *request, indicator wire.Indicator) {
	if user, alias := t.shown(); !indicator.Has(wire.MultiTalker) || !n.addTalker(user, alias, t.audio, indicator) {
		n.remember(n.taken(t, indicator))
	}
}

// addTalker adds a talker to the list in the floor's state. If the state names no talker
// yet, it does nothing and reports false.
func (n *NonControlling) addTalker(user, alias string, ssrc uint32, indicator wire.Indicator) bool {
	var talkers roster
	talkers.read(&n.state.Message)
	if talkers.n == 0 {
		return false
	}
	if talkers.find(user, ssrc) < 0 {
		talkers.add(user, alias, ssrc)
		n.remember(talkers.write(n.build(wire.FloorTaken).Indicator(indicator).Permission(n.mayRequest(indicator))))
	}
	return true
}

// taken builds the Floor Taken of clause 6.5.4.6, without its sequence number.
func (n *NonControlling) taken(t *request, indicator wire.Indicator) wire.Builder {
	return withTalker(withIndicator(n.build(wire.FloorTaken), indicator), t).Permission(n.mayRequest(indicator))
}

func (n *NonControlling) mayRequest(indicator wire.Indicator) bool {
	return !n.Broadcast && !indicator.Has(wire.BroadcastCall)
}

// released handles Floor Release Multi Talker. If the message names one of our own
// talkers, that talker's media stops, but its member stays in the state 'P: has
// permission' (clause 6.5.5.4.9).
func (n *NonControlling) released(m *wire.Message) {
	var talkers roster
	talkers.read(&n.state.Message)
	ssrc, _ := m.AudioSSRC()
	user, _ := m.UserID()
	listed := talkers.find(view(user), ssrc)
	n.talkers.remove(n.namedBy(m, talkers.count(ssrc), listed >= 0))
	if listed < 0 {
		return
	}
	indicator := n.state.Indicator()
	talkers.remove(listed)
	if talkers.n == 0 {
		n.remember(withIndicator(n.build(wire.FloorIdle), indicator&^wire.MultiTalker))
		return
	}
	n.remember(talkers.write(n.build(wire.FloorTaken).Indicator(indicator|wire.MultiTalker).CopyOnly(&n.state.Message, wire.FieldPermission)))
}

// namedBy returns the index of our own talker that a Floor Release Multi Talker names,
// or -1. sharing is how many of the call's talkers have the message's SSRC, and listed
// is whether the named user is among the call's talkers.
func (n *NonControlling) namedBy(m *wire.Message, sharing int, listed bool) int {
	ssrc, hasSSRC := m.AudioSSRC()
	user, hasUser := m.UserID()
	bySSRC, byUser := -1, -1
	for i, r := range n.talkers {
		shown, _ := r.shown()
		switch sameSSRC := hasSSRC && r.audio == ssrc; {
		case sameSSRC && uri.Equal(shown, view(user)):
			return i
		case sameSSRC && sharing <= 1 && (!hasUser || shown == "" || listed):
			bySSRC = i // the controlling function may know the talker by another name
		case hasUser && uri.Equal(r.user(), view(user)):
			byUser = i
		}
	}
	if bySSRC >= 0 {
		return bySSRC
	}
	return byUser
}

// Greet implements Machine. A talker is sent its Floor Granted again. It is sent the
// floor's state only if that names other talkers too, because a Floor Taken would
// otherwise end the grant at a non-controlling function downstream (clause 6.5.5.4.6).
func (n *NonControlling) Greet(m *Member) {
	m.muted = false
	if n.restating.Running() { // the stored state may be out of date, so ask for it now
		n.restating.Stop()
		n.enquire()
	}
	for _, t := range n.talkers {
		if t.from == m {
			n.sendGranted(t)
		}
	}
	// To a request that is still on its way, news of another talker would be a refusal.
	if unanswered := m.awaitsState && m.asking && !n.Talks(m); n.needsState(m) && !unanswered {
		n.tellState(m, nil)
	}
}

// needsState reports whether the floor's state tells a member more than its own grant does.
func (n *NonControlling) needsState(m *Member) bool {
	overrides := slices.ContainsFunc(n.talkers, func(r *request) bool { return r.from == m && r.overriding })
	return !n.Talks(m) || isTaken(&n.state.Message, wire.MultiTalker|wire.DualFloor) && !overrides
}

// sendGranted repeats the Floor Granted of one of our own talkers.
func (n *NonControlling) sendGranted(t *request) {
	indicator := n.indicator() | t.urgency.indicator() | n.state.Indicator()&wire.MultiTalker
	switch {
	case t.overriding:
		indicator |= wire.DualFloor
	case len(n.talkers) > 1 && !slices.ContainsFunc(n.talkers, func(r *request) bool { return r.overriding }):
		indicator |= wire.MultiTalker
	}
	b := n.build(wire.FloorGranted).Duration(cmp.Or(t.duration, seconds(n.T2))).AudioSSRC(t.audio).Priority(t.priority)
	t.from.Link.Send(withIndicator(withTrack(b, &t.message), indicator).Bytes())
}

// tellState sends the floor's state to one member, if the state is known. answered is
// the message that this answers, or nil.
func (n *NonControlling) tellState(to *Member, answered *wire.Message) {
	if n.state.Kind != wire.Unknown {
		n.tell(to, withTrack(n.build(n.state.Kind).Copy(&n.state.Message), answered))
	}
}
