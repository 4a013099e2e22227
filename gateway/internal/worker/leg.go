package worker

import (
	"errors"
	"slices"

	"mbmsgw/gateway/internal/keys"
	"mbmsgw/internal/floor"
	"mbmsgw/internal/forwarding"
	"mbmsgw/internal/wire"
	"mbmsgw/mbms"
	"mbmsgw/unicast"
)

// LegSettings are what packets and timers need to know of a leg.
type LegSettings struct {
	// Sides is by Peer. Where floor control is the gateway's own, only the client's counts.
	Sides [Peers]SideSettings
	MBMS  mbms.LegOptions

	// The rest is for the gateway's own floor control.
	Floor floor.Options
	// ImplicitRequest asks for the floor when the leg is added.
	ImplicitRequest bool
}

// LegStatus is how a leg stands.
type LegStatus struct {
	Sides [Peers]SideStatus
	// Listening is the bearer that serves the leg, or the zero value on unicast.
	Listening      mbms.TMGI
	WhyUnicast     mbms.Reason
	FloorOnUnicast bool
	Reference      uint32
	Location       wire.Location
}

// A User is a leg's user, and what that user's clients have reported. Its slices are never changed.
type User struct {
	URI string
	// Hears is the bearers whose general purpose subchannel the user hears.
	Hears []mbms.TMGI
	// MuSiKs are the keys that the user holds for floor control on bearers.
	MuSiKs []mbms.KeyID
}

// A Leg is one client's part in a Session. The fields that a packet needs come first.
type Leg struct {
	session   *Session
	offloaded Offloaded // nil unless the fast path has the leg
	ownFloor  bool      // the gateway itself runs this leg's floor control
	// awaitsClaim says that the leg has been withdrawn from the fast path, but keeps its entry
	// until its claimed copy has been read. It is in its worker's list meanwhile.
	awaitsClaim bool
	// inActivity says that the session's stored Activity has the leg as a listener, or as latched.
	inActivity bool
	inKernel   forwarding.Leg // 0 unless the fast path counts the leg's RTP, and may forward it
	meters     [Peers]meter
	mbms       mbms.Leg
	sides      [Peers]unicast.Side[*Leg]

	srtcp      [Peers]*keys.SRTCPContext // nil for a side that is in clear
	withdrawal withdrawal

	member *floor.Member // nil in the participating role, and for a session's upstream side
	id     string
	extras *extras // nil unless the leg has had any
}

// extras are the parts of a Leg that most legs do without.
type extras struct {
	musiks     []mbms.KeyID  // those that its user holds
	latches    [Peers]*latch // nil for a side that does not latch
	floorSSRCs [Peers]uint32
	urgency    floor.Urgency // that of the last floor request that signalling has made for it
}

func (l *Leg) withExtras() *extras {
	if l.extras == nil {
		l.extras = new(extras)
	}
	return l.extras
}

// A legOwner is a Leg as an mbms.LegOwner.
type legOwner Leg

// AddLeg adds a leg that signalling has just made. It fails only with a PortsError.
func (s *Session) AddLeg(id string, user User, settings LegSettings) (l *Leg, status LegStatus, err error) {
	s.worker.do(func() {
		if l, err = s.addLeg(id, user, settings); err != nil {
			return
		}
		if l.ownFloor {
			l.welcome(settings)
		}
		status = l.signalled()
	})
	return l, status, err
}

// RestoreLeg is AddLeg for a leg from before a restart, whose client is told nothing.
func (s *Session) RestoreLeg(id string, user User, settings LegSettings, reference uint32) (l *Leg, status LegStatus, err error) {
	s.worker.do(func() {
		if l, err = s.addLeg(id, user, settings); err != nil {
			return
		}
		if l.ownFloor {
			l.member.SetReference(reference)
		}
		status = l.status()
	})
	return l, status, err
}

func (s *Session) addLeg(id string, user User, settings LegSettings) (*Leg, error) {
	l := &Leg{session: s, id: id, ownFloor: s.floor != nil}
	l.mbms.Owner = (*legOwner)(l)
	if err := l.attach(l.sidesOf(&settings)); err != nil {
		return nil, err
	}
	s.legs = append(s.legs, l)
	s.machine.AddLeg(&l.mbms, settings.MBMS)
	l.takeUser(user)
	if l.ownFloor {
		s.onUnicast = slices.Grow(s.onUnicast[:0], len(s.legs))
		l.joinFloor(user.URI, settings)
	}
	return l, nil
}

// sidesOf returns the settings of the sides that the leg has, and nil for any other.
func (l *Leg) sidesOf(settings *LegSettings) [Peers]*SideSettings {
	if l.ownFloor {
		return [Peers]*SideSettings{Client: &settings.Sides[Client]}
	}
	return [Peers]*SideSettings{&settings.Sides[Controlling], &settings.Sides[Client]}
}

