package bmsc

import (
	"encoding/binary"
	"slices"
	"time"

	"mbmsgw/internal/network/mb2/diameter"
	"mbmsgw/internal/wire"
)

// A grant is an allocated TMGI. It has one bearer at most.
type grant struct {
	tmgi    wire.TMGI
	owner   *client
	expires time.Time
	expiry  *time.Timer
	bearer  *bearer
}

type bearer struct {
	flow         []byte
	qci, bitrate uint32
	tunnel       *tunnel
}

// later runs f after d with s.mu held, unless the grant has been revoked by then.
func (s *Simulator) later(g *grant, d time.Duration, f func()) *time.Timer {
	return time.AfterFunc(d, func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		if s.grants[g.tmgi] == g {
			f()
		}
	})
}

func (s *Simulator) owned(by *client, tmgi wire.TMGI) *grant {
	if g := s.grants[tmgi]; g != nil && g.owner == by {
		return g
	}
	return nil
}

func (s *Simulator) newGrant(owner *client) *grant {
	s.next++
	tmgi, _ := wire.TMGIFromSlice(append(binary.BigEndian.AppendUint32(nil, s.next)[1:], s.PLMN[:]...))
	g := &grant{tmgi: tmgi, owner: owner, expires: time.Now().Add(s.Lifetime)}
	g.expiry, s.grants[tmgi] = s.later(g, s.Lifetime, func() { s.expire(g) }), g
	s.Log.Info("allocated", "tmgi", tmgi, "to", owner.Host)
	return g
}

// allocate allocates and refreshes TMGIs (TS 29.468 clause 5.2.1).
func (s *Simulator) allocate(from *client, request diameter.Set) diameter.Set {
	var granted []wire.TMGI
	var faults uint32
	for _, tmgi := range diameter.TMGI.All(request) {
		if g := s.owned(from, tmgi); g == nil {
			faults |= diameter.UnknownTMGI
		} else {
			g.expires, granted = time.Now().Add(s.Lifetime), append(granted, tmgi)
			g.expiry.Reset(s.Lifetime)
		}
	}
	for range diameter.TMGINumber.In(request) {
		if len(s.grants) >= s.TMGIs {
			faults |= diameter.TooManyTMGIs
			break
		}
		granted = append(granted, s.newGrant(from).tmgi)
	}
	response := diameter.TMGI.Each(granted)
	if len(granted) > 0 {
		response, faults = append(response, diameter.SessionDuration.Of(s.Lifetime)), faults|diameter.Done
	}
	if faults != diameter.Done {
		response = append(response, diameter.AllocationResult.Of(faults))
	}
	return response
}

// deallocate releases TMGIs (clause 5.2.2). An empty request releases all of the client's TMGIs.
func (s *Simulator) deallocate(from *client, request diameter.Set) (responses []diameter.Set) {
	tmgis := diameter.TMGI.All(request)
	for tmgi, g := range s.grants {
		if len(request) == 0 && g.owner == from {
			tmgis = append(tmgis, tmgi)
		}
	}
	for _, tmgi := range tmgis {
		response := diameter.Set{diameter.TMGI.Of(tmgi)}
		if g := s.owned(from, tmgi); g != nil {
			s.revoke(g)
		} else {
			response = append(response, diameter.DeallocationResult.Of(diameter.UnknownAtDeallocation))
		}
		responses = append(responses, response)
	}
	return responses
}

func (s *Simulator) expire(g *grant) {
	s.notify(g.owner, diameter.Set{diameter.TMGIExpiry.Of(diameter.Set{diameter.TMGI.Of(g.tmgi)})})
	s.revoke(g)
}

func (s *Simulator) revoke(g *grant) {
	s.deactivate(g)
	g.expiry.Stop()
	delete(s.grants, g.tmgi)
	s.Log.Info("deallocated", "tmgi", g.tmgi)
}

