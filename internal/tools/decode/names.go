package decode

import "mbmsgw/internal/wire"

// keys are the names of the fields in JSON.
var keys = map[wire.Field]string{
	wire.FieldPriority:          "floor_priority",
	wire.FieldDuration:          "duration",
	wire.FieldRejectCause:       "reject_cause",
	wire.FieldQueueInfo:         "queue_info",
	wire.FieldGrantedParty:      "granted_party",
	wire.FieldPermission:        "permission",
	wire.FieldUserID:            "user_id",
	wire.FieldQueueSize:         "queue_size",
	wire.FieldSequence:          "sequence",
	wire.FieldQueuedUserID:      "queued_user_id",
	wire.FieldSource:            "source",
	wire.FieldTrackInfo:         "track_info",
	wire.FieldMessageType:       "message_type",
	wire.FieldIndicator:         "floor_indicator",
	wire.FieldAudioSSRC:         "audio_ssrc",
	wire.FieldGrantedUsers:      "granted_users",
	wire.FieldSSRCs:             "ssrcs",
	wire.FieldFunctionalAlias:   "functional_alias",
	wire.FieldFunctionalAliases: "functional_aliases",
	wire.FieldLocation:          "location",
	wire.FieldLocations:         "locations",
	wire.FieldQueuePurpose:      "queue_purpose",
	wire.FieldQueuedUsers:       "queued_users",
	wire.FieldQueueResult:       "queue_result",
	wire.FieldMediaFlow:         "media_flow",
	wire.FieldRevokeUserID:      "revoke_user_id",

	wire.FieldSubchannel:    "subchannel",
	wire.FieldTMGI:          "tmgi",
	wire.FieldGroupID:       "group_id",
	wire.FieldMonitoring:    "monitoring_state",
	wire.FieldMBSSubchannel: "subchannel",
	wire.FieldMBSSessionID:  "mbs_session_id",

	wire.FieldMediaStreams:    "media_streams",
	wire.FieldSessionIdentity: "session_identity",
	wire.FieldWarningText:     "warning_text",
	wire.FieldGroupIdentity:   "group_identity",
	wire.FieldAnswerState:     "answer_state",
	wire.FieldInvitingUser:    "inviting_user",
	wire.FieldReasonCode:      "reason_code",
	wire.FieldReasonCause:     "reason_cause",
	wire.FieldInvitedUser:     "invited_user",
	wire.FieldKeyMessage:      "pck_i_message",

	wire.FieldStatus:         "status",
	wire.FieldStatusUser:     "status_user",
	wire.FieldCallOngoing:    "call_ongoing",
	wire.FieldBroadcastAlias: "broadcast_alias",
	wire.FieldRegroupAlias:   "regroup_alias",
}

// causes gives the meaning of a Reject Cause, which depends on its message.
var causes = map[wire.Kind]map[wire.Cause]string{
	wire.FloorDeny: { // TS 24.380 clause 8.2.6.2
		wire.DenyFloorTaken:  "another participant has the floor",
		wire.DenyServerError: "the floor control server failed",
		wire.DenyAlone:       "nobody else is in the call",
		wire.DenyRetryAfter:  "too soon: the retry-after timer is running",
		wire.DenyReceiveOnly: "this user may not talk",
		wire.DenyNoResources: "out of resources",
		wire.DenyQueueFull:   "no room in the queue",
		wire.DenyOther:       "other reason",
	},
	wire.FloorRevoke: { // clause 8.2.10.2
		wire.RevokeAlone:        "nobody else is left in the call",
		wire.RevokeTooLong:      "the talk time ran out",
		wire.RevokeNoPermission: "sent media without having the floor",
		wire.RevokePreempted:    "pre-empted",
		wire.RevokeNoResources:  "out of resources",
		wire.RevokeRequested:    "another participant asked for it",
		wire.RevokeOther:        "other reason",
	},
}

// meanings gives the meaning of the number in each enumerated field.
var meanings = map[wire.Field]map[uint32]string{
	wire.FieldPermission:   {0: "may not request", 1: "may request"},
	wire.FieldQueuePurpose: {0: "cancel request", 1: "cancel result", 2: "cancel notification"},
	wire.FieldQueueResult:  {0: "removed", 2: "the queue is empty", 3: "no such request", 5: "some were removed"},
	wire.FieldMediaFlow:    {0: "stop unicast media", 1: "resume unicast media"},
	wire.FieldMonitoring:   {0: "inactive", 1: "active"},

	wire.FieldSessionIdentity: {0: "no session type", 1: "private call", 3: "prearranged group", 4: "chat group"},
	wire.FieldAnswerState:     {0: "unconfirmed", 1: "confirmed"},
	wire.FieldReasonCode: {
		0: "accepted", 1: "busy", 2: "not accepted", 3: "MIKEY authentication failed",
		4: "integrity check failed", 5: "XML decryption failed",
	},
	wire.FieldReasonCause: {
		0: "busy", 1: "MIKEY authentication failed", 2: "integrity check failed", 3: "XML decryption failed",
		4: "inactivity", 5: "fewer than two participants", 6: "not enough affiliated members",
		7: "the group call timer expired", 8: "the private call reached its time limit",
		9: "the bearer failed and the call ended", 10: "the bearer failed and the call continues",
	},

	wire.FieldStatus: {0: "emergency", 1: "imminent peril"},
}
