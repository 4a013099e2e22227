package gateway

import (
	"mbmsgw/mbms"
	"mbmsgw/unicast"
)

// Call is the kind of a call. Only group calls use bearers (clause 10.1).
type Call uint8

// The kinds of call.
const (
	GroupCall Call = iota
	PrivateCall
	AmbientListeningCall
)

// DualFloor says who hears both talkers when one overrides another. A
// subchannel gives every listener the same, so with dual floor all floor control
// stays on unicast, and speech does too unless everybody is to hear both.
type DualFloor uint8

// The dual floor settings of a group.
const (
	NoDualFloor DualFloor = iota
	DualFloorHeardByAll
	DualFloorHeardBySome
)

// SessionSpec is what signalling says about a session.
type SessionSpec struct {
	// Group is the group's URI. A call without one is only relayed.
	Group string
	// Bearers pins the session to these bearers. Without it, they are chosen from
	// general purpose listening reports.
	Bearers   []mbms.TMGI
	Call      Call
	DualFloor DualFloor
}

func (s SessionSpec) policy() mbms.Policy {
	return mbms.Policy{
		NoBearer:       s.Group == "" || s.Call != GroupCall || s.DualFloor == DualFloorHeardBySome,
		FloorOnUnicast: s.DualFloor != NoDualFloor,
	}
}

// Session is a session as it stands.
type Session struct {
	ID string
	SessionSpec
	Worker int
	Legs   int
	// HeldOnUnicast reports that MoveToUnicast is in force.
	HeldOnUnicast bool
	Conversations []Conversation
}

// Conversation is a conversation that holds a subchannel.
type Conversation struct {
	TMGI       mbms.TMGI
	State      mbms.State
	Subchannel mbms.Subchannel
	Listeners  int
}

// LegSpec is what signalling says about a leg.
type LegSpec struct {
	User string
	// The peers' endpoints; the zero value for one that is not known yet.
	Controlling, Client unicast.Endpoints
	// These are described at mbms.LegOptions.
	AlwaysListening, ReceiveOnly, UnicastOnly bool
}

// Leg is a leg as it stands.
type Leg struct {
	ID string
	LegSpec
	// Where the peers send to, and where we send from.
	LocalControlling, LocalClient unicast.Endpoints
	// Listening is the bearer that serves the leg; the zero value on unicast.
	Listening mbms.TMGI
}

// A Page selects part of a list that is sorted by id.
type Page struct {
	After string // the last id of the page before
	Limit int    // at most MaxPage, which is also the default
}

// MaxPage is the longest page of a list.
const MaxPage = 1000

// bounds returns the page's place in a list, given where Page.After is or
// would be.
func (p Page) bounds(length, at int, found bool) (from, to int) {
	if found {
		at++
	}
	if p.Limit < 1 || p.Limit > MaxPage {
		p.Limit = MaxPage
	}
	return at, min(at+p.Limit, length)
}
