package wire

func number[T ~uint8 | ~uint16 | ~uint32](m *Message, field Field) (T, bool) {
	f, ok := m.Get(field)
	return T(f.Number()), ok
}

func (m *Message) text(field Field) ([]byte, bool) {
	f, ok := m.Get(field)
	return f.Text(), ok
}

func (m *Message) uris(field Field) (URIList, bool) {
	f, ok := m.Get(field)
	return f.URIs(), ok
}

// Priority returns the Floor Priority; 255 is the highest.
func (m *Message) Priority() (uint8, bool) { return number[uint8](m, FieldPriority) }

// Duration returns the seconds for which the talker may send.
func (m *Message) Duration() (uint16, bool) { return number[uint16](m, FieldDuration) }

// RejectCause returns why the floor was denied or revoked. The phrase may be empty.
func (m *Message) RejectCause() (cause Cause, phrase []byte, ok bool) {
	f, ok := m.Get(FieldRejectCause)
	return Cause(f.Number()), f.Text(), ok
}

// QueueInfo returns the position in the queue, and the priority of the request.
func (m *Message) QueueInfo() (QueueInfo, bool) {
	f, ok := m.Get(FieldQueueInfo)
	position, priority := f.Pair()
	return QueueInfo{position, priority}, ok
}

// GrantedParty returns the talker's MCPTT ID, which privacy may withhold.
func (m *Message) GrantedParty() ([]byte, bool) { return m.text(FieldGrantedParty) }

// Permission returns whether the receiver may request the floor.
func (m *Message) Permission() (may, ok bool) {
	n, ok := number[uint16](m, FieldPermission)
	return n != 0, ok
}

// UserID returns the User ID.
func (m *Message) UserID() ([]byte, bool) { return m.text(FieldUserID) }

// QueueSize returns the number of queued requests.
func (m *Message) QueueSize() (uint16, bool) { return number[uint16](m, FieldQueueSize) }

// Sequence returns the Message Sequence Number.
func (m *Message) Sequence() (uint16, bool) { return number[uint16](m, FieldSequence) }

// QueuedUserID returns the first Queued User ID; Fields yields them all.
func (m *Message) QueuedUserID() ([]byte, bool) { return m.text(FieldQueuedUserID) }

// Source returns the entity that sent a Floor Ack.
func (m *Message) Source() (Source, bool) { return number[Source](m, FieldSource) }

// TrackInfo returns a view of the Track Info.
func (m *Message) TrackInfo() (TrackInfo, bool) {
	f, ok := m.Get(FieldTrackInfo)
	return f.TrackInfo(), ok
}

// HasTrackInfo reports whether the message has a Track Info, even one that is
// malformed or in the form of early Release 13, which TrackInfo cannot return.
func (m *Message) HasTrackInfo() bool { return m.seen.has(FieldTrackInfo) }

// Acknowledged returns the kind of message that the Message Type field names. It reports
// false if there is no such field, or if the subtype is unassigned.
func (m *Message) Acknowledged() (Kind, bool) {
	n, ok := number[uint8](m, FieldMessageType)
	if !ok {
		return Unknown, false
	}
	kind := FloorKind(n)
	return kind, kind != Unknown
}

// Indicator returns the Floor Indicator, or 0 if there is none.
func (m *Message) Indicator() Indicator {
	i, _ := number[Indicator](m, FieldIndicator)
	return i
}

// AudioSSRC returns the SSRC of the talker's media.
func (m *Message) AudioSSRC() (uint32, bool) { return number[uint32](m, FieldAudioSSRC) }

// GrantedUsers returns the talkers of a multi-talker call.
func (m *Message) GrantedUsers() (URIList, bool) { return m.uris(FieldGrantedUsers) }

// SSRCs returns the talkers' SSRCs, in the order of GrantedUsers.
func (m *Message) SSRCs() (SSRCList, bool) {
	f, ok := m.Get(FieldSSRCs)
	return f.SSRCs(), ok
}

// FunctionalAlias returns the Functional Alias.
func (m *Message) FunctionalAlias() ([]byte, bool) { return m.text(FieldFunctionalAlias) }

// FunctionalAliases returns the talkers' aliases, in the order of GrantedUsers.
func (m *Message) FunctionalAliases() (URIList, bool) { return m.uris(FieldFunctionalAliases) }

// Location returns the Location.
func (m *Message) Location() (Location, bool) {
	f, ok := m.Get(FieldLocation)
	return f.Location(), ok
}

// Locations returns the talkers' locations, in the order of GrantedUsers.
func (m *Message) Locations() (LocationList, bool) {
	f, ok := m.Get(FieldLocations)
	return f.Locations(), ok
}

// QueuePurpose returns what a Queued Floor Requests message is for.
func (m *Message) QueuePurpose() (QueuePurpose, bool) {
	return number[QueuePurpose](m, FieldQueuePurpose)
}

// QueuedUsers returns the users whose queued requests are meant.
func (m *Message) QueuedUsers() (URIList, bool) { return m.uris(FieldQueuedUsers) }

// QueueResult returns the outcome of cancelling queued requests.
func (m *Message) QueueResult() (QueueResult, bool) { return number[QueueResult](m, FieldQueueResult) }

// MediaFlow returns whether unicast media is to resume or to stop.
func (m *Message) MediaFlow() (resume, ok bool) {
	n, ok := number[uint8](m, FieldMediaFlow)
	return n != 0, ok
}

// RevokeUserID returns the talker that a Floor Revoke Request would cut off.
func (m *Message) RevokeUserID() ([]byte, bool) { return m.text(FieldRevokeUserID) }

// GroupID returns the MCPTT Group ID, under any Profile.
func (m *Message) GroupID() ([]byte, bool) { return m.text(FieldGroupID) }

// TMGI returns the first TMGI; Fields yields an announcement's alternatives too.
func (m *Message) TMGI() (TMGI, bool) {
	f, ok := m.Get(FieldTMGI)
	return f.TMGI(), ok
}

// Subchannel returns the MBMS Subchannel.
func (m *Message) Subchannel() (Subchannel, bool) {
	f, ok := m.Get(FieldSubchannel)
	sub, _ := f.Subchannel()
	return sub, ok
}

// Monitoring returns the Monitoring State.
func (m *Message) Monitoring() (Monitoring, bool) {
	n, ok := number[Monitoring](m, FieldMonitoring)
	if !ok {
		return 0, false
	}
	return n + MonitoringInactive, true
}

// MBSSubchannel returns the MBS Subchannel and its floor control SSRC.
func (m *Message) MBSSubchannel() (sub Subchannel, floorSSRC uint32, ok bool) {
	f, ok := m.Get(FieldMBSSubchannel)
	sub, floorSSRC = f.Subchannel()
	return sub, floorSSRC, ok
}

// MBSSessionID returns the MBS Session ID as opaque octets.
func (m *Message) MBSSessionID() ([]byte, bool) {
	f, ok := m.Get(FieldMBSSessionID)
	return f.Value(), ok
}