// Change gives the leg other settings, or fails with a PortsError and changes nothing.
func (l *Leg) Change(settings LegSettings) (status LegStatus, err error) {
	l.session.worker.do(func() {
		if err = l.change(settings); err == nil {
			status = l.signalled()
		}
	})
	return status, err
}

func (l *Leg) change(settings LegSettings) error {
	controlling, client := l.sides[Controlling].Remote(), l.sides[Client].Remote()
	if err := l.attach(l.sidesOf(&settings)); err != nil {
		return err
	}
	if l.sides[Controlling].Remote().Floor != controlling.Floor {
		l.mbms.ControllingMoved()
	}
	l.session.machine.ConfigureLeg(&l.mbms, settings.MBMS)
	l.chooseFloorDelivery()
	now := l.sides[Client].Remote()
	if hasMoved(client, now) {
		l.session.machine.ClientMoved(&l.mbms)
	}
	if l.ownFloor {
		l.configureFloor(settings)
		// The greeting of a talker that may no longer talk is Floor Revoke.
		if now.Floor.IsValid() && (now.Floor != client.Floor || settings.MBMS.ReceiveOnly && l.session.floor.Talks(l.member)) {
			l.session.floor.Greet(l.member)
		}
	}
	l.session.worker.routeHeld(l, Controlling, controlling)
	l.session.worker.routeHeld(l, Client, client)
	return nil
}

// hasMoved reports whether a peer may be another than before. To learn of an endpoint
// that was not known is no move.
func hasMoved(before, now unicast.Endpoints) bool {
	return before.Media.IsValid() && before.Media != now.Media || before.Floor.IsValid() && before.Floor != now.Floor
}

// signalled ends a request that has added or changed the leg.
func (l *Leg) signalled() LegStatus {
	l.session.signalledAt = l.session.worker.wheel.Now()
	l.recordActivity()
	return l.status()
}

// Remove stops the leg's packets in both directions, and frees its ports (clause 6.4.4).
func (l *Leg) Remove() {
	s := l.session
	s.worker.do(func() {
		l.detach()
		at := slices.Index(s.legs, l)
		s.legs = slices.Delete(s.legs, at, at+1)
		s.machine.RemoveLeg(&l.mbms)
		if l.ownFloor {
			s.floor.Leave(l.member)
		}
		l.recordActivity()
	})
}

// LegStatuses returns how some of the session's legs stand.
func (s *Session) LegStatuses(legs ...*Leg) (statuses []LegStatus) {
	s.worker.do(func() {
		for _, l := range legs {
			statuses = append(statuses, l.status())
		}
	})
	return statuses
}

func (l *Leg) status() LegStatus {
	status := LegStatus{
		Sides:      [Peers]SideStatus{l.sideStatus(Controlling), l.sideStatus(Client)},
		WhyUnicast: l.session.machine.WhyUnicast(&l.mbms), FloorOnUnicast: l.mbms.FloorOnUnicast,
	}
	if l.member != nil {
		status.Reference, status.Location = l.member.Reference(), l.member.Location()
	}
	if c := l.mbms.Conversation(); c != nil {
		status.Listening = c.Bearer().TMGI()
	}
	return status
}

// ErrNoConversation refuses a "listening" report.
var ErrNoConversation = errors.New("the session has no conversation on that bearer")

// ReportListening takes the client's report on its session's subchannel of a bearer.
func (l *Leg) ReportListening(tmgi mbms.TMGI, listening bool) (err error) {
	w := l.session.worker
	w.do(func() {
		b := w.bearerWithTMGI(tmgi)
		if b == nil && listening || b != nil && l.session.machine.Listening(&l.mbms, b.Bearer, listening) != nil {
			err = ErrNoConversation
		}
		if !listening || err != nil { // a restart that forgot "listening" would do no harm
			l.recordActivity()
		}
	})
	return err
}

// UpdateUser takes what the leg's user has reported. The user no longer hears the general
// purpose subchannels of the lost bearers, and so no other subchannel there either.
func (l *Leg) UpdateUser(user User, lost ...mbms.TMGI) {
	w := l.session.worker
	w.do(func() {
		for _, tmgi := range lost {
			if b := w.bearerWithTMGI(tmgi); b != nil {
				l.session.machine.GeneralPurpose(&l.mbms, b.Bearer, false)
			}
		}
		l.takeUser(user)
		if len(lost) > 0 {
			l.recordActivity()
		}
	})
}

func (l *Leg) takeUser(user User) {
	for _, tmgi := range user.Hears {
		if b := l.session.worker.bearerWithTMGI(tmgi); b != nil {
			l.session.machine.GeneralPurpose(&l.mbms, b.Bearer, true)
		}
	}
	if len(user.MuSiKs) > 0 || l.extras != nil {
		l.withExtras().musiks = user.MuSiKs
	}
	l.chooseFloorDelivery()
}
