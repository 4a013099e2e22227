package wire

import "unsafe"

// Clients that are built on the MCOP SDK read the floor control of Release 13, with faults of their
// own. They refuse a message that has a later field, and a Floor Deny or Floor Revoke that has a
// Floor Indicator. They crash on a Floor Deny whose reject phrase is missing, and take some small
// letters at its start for field IDs.

var mcopFields = setOf(FieldPriority, FieldDuration, FieldRejectCause, FieldQueueInfo, FieldGrantedParty, FieldPermission, FieldUserID,
	FieldQueueSize, FieldSequence, FieldQueuedUserID, FieldSource, FieldTrackInfo, FieldMessageType, FieldIndicator, FieldAudioSSRC)

// DenyPhrase is a reject phrase that every client can read.
const DenyPhrase = "Floor denied"

// KnownToMCOP reports whether MCOP clients have this kind of floor control message.
func (k Kind) KnownToMCOP() bool {
	return k.IsFloorControl() && k != FloorRevokeRequest && k != UnicastMediaFlowControl && k != QueuedFloorRequests && k != FloorReleaseMultiTalker
}

// SuitsMCOP reports whether MCOP clients can read a floor control message as it is.
func (m *Message) SuitsMCOP() bool {
	_, phrase, _ := m.RejectCause()
	switch {
	case !m.Kind.KnownToMCOP(), m.seen&^mcopFields != 0, m.Indicator().Has(MultiTalker):
		return false
	case m.Kind == FloorDeny && !beginsWithCapital(phrase):
		return false
	}
	return m.Kind != FloorDeny && m.Kind != FloorRevoke || !m.seen.has(FieldIndicator)
}

func beginsWithCapital(text []byte) bool { return len(text) > 0 && 'A' <= text[0] && text[0] <= 'Z' }

// AppendForMCOP appends the form of a floor control message that MCOP clients can read. It returns
// nil for a kind that they do not know. Of several talkers, a Floor Taken then names the latest.
func (m *Message) AppendForMCOP(dst []byte) []byte {
	if !m.Kind.KnownToMCOP() {
		return nil
	}
	b, copied := Build(dst, m.Kind, m.SSRC).WantAck(m.Ack), mcopFields&^setOf(FieldIndicator)
	if cause, phrase, hasCause := m.RejectCause(); m.Kind == FloorDeny && !beginsWithCapital(phrase) {
		if !hasCause {
			cause = DenyOther
		}
		b, copied = b.RejectCause(cause, DenyPhrase), copied&^setOf(FieldRejectCause)
	}
	b = b.copy(m, copied)
	if users, _ := m.GrantedUsers(); users.Len() > 0 && !m.Has(FieldGrantedParty) {
		var latest []byte
		for user := range users.All() {
			latest = user
		}
		b = b.uri(FieldGrantedParty, unsafe.String(unsafe.SliceData(latest), len(latest)))
	}
	if ssrcs, _ := m.SSRCs(); ssrcs.Len() > 0 && !m.Has(FieldAudioSSRC) {
		b = b.AudioSSRC(ssrcs.At(ssrcs.Len() - 1))
	}
	if indicator := m.Indicator() &^ MultiTalker; indicator != 0 && m.Kind != FloorDeny && m.Kind != FloorRevoke {
		b = b.Indicator(indicator)
	}
	return b.Bytes()
}
