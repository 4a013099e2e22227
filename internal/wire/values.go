package wire

import (
	"fmt"
	"strings"
)

// Indicator is the bit map of the Floor Indicator field. Several bits may be set and
// some are reserved, so test it with Has and not with ==.
type Indicator uint16

// Bits A to I of the Floor Indicator.
const (
	NormalCall Indicator = 0x8000 >> iota
	BroadcastCall
	SystemCall
	EmergencyCall
	ImminentPerilCall
	QueueingSupported
	DualFloor
	TemporaryGroup
	MultiTalker
)

var indicatorNames = [...]string{
	"normal call", "broadcast group call", "system call", "emergency call", "imminent peril call",
	"queueing supported", "dual floor", "temporary group call", "multi-talker",
}

// Has reports whether any of bits is set.
func (i Indicator) Has(bits Indicator) bool { return i&bits != 0 }

// String names the bits that are set.
func (i Indicator) String() string {
	if i == 0 {
		return "none"
	}
	var names []string
	for n, name := range indicatorNames {
		if i.Has(NormalCall >> n) {
			names = append(names, name)
		}
	}
	if reserved := i & (MultiTalker - 1); reserved != 0 {
		names = append(names, fmt.Sprintf("reserved bits %#04x", uint16(reserved)))
	}
	return strings.Join(names, ", ")
}

// Source says which entity sent a Floor Ack.
type Source uint16

// The values of the Source field.
const (
	SourceParticipant Source = iota
	SourceParticipating
	SourceControlling
	SourceNonControlling
)

// String names the entity.
func (s Source) String() string {
	switch s {
	case SourceParticipant:
		return "floor participant"
	case SourceParticipating:
		return "participating function"
	case SourceControlling:
		return "controlling function"
	case SourceNonControlling:
		return "non-controlling function"
	}
	return fmt.Sprintf("unassigned source %d", uint16(s))
}

// Cause is the number in a Reject Cause field. Its meaning depends on the message.
type Cause uint16

// The causes of Floor Deny (clause 8.2.6.2).
const (
	DenyFloorTaken  Cause = 1
	DenyServerError Cause = 2
	DenyAlone       Cause = 3
	DenyRetryAfter  Cause = 4
	DenyReceiveOnly Cause = 5
	DenyNoResources Cause = 6
	DenyQueueFull   Cause = 7
	DenyOther       Cause = 255
)

// The causes of Floor Revoke (clause 8.2.10.2).
const (
	RevokeAlone        Cause = 1
	RevokeTooLong      Cause = 2
	RevokeNoPermission Cause = 3
	RevokePreempted    Cause = 4
	RevokeNoResources  Cause = 6
	RevokeRequested    Cause = 7
	RevokeOther        Cause = 255
)

// QueueInfo is a participant's position in the queue for the floor.
type QueueInfo struct {
	Position uint8 // or NotQueued, or PositionWithheld
	Priority uint8
}

// The special values of QueueInfo.Position.
const (
	NotQueued        = 254
	PositionWithheld = 255
)

// QueuePurpose says what a Queued Floor Requests message is for (clause 8.2.15).
type QueuePurpose uint16

// The purposes.
const (
	CancelRequest QueuePurpose = iota
	CancelResult
	CancelNotification
)

// QueueResult is the outcome of a CancelRequest.
type QueueResult uint16

// The results.
const (
	QueueRemoved       QueueResult = 0
	QueueEmpty         QueueResult = 2
	QueueNoSuchRequest QueueResult = 3
	QueuePartlyRemoved QueueResult = 5
)

// Monitoring is the Monitoring State of an announcement (clause 8.4.7). Zero means that
// the field is absent, so each value is one more than the value on the wire.
type Monitoring uint16

// The monitoring states.
const (
	MonitoringInactive Monitoring = iota + 1
	MonitoringActive
)
