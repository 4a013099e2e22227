package wire

// protocol is what the name of an APP packet selects: a set of subtypes and a
// numbering of fields (clause 8.1.2).
type protocol uint8

const (
	noProtocol protocol = iota
	mcpt                // floor control, clause 8.2
	mcpc                // pre-established session call control, clause 8.3
	mcmc                // MBMS subchannel control, clause 8.4
	mcnc                // MBMS notifications, clause 8.5
	mcsc                // MBS subchannel control, clause 8.6
	numProtocols
)

var protocolNames = [numProtocols]string{mcpt: "MCPT", mcpc: "MCPC", mcmc: "MCMC", mcnc: "MCNC", mcsc: "MCSC"}

// What early Release 13 did differently.
const (
	earlyName      = "MCCP" // now MCMC
	earlyGroupID   = 3      // under MCCP; now 2
	earlyTrackInfo = 114    // had another layout, so it is not read as field 11
)

func protocolNamed(name []byte) protocol {
	switch string(name) {
	case "MCPT":
		return mcpt
	case "MCPC":
		return mcpc
	case "MCMC", earlyName:
		return mcmc
	case "MCNC":
		return mcnc
	case "MCSC":
		return mcsc
	}
	return noProtocol
}

// fieldByID is each protocol's numbering. Where a field has two IDs, the lower
// is sent and the higher, from early Release 13, is only accepted.
var fieldByID = [numProtocols][256]Field{
	mcpt: { // clause 8.2.3
		0: FieldPriority, 102: FieldPriority,
		1: FieldDuration, 103: FieldDuration,
		2: FieldRejectCause, 104: FieldRejectCause,
		3: FieldQueueInfo, 105: FieldQueueInfo,
		4: FieldGrantedParty, 106: FieldGrantedParty,
		5: FieldPermission, 108: FieldPermission,
		6: FieldUserID, 109: FieldUserID,
		7: FieldQueueSize, 110: FieldQueueSize,
		8: FieldSequence, 111: FieldSequence,
		9: FieldQueuedUserID, 112: FieldQueuedUserID,
		10: FieldSource, 113: FieldSource,
		11: FieldTrackInfo,
		12: FieldMessageType, 115: FieldMessageType,
		13: FieldIndicator, 116: FieldIndicator,
		14: FieldAudioSSRC,
		15: FieldGrantedUsers,
		16: FieldSSRCs,
		17: FieldFunctionalAlias,
		18: FieldFunctionalAliases,
		19: FieldLocation,
		20: FieldLocations,
		21: FieldQueuePurpose,
		22: FieldQueuedUsers,
		23: FieldQueueResult,
		24: FieldMediaFlow,
		25: FieldRevokeUserID,
	},
	mcpc: {
		0: FieldMediaStreams, 1: FieldSessionIdentity, 2: FieldWarningText,
		3: FieldGroupIdentity, 4: FieldAnswerState, 5: FieldInvitingUser,
		6: FieldReasonCode, 7: FieldReasonCause, 8: FieldInvitedUser,
		192: FieldKeyMessage,
	},
	mcmc: {0: FieldSubchannel, 1: FieldTMGI, 2: FieldGroupID, 3: FieldMonitoring},
	mcnc: {
		0: FieldStatus, 1: FieldStatusUser, 2: FieldCallOngoing,
		3: FieldBroadcastAlias, 4: FieldRegroupAlias,
		5: FieldGroupID, // by convention: the specification gives it no ID
	},
	mcsc: {0: FieldMBSSubchannel, 1: FieldMBSSessionID, 2: FieldGroupID, 3: FieldMonitoring},
}

// fieldID is the ID under which a protocol sends a field, if it has the field.
type fieldID struct {
	id    uint8
	known bool
}

var idByField = func() (ids [numProtocols][numFields]fieldID) {
	for p := range fieldByID {
		for id, f := range fieldByID[p] {
			if f != FieldUnknown && !ids[p][f].known {
				ids[p][f] = fieldID{uint8(id), true}
			}
		}
	}
	// Clause 8.6.7 gives its TMGIs no ID. By convention they follow the MBS
	// Session ID and share its ID.
	ids[mcsc][FieldTMGI] = ids[mcsc][FieldMBSSessionID]
	return ids
}()

// IsName reports whether name is the APP name of a protocol of TS 24.380.
func IsName(name []byte) bool { return protocolNamed(name) != noProtocol }
