package wire

// Kind names a message, in whichever protocol.
type Kind uint8

// The messages, by protocol.
const (
	Unknown Kind = iota

	FloorRequest              // clause 8.2.4
	FloorGranted              // clause 8.2.5
	FloorTaken                // clause 8.2.9
	FloorDeny                 // clause 8.2.6
	FloorRelease              // clause 8.2.7
	FloorIdle                 // clause 8.2.8
	FloorRevoke               // clause 8.2.10
	FloorRevokeRequest        // clause 8.2.17
	FloorQueuePositionRequest // clause 8.2.11
	FloorQueuePositionInfo    // clause 8.2.12
	FloorAck                  // clause 8.2.13
	UnicastMediaFlowControl   // clause 8.2.16
	QueuedFloorRequests       // clause 8.2.15
	FloorReleaseMultiTalker   // clause 8.2.14

	MapGroupToBearer   // clause 8.4.4
	UnmapGroupToBearer // clause 8.4.5
	ApplicationPaging  // clause 8.4.6
	BearerAnnouncement // clause 8.4.7

	MapGroupToSessionStream     // clause 8.6.4
	UnmapGroupFromSessionStream // clause 8.6.5
	MBSApplicationPaging        // clause 8.6.6
	SessionAnnouncement         // clause 8.6.7

	Connect     // clause 8.3
	Disconnect  // clause 8.3
	Acknowledge // clause 8.3

	GroupDynamicDataNotify // clause 8.5

	numKinds
)

const (
	noAck  = false
	mayAck = true
)

type kindInfo struct {
	name     string
	protocol protocol
	subtype  uint8
	mayAck   bool
	required fieldSet
}

var kinds = [numKinds]kindInfo{
	Unknown: {name: "Unknown"},

	FloorRequest:              {"Floor Request", mcpt, 0, noAck, 0},
	FloorGranted:              {"Floor Granted", mcpt, 1, mayAck, 0},
	FloorTaken:                {"Floor Taken", mcpt, 2, mayAck, setOf(FieldSequence)},
	FloorDeny:                 {"Floor Deny", mcpt, 3, mayAck, setOf(FieldRejectCause)},
	FloorRelease:              {"Floor Release", mcpt, 4, mayAck, 0},
	FloorIdle:                 {"Floor Idle", mcpt, 5, mayAck, setOf(FieldSequence)},
	FloorRevoke:               {"Floor Revoke", mcpt, 6, noAck, setOf(FieldRejectCause)},
	FloorRevokeRequest:        {"Floor Revoke Request", mcpt, 7, noAck, 0},
	FloorQueuePositionRequest: {"Floor Queue Position Request", mcpt, 8, noAck, 0},
	FloorQueuePositionInfo:    {"Floor Queue Position Info", mcpt, 9, mayAck, setOf(FieldQueueInfo)},
	FloorAck:                  {"Floor Ack", mcpt, 10, noAck, setOf(FieldSource, FieldMessageType)},
	UnicastMediaFlowControl:   {"Unicast Media Flow Control", mcpt, 11, mayAck, 0},
	QueuedFloorRequests:       {"Queued Floor Requests", mcpt, 14, mayAck, 0},
	FloorReleaseMultiTalker:   {"Floor Release Multi Talker", mcpt, 15, noAck, 0},

	MapGroupToBearer:   {"Map Group To Bearer", mcmc, 0, noAck, setOf(FieldGroupID, FieldTMGI, FieldSubchannel)},
	UnmapGroupToBearer: {"Unmap Group To Bearer", mcmc, 1, noAck, setOf(FieldGroupID)},
	ApplicationPaging:  {"Application Paging", mcmc, 2, noAck, setOf(FieldGroupID)},
	BearerAnnouncement: {"Bearer Announcement", mcmc, announcementSubtype, noAck, setOf(FieldTMGI)},

	MapGroupToSessionStream:     {"Map Group To Session Stream", mcsc, 0, noAck, setOf(FieldGroupID, FieldMBSSessionID, FieldMBSSubchannel)},
	UnmapGroupFromSessionStream: {"Unmap Group From Session Stream", mcsc, 1, noAck, setOf(FieldGroupID)},
	MBSApplicationPaging:        {"MBS Application Paging", mcsc, 2, noAck, setOf(FieldGroupID)},
	SessionAnnouncement:         {"Session Announcement", mcsc, announcementSubtype, noAck, setOf(FieldMBSSessionID)},

	Connect:     {"Connect", mcpc, 0, mayAck, setOf(FieldSessionIdentity)},
	Disconnect:  {"Disconnect", mcpc, 1, mayAck, setOf(FieldSessionIdentity)},
	Acknowledge: {"Acknowledge", mcpc, 2, noAck, setOf(FieldReasonCode)},

	GroupDynamicDataNotify: {"Group Dynamic Data Notify", mcnc, 0, noAck, 0},
}

const announcementSubtype = 3

// kindBySubtype is indexed by all five bits of the subtype, so an ack bit on a
// message that has none finds Unknown.
var kindBySubtype = func() (table [numProtocols][subtypeMask + 1]Kind) {
	for k := Unknown + 1; k < numKinds; k++ {
		info := kinds[k]
		table[info.protocol][info.subtype] = k
		if info.mayAck {
			table[info.protocol][info.subtype|ackBit] = k
		}
	}
	return table
}()

func (k Kind) info() *kindInfo {
	if k >= numKinds {
		k = Unknown
	}
	return &kinds[k]
}

// String returns the name of the message, such as "Floor Taken".
func (k Kind) String() string { return k.info().name }

// IsFloorControl reports whether k is a message of clause 8.2.
func (k Kind) IsFloorControl() bool { return k.info().protocol == mcpt }

// Subtype returns the subtype of k without the ack bit.
func (k Kind) Subtype() uint8 { return k.info().subtype }

// MayAck reports whether a message of this kind can ask to be acknowledged.
func (k Kind) MayAck() bool { return k.info().mayAck }

// FloorKind returns the floor control message that the value of a Message Type
// field names, or Unknown. Some peers leave the ack bit in; it is ignored.
func FloorKind(messageType uint8) Kind { return kindBySubtype[mcpt][messageType&(ackBit-1)] }