func (s *Simulator) deactivate(g *grant) {
	if g.bearer != nil {
		sent, refused := g.bearer.tunnel.close()
		s.Log.Info("deactivated", "tmgi", g.tmgi, "packets_sent", sent, "packets_refused", refused)
		g.bearer = nil
	}
}

func (g *grant) names() diameter.Set {
	return diameter.Set{diameter.TMGI.Of(g.tmgi), diameter.FlowID.Of(g.bearer.flow)}
}

func (g *grant) event(bits uint32, rest diameter.Set) diameter.Set {
	return diameter.Set{diameter.BearerNotification.Of(slices.Concat(g.names(), diameter.Set{diameter.BearerEvent.Of(bits)}, rest))}
}

// control activates, modifies or deactivates a bearer (clauses 5.3.2 to 5.3.4).
func (s *Simulator) control(from *client, request diameter.Set) diameter.Set {
	action, areas, qos := diameter.StartStop.In(request), diameter.ServiceArea.In(request), diameter.QoSInformation.In(request)
	asked := bearer{qci: diameter.QCI.In(qos), bitrate: diameter.GuaranteedBitrate.In(qos)}
	tmgi, named := diameter.TMGI.Find(request)
	g := s.owned(from, tmgi)

	var fault uint32
	switch starting := action == diameter.Start; {
	case action > diameter.Update, starting && (areas == nil || qos == nil):
		fault = diameter.BadCombination
	case g == nil && (named || !starting):
		fault = diameter.UnknownTMGI
	case !starting && g.bearer == nil:
		fault = diameter.NoBearer
	case !starting && !slices.Equal(g.bearer.flow, diameter.FlowID.In(request)):
		fault = diameter.UnknownFlow
	case action == diameter.Stop:
		defer s.deactivate(g)
		return g.names()
	case slices.ContainsFunc(areas, func(area uint16) bool { return area > s.LastArea }):
		fault = diameter.UnknownArea
	case !starting && qos != nil && (asked.qci != g.bearer.qci || asked.bitrate != g.bearer.bitrate):
		fault = diameter.BadQoS
	case !starting:
		s.Log.Info("modified", "tmgi", tmgi, "areas", areas)
		return g.names()
	case g != nil && g.bearer != nil:
		fault = diameter.Overlaps
	case int(asked.bitrate/1000) > s.Bitrate, g == nil && len(s.grants) >= s.TMGIs:
		fault = diameter.NoResources
	case g == nil:
		return s.activate(s.newGrant(from), &asked)
	default:
		return s.activate(g, &asked)
	}
	s.Log.Info("refused", "tmgi", tmgi, "reason", diameter.BearerFaults.Of(fault))
	return diameter.Set{diameter.BearerResult.Of(fault)}
}

func (s *Simulator) activate(g *grant, b *bearer) diameter.Set {
	var err error
	if b.tunnel, err = openTunnel(s.Address, s.Link, s.Log.With("tmgi", g.tmgi)); err != nil {
		s.Log.Warn("a tunnel cannot be opened", "error", err)
		return diameter.Set{diameter.BearerResult.Of(diameter.NoResources)}
	}
	s.next++
	b.flow, g.bearer = binary.BigEndian.AppendUint16(nil, uint16(s.next)), b
	s.Log.Info("activated", "tmgi", g.tmgi, "qci", b.qci, "kbps", b.bitrate/1000, "tunnel", b.tunnel.local)
	response := append(g.names(), diameter.SessionDuration.Of(max(time.Until(g.expires).Round(time.Second), time.Second)),
		diameter.BMSCAddress.Of(s.Address), diameter.BMSCPort.Of(uint32(b.tunnel.local.Port())))
	if s.Delay == 0 {
		return response
	}
	s.later(g, s.Delay, func() {
		if g.bearer == b {
			s.notify(g.owner, g.event(diameter.Activated, nil))
		}
	})
	return append(response, diameter.BearerResult.Of(diameter.Done|diameter.UnderWay))
}
