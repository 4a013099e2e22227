package wire

import "math"

// Priority adds the Floor Priority.
func (b Builder) Priority(p uint8) Builder { return b.octets(FieldPriority, p, 0) }

// Duration adds the time for which the talker may send.
func (b Builder) Duration(seconds uint16) Builder { return b.uint16(FieldDuration, seconds) }

// RejectCause adds the Reject Cause. The phrase may be empty.
func (b Builder) RejectCause(cause Cause, phrase string) Builder {
	return b.text(FieldRejectCause, phrase, uint8(cause>>8), uint8(cause))
}

// QueueInfo adds the Queue Info.
func (b Builder) QueueInfo(q QueueInfo) Builder {
	return b.octets(FieldQueueInfo, q.Position, q.Priority)
}

// GrantedParty adds the Granted Party's Identity, unless uri is empty.
func (b Builder) GrantedParty(uri string) Builder { return b.uri(FieldGrantedParty, uri) }

// Permission adds the Permission to Request the Floor.
func (b Builder) Permission(may bool) Builder { return b.octets(FieldPermission, 0, bit(may)) }

// UserID adds the User ID, unless uri is empty.
func (b Builder) UserID(uri string) Builder { return b.uri(FieldUserID, uri) }

// QueueSize adds the Queue Size.
func (b Builder) QueueSize(n uint16) Builder { return b.uint16(FieldQueueSize, n) }

// Sequence adds the Message Sequence Number.
func (b Builder) Sequence(n uint16) Builder { return b.uint16(FieldSequence, n) }

// QueuedUserID adds a Queued User ID, unless uri is empty.
func (b Builder) QueuedUserID(uri string) Builder { return b.uri(FieldQueuedUserID, uri) }

// Source adds the Source.
func (b Builder) Source(s Source) Builder { return b.uint16(FieldSource, uint16(s)) }

// Acknowledged adds the Message Type of a floor control message.
func (b Builder) Acknowledged(k Kind) Builder {
	if !k.IsFloorControl() {
		return b.fail(ErrBadValue)
	}
	return b.octets(FieldMessageType, k.Subtype(), 0)
}

// Indicator adds the Floor Indicator.
func (b Builder) Indicator(i Indicator) Builder { return b.uint16(FieldIndicator, uint16(i)) }

// AudioSSRC adds the SSRC of the talker's media.
func (b Builder) AudioSSRC(ssrc uint32) Builder {
	var value [word + 2]byte
	be.PutUint32(value[:], ssrc)
	return b.octets(FieldAudioSSRC, value[:]...)
}

// GrantedUsers adds the List of Granted Users.
func (b Builder) GrantedUsers(uris ...string) Builder { return b.uris(FieldGrantedUsers, uris) }

// FunctionalAlias adds the Functional Alias, unless uri is empty.
func (b Builder) FunctionalAlias(uri string) Builder { return b.uri(FieldFunctionalAlias, uri) }

// FunctionalAliases adds the List of Functional Aliases.
func (b Builder) FunctionalAliases(uris ...string) Builder {
	return b.uris(FieldFunctionalAliases, uris)
}

// QueuePurpose adds the Queued Floor Requests Purpose.
func (b Builder) QueuePurpose(p QueuePurpose) Builder { return b.uint16(FieldQueuePurpose, uint16(p)) }

// QueuedUsers adds the List of Queued Users.
func (b Builder) QueuedUsers(uris ...string) Builder { return b.uris(FieldQueuedUsers, uris) }

// QueueResult adds the Queued Floor Requests Result.
func (b Builder) QueueResult(r QueueResult) Builder { return b.uint16(FieldQueueResult, uint16(r)) }

// MediaFlow adds the Media Flow Control Indicator.
func (b Builder) MediaFlow(resume bool) Builder { return b.octets(FieldMediaFlow, bit(resume)<<7, 0) }

// RevokeUserID adds the Floor Revoke Request User ID, unless uri is empty.
func (b Builder) RevokeUserID(uri string) Builder { return b.uri(FieldRevokeUserID, uri) }

// GroupID adds the MCPTT Group ID.
func (b Builder) GroupID(uri string) Builder { return b.uri(FieldGroupID, uri) }

// Monitoring adds the Monitoring State, unless state is zero.
func (b Builder) Monitoring(state Monitoring) Builder {
	switch {
	case state == 0:
		return b
	case state-MonitoringInactive > math.MaxUint8:
		return b.fail(ErrBadValue)
	}
	return b.octets(FieldMonitoring, uint8(state-MonitoringInactive))
}

// MBSSessionID adds the MBS Session ID. In an announcement it precedes any TMGI.
func (b Builder) MBSSessionID(id []byte) Builder { return b.octets(FieldMBSSessionID, id...) }

// MediaStreams adds the Media Streams. Control m-line 0 means no floor control.
func (b Builder) MediaStreams(audioMLine, controlMLine uint8) Builder {
	return b.octets(FieldMediaStreams, audioMLine, controlMLine)
}

// SessionIdentity adds the MCPTT Session Identity.
func (b Builder) SessionIdentity(sessionType uint8, uri string) Builder {
	if uri == "" {
		return b.fail(ErrBadValue)
	}
	return b.text(FieldSessionIdentity, uri, sessionType)
}

// WarningText adds the Warning Text.
func (b Builder) WarningText(text string) Builder { return b.text(FieldWarningText, text) }

// GroupIdentity adds the MCPTT Group Identity of a Connect, unless uri is empty.
func (b Builder) GroupIdentity(uri string) Builder { return b.uri(FieldGroupIdentity, uri) }

// AnswerState adds the Answer State.
func (b Builder) AnswerState(confirmed bool) Builder {
	return b.octets(FieldAnswerState, 0, bit(confirmed))
}

// InvitingUser adds the Inviting MCPTT User Identity, unless uri is empty.
func (b Builder) InvitingUser(uri string) Builder { return b.uri(FieldInvitingUser, uri) }

// InvitedUser adds the Invited MCPTT User Identity, unless uri is empty.
func (b Builder) InvitedUser(uri string) Builder { return b.uri(FieldInvitedUser, uri) }

// ReasonCode adds the Reason Code of an Acknowledge.
func (b Builder) ReasonCode(code uint16) Builder { return b.uint16(FieldReasonCode, code) }

// ReasonCause adds the Reason Cause of a Disconnect.
func (b Builder) ReasonCause(cause uint16) Builder { return b.uint16(FieldReasonCause, cause) }

// KeyMessage adds the PCK I_MESSAGE, a MIKEY-SAKKE message.
func (b Builder) KeyMessage(mikey []byte) Builder { return b.octets(FieldKeyMessage, mikey...) }

// Status adds the status of a group.
func (b Builder) Status(status uint16) Builder { return b.uint16(FieldStatus, status) }

// StatusUser adds the user who changed the status, unless uri is empty.
func (b Builder) StatusUser(uri string) Builder { return b.uri(FieldStatusUser, uri) }

// CallOngoing adds whether the group has a call.
func (b Builder) CallOngoing(ongoing bool) Builder { return b.octets(FieldCallOngoing, bit(ongoing)) }

// BroadcastAlias adds the group's broadcast alias, unless uri is empty.
func (b Builder) BroadcastAlias(uri string) Builder { return b.uri(FieldBroadcastAlias, uri) }

// RegroupAlias adds the group's regroup alias, unless uri is empty.
func (b Builder) RegroupAlias(uri string) Builder { return b.uri(FieldRegroupAlias, uri) }
