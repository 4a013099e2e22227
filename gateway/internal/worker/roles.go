package worker

import (
	"cmp"

	"mbmsgw/internal/floor"
)

// This file sets up the sessions whose floor control is the gateway's own. Their packets'
// way is in distribute.go.

// RequestFloor makes a floor request that signalling has implied. The leg's floor
// control must be the gateway's own.
func (l *Leg) RequestFloor(request floor.Implicit) {
	l.session.worker.do(func() {
		if l.isMCOP() {
			l.withExtras().urgency = request.Urgency
		}
		l.session.floor.Ask(l.member, request)
	})
}

// floorSettings fills in the timers that a session leaves to its worker.
func (s *Session) floorSettings(settings SessionSettings) floor.Settings {
	own, common := settings.Floor.Timers, s.worker.settings.FloorTimers
	settings.Floor.Timers = floor.Timers{
		T1: cmp.Or(own.T1, common.T1), T2: cmp.Or(own.T2, common.T2), T3: cmp.Or(own.T3, common.T3), T4: cmp.Or(own.T4, common.T4),
		T7: cmp.Or(own.T7, common.T7), T8: cmp.Or(own.T8, common.T8), T11: cmp.Or(own.T11, common.T11), T12: cmp.Or(own.T12, common.T12),
		T20: cmp.Or(own.T20, common.T20), C7: cmp.Or(own.C7, common.C7), C20: cmp.Or(own.C20, common.C20),
	}
	return settings.Floor
}

// takeRole gives the session the role that its new settings ask for, or changes nothing.
func (s *Session) takeRole(settings SessionSettings) error {
	if err := s.attachUpstream(settings.Upstream); err != nil {
		return err
	}

	w, floorSettings, nonControlling := s.worker, s.floorSettings(settings), settings.Upstream != nil
	server, wasServer := s.floor.(*floor.Server)
	switch {
	case !settings.OwnFloor:
		s.stopFloor()
	case s.floor == nil:
		if nonControlling {
			s.nonControlling = floor.NewNonControlling(&w.wheel, w.settings.MBMS.SSRC, floorSettings, upstreamLink{s.upstream})
			s.floor = s.nonControlling
		} else {
			s.floor = floor.NewServer(&w.wheel, w.settings.MBMS.SSRC, floorSettings)
		}
		s.floor.ContinueFrom(cmp.Or(s.lastSequence, settings.LastSequence))
	case nonControlling && wasServer:
		s.nonControlling = server.StepDown(floorSettings, upstreamLink{s.upstream})
		s.floor = s.nonControlling
	case !nonControlling && !wasServer:
		s.floor, s.nonControlling = s.nonControlling.StepUp(floorSettings), nil
	default:
		s.floor.Configure(floorSettings)
	}

	if now, before := settings.Upstream, s.settings.Upstream; nonControlling && now.Remote.Floor.IsValid() && (before == nil || now.Remote.Floor != before.Remote.Floor) {
		s.nonControlling.RequestAgain()
	}
	if before := s.settings.Upstream; nonControlling && before != nil {
		w.routeHeld(s.upstream, Controlling, before.Remote)
	}
	return nil
}

// attachUpstream gives a non-controlling session its side towards the controlling
// function, or with nil takes that side away.
func (s *Session) attachUpstream(side *SideSettings) error {
	if side == nil {
		s.detachUpstream()
		return nil
	}
	upstream := cmp.Or(s.upstream, &Leg{session: s, ownFloor: true})
	if err := upstream.attach([Peers]*SideSettings{Controlling: side}); err != nil {
		return err
	}
	s.upstream = upstream
	return nil
}

func (s *Session) detachUpstream() {
	if s.upstream != nil {
		s.upstream.detach()
		s.upstream = nil
	}
}

func (s *Session) stopFloor() {
	if s.floor != nil {
		s.floor.Stop()
		s.lastSequence = s.floor.Snapshot().Sequence
	}
	s.floor, s.nonControlling = nil, nil
}

// joinFloor makes a new leg a member of its session's floor control.
func (l *Leg) joinFloor(user string, settings LegSettings) {
	l.member = &floor.Member{Link: memberLink{l}, User: user}
	l.configureFloor(settings)
	l.session.floor.Join(l.member)
}

// welcome tells a leg that signalling has just made how the floor stands.
func (l *Leg) welcome(settings LegSettings) {
	s := l.session
	if settings.ImplicitRequest {
		s.floor.Ask(l.member, floor.Implicit{Priority: settings.Floor.MaxPriority, Urgency: s.settings.Floor.Urgency})
	}
	// To a request that is still on its way, news of another talker would be a refusal.
	if settings.Sides[Client].Remote.Floor.IsValid() && (!settings.ImplicitRequest || s.upstream == nil && !s.floor.Talks(l.member)) {
		s.floor.Greet(l.member)
	}
}

func (l *Leg) configureFloor(settings LegSettings) {
	l.member.Options, l.member.ReceiveOnly = settings.Floor, settings.MBMS.ReceiveOnly
}
