package gateway

import (
	"mbmsgw/internal/floor"
	"mbmsgw/internal/wire"
)

// This file names what the gateway's own floor control is told, and what it tells, in the
// controlling and non-controlling roles. Floor control cannot import this package, so the
// types are its own.

// A FloorPolicy is how a group shares its floor. The zero value is one talker at a time.
//
//   - Talker is the one user who may talk in a broadcast or ambient listening call.
//   - RemotelyInitiated marks an ambient listening call that the listener began.
//   - Urgency, System and Temporary set the bits of the Floor Indicator field.
//   - AudioCutIn lets any request displace the talker at once.
//   - MaxTalkers above 1 makes a multi-talker group.
//   - QueueDepth is how many requests may wait.
//   - DefaultPriority is the priority of a request that states none.
//   - PreemptivePriority is the lowest priority that pre-empts, and it pre-empts only those
//     below it. If it is 0, any priority pre-empts a lower one.
//   - Initialising queues every request, while a temporary group is being formed.
//   - Acknowledge asks for a Floor Ack wherever a message may.
type FloorPolicy = floor.Policy

// FloorTimers are the floor control server's timers and counters (clause 11).
//
//   - T1 ends a talk burst whose RTP has stopped, T2 limits its length, and T3 is the grace
//     after Floor Revoke. T11 and T12 are T1 and T2 for an overriding talker.
//   - T4 is how long a call may go without a talker before it counts as inactive.
//   - T7, T8 and T20 are the times between repeats of Floor Idle, Floor Revoke and Floor Granted.
//   - C7 and C20 are how many Floor Idle and Floor Granted messages are sent, with the first.
type FloorTimers = floor.Timers

// FloorOptions are what was negotiated with a leg's client.
//
//   - Queueing lets its requests wait for the floor.
//   - MaxPriority is the highest priority that it may ask for, or 0 if none was negotiated.
//   - Privacy keeps its identity, FunctionalAlias and location from the other participants.
//   - ParticipantType goes in the Track Info field. The default is "unknown".
//   - SoleTalker keeps it from joining other talkers in a multi-talker group.
//   - CancelsOthers lets it cancel other users' queued requests.
//   - NonControlling says that the peer is a non-controlling function, which is believed when
//     it names the user behind a request.
//   - Hears is its FloorHearing.
type FloorOptions = floor.Options

// A FloorRequest is a floor request that came by signalling, with its Priority (0 for none) and
// its Urgency. Behind is set for a talker that a non-controlling function brings into a call:
// Reference is then the talker's temporary identifier there, and User is the talker's URI.
type FloorRequest = floor.Implicit

// A FloorStatus is a floor as it stands: its State, and a FloorClaim for each of its Talkers and
// each request in its Queue. Inactive reports that T4 has expired since the last talker.
type FloorStatus = floor.Status

// A FloorClaim is a request that has been granted or queued: its User, Priority and Urgency.
type FloorClaim = floor.Claim

// A FloorRecord is what floor control needs to carry on after a restart: its last message
// Sequence number, and a SavedFloorRequest for each of its Talkers and each request in its Queue.
type FloorRecord = floor.Snapshot

// A SavedFloorRequest is a request in a FloorRecord. A Store keeps it as it is.
type SavedFloorRequest = floor.SavedRequest

// FloorUrgency is how urgent a call or a floor request is.
type FloorUrgency = floor.Urgency

// The urgencies, lowest first.
const (
	UrgencyNormal        = floor.Normal
	UrgencyImminentPeril = floor.ImminentPeril
	UrgencyEmergency     = floor.Emergency
)

// FloorHearing is which talker a client hears while one overrides another.
type FloorHearing = floor.Hearing

// The talkers that a client may hear.
const (
	HearsBoth       = floor.Both
	HearsOverriding = floor.Overriding
	HearsOverridden = floor.Overridden
)

// FloorState is the state of a call's floor control (clause 6.3.4).
type FloorState = floor.State

// The states. A non-controlling function knows only the first two.
const (
	FloorIdle          = floor.Idle
	FloorTaken         = floor.Taken
	FloorPendingRevoke = floor.PendingRevoke
	FloorInitialising  = floor.Initialising
)

// A Location is where a client has said that it is. Its Type says which of PLMN, Code, Latitude
// and Longitude it uses, and the others are zero.
type Location = wire.Location

// A PLMN is the identity of a public land mobile network, in the three octets of the wire.
type PLMN = wire.PLMN

// LocationType selects the form of a Location.
type LocationType = wire.LocationType

// The forms of a Location, and the fields that each uses.
const (
	LocationNone         = wire.LocationNone
	LocationECGI         = wire.LocationECGI         // PLMN, and in Code the 28-bit cell identity
	LocationTrackingArea = wire.LocationTrackingArea // PLMN, and in Code the 16-bit area code
	LocationPLMN         = wire.LocationPLMN         // PLMN
	LocationServiceArea  = wire.LocationServiceArea  // in Code, the 16-bit MBMS service area
	LocationMBSFNArea    = wire.LocationMBSFNArea    // in Code, the 8-bit single frequency network area
	LocationCoordinates  = wire.LocationCoordinates  // Latitude and Longitude, coded as in TS 23.032 clause 6.1
	LocationAltitude     = wire.LocationAltitude     // in Code, the 16 bits of TS 23.032 clause 6.3
)
