package wire

// Field names a field by its meaning. Its ID on the wire depends on the
// protocol and the release.
type Field uint8

// The fields of floor control (clause 8.2.3), subchannel control (8.4, 8.6),
// pre-established session call control (8.3) and notifications (8.5).
const (
	FieldUnknown Field = iota

	FieldPriority
	FieldDuration
	FieldRejectCause
	FieldQueueInfo
	FieldGrantedParty
	FieldPermission
	FieldUserID
	FieldQueueSize
	FieldSequence
	FieldQueuedUserID
	FieldSource
	FieldTrackInfo
	FieldMessageType
	FieldIndicator
	FieldAudioSSRC
	FieldGrantedUsers
	FieldSSRCs
	FieldFunctionalAlias
	FieldFunctionalAliases
	FieldLocation
	FieldLocations
	FieldQueuePurpose
	FieldQueuedUsers
	FieldQueueResult
	FieldMediaFlow
	FieldRevokeUserID

	FieldSubchannel
	FieldTMGI
	FieldGroupID
	FieldMonitoring
	FieldMBSSubchannel
	FieldMBSSessionID

	FieldMediaStreams
	FieldSessionIdentity
	FieldWarningText
	FieldGroupIdentity
	FieldAnswerState
	FieldInvitingUser
	FieldReasonCode
	FieldReasonCause
	FieldInvitedUser
	FieldKeyMessage

	FieldStatus
	FieldStatusUser
	FieldCallOngoing
	FieldBroadcastAlias
	FieldRegroupAlias

	numFields
)

var fields = [numFields]struct {
	name   string
	layout Layout
}{
	FieldUnknown: {"Unknown", LayoutOpaque},

	FieldPriority:          {"Floor Priority", LayoutOctetAndSpare},
	FieldDuration:          {"Duration", LayoutUint16},
	FieldRejectCause:       {"Reject Cause", LayoutCause},
	FieldQueueInfo:         {"Queue Info", LayoutPair},
	FieldGrantedParty:      {"Granted Party's Identity", LayoutURI},
	FieldPermission:        {"Permission to Request the Floor", LayoutUint16},
	FieldUserID:            {"User ID", LayoutURI},
	FieldQueueSize:         {"Queue Size", LayoutUint16},
	FieldSequence:          {"Message Sequence Number", LayoutUint16},
	FieldQueuedUserID:      {"Queued User ID", LayoutURI},
	FieldSource:            {"Source", LayoutUint16},
	FieldTrackInfo:         {"Track Info", LayoutTrackInfo},
	FieldMessageType:       {"Message Type", LayoutOctetAndSpare},
	FieldIndicator:         {"Floor Indicator", LayoutUint16},
	FieldAudioSSRC:         {"Audio SSRC", LayoutSSRC},
	FieldGrantedUsers:      {"List of Granted Users", LayoutURIList},
	FieldSSRCs:             {"List of SSRCs", LayoutSSRCList},
	FieldFunctionalAlias:   {"Functional Alias", LayoutURI},
	FieldFunctionalAliases: {"List of Functional Aliases", LayoutURIList},
	FieldLocation:          {"Location", LayoutLocation},
	FieldLocations:         {"List of Locations", LayoutLocationList},
	FieldQueuePurpose:      {"Queued Floor Requests Purpose", LayoutUint16},
	FieldQueuedUsers:       {"List of Queued Users", LayoutURIList},
	FieldQueueResult:       {"Queued Floor Requests Result", LayoutUint16},
	FieldMediaFlow:         {"Media Flow Control Indicator", LayoutFlag},
	FieldRevokeUserID:      {"Floor Revoke Request User ID", LayoutURI},

	FieldSubchannel:    {"MBMS Subchannel", LayoutSubchannel},
	FieldTMGI:          {"TMGI", LayoutTMGI},
	FieldGroupID:       {"MCPTT Group ID", LayoutURI},
	FieldMonitoring:    {"Monitoring State", LayoutOctet},
	FieldMBSSubchannel: {"MBS Subchannel", LayoutMBSSubchannel},
	FieldMBSSessionID:  {"MBS Session ID", LayoutOpaque},

	FieldMediaStreams:    {"Media Streams", LayoutPair},
	FieldSessionIdentity: {"MCPTT Session Identity", LayoutTypedURI},
	FieldWarningText:     {"Warning Text", LayoutText},
	FieldGroupIdentity:   {"MCPTT Group Identity", LayoutURI},
	FieldAnswerState:     {"Answer State", LayoutUint16},
	FieldInvitingUser:    {"Inviting MCPTT User Identity", LayoutURI},
	FieldReasonCode:      {"Reason Code", LayoutUint16},
	FieldReasonCause:     {"Reason Cause", LayoutUint16},
	FieldInvitedUser:     {"Invited MCPTT User Identity", LayoutURI},
	FieldKeyMessage:      {"PCK I_MESSAGE", LayoutOpaque},

	FieldStatus:         {"Status", LayoutUint16},
	FieldStatusUser:     {"Status Changed By", LayoutURI},
	FieldCallOngoing:    {"Call Ongoing", LayoutOctet},
	FieldBroadcastAlias: {"Broadcast Alias", LayoutURI},
	FieldRegroupAlias:   {"Regroup Alias", LayoutURI},
}

// String returns the name of the field, such as "Floor Indicator".
func (f Field) String() string {
	if f >= numFields {
		f = FieldUnknown
	}
	return fields[f].name
}

// Layout returns the form of the field's value.
func (f Field) Layout() Layout {
	if f >= numFields {
		return LayoutOpaque
	}
	return fields[f].layout
}

// fieldSet has one bit for each Field.
type fieldSet uint64

const _ = fieldSet(1) << (numFields - 1) // fails to compile if the fields outgrow the set

func setOf(members ...Field) (s fieldSet) {
	for _, f := range members {
		s |= 1 << f
	}
	return s
}

func (s fieldSet) has(f Field) bool { return s&(1<<f) != 0 }
