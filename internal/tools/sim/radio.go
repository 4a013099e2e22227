package sim

import (
	"errors"
	"fmt"

	"mbmsgw/gateway"
	"mbmsgw/internal/wire"
	"mbmsgw/timers"
)

// A radio is a client's MBMS subchannel control (clause 10.3), and its listening
// reports (TS 24.379 clause 14.3).
type radio struct {
	client  *Client
	general *socket // nil outside the bearer's area
	tuner   *tuner
	// reported says that "listening" for the tuner's subchannel is made or under way.
	reported bool
}

// EnterCoverage has the client join the general purpose subchannel, and report that.
func (c *Client) EnterCoverage() {
	r, g := &c.radio, c.group
	c.figures.InCoverage = true
	r.general = g.join(g.GeneralPurpose, floorControl, func(datagram []byte) { c.receive(datagram, new(Count)) })
	g.check(g.Gateway.ReportGeneralPurpose(c.user, g.TMGI, true))
}

// LoseBearer simulates a fading signal: the client reports the loss, and then stops hearing the bearer.
func (c *Client) LoseBearer() {
	r, g := &c.radio, c.group
	g.say(c.name, "is losing the bearer, reports not-listening")
	general, leaving := r.general, r.tuner
	r.general, r.tuner = nil, nil
	r.report(func() error { return g.Gateway.ReportGeneralPurpose(c.user, g.TMGI, false) }, func(err error) {
		g.check(err)
		g.leave(leaving)
		g.leave(&tuner{sockets: []*socket{general}})
	})
}

// control takes a subchannel control message.
func (r *radio) control(m *wire.Message) {
	c, g := r.client, r.client.group
	if r.general == nil {
		return
	}
	if g.MCOP {
		r.controlAsMCOP(m)
		return
	}
	switch m.Kind {
	case wire.MapGroupToBearer:
		if sub, ours := g.mapping(m); ours {
			r.mapped(sub)
		}
	case wire.UnmapGroupToBearer: // clause 10.3.4
		if g.isNamedIn(m) && r.tuner != nil {
			g.leave(r.tuner)
			r.tuner = nil
			r.report(func() error { return g.Gateway.ReportListening(g.id, c.name, g.TMGI, false) }, r.check)
		}
	case wire.ApplicationPaging: // clause 10.3.5
		if g.isNamedIn(m) {
			c.figures.Pagings++
		}
	case wire.BearerAnnouncement: // clause 10.3.6
		tmgi, _ := m.TMGI()
		if state, _ := m.Monitoring(); tmgi == g.TMGI && state == wire.MonitoringInactive {
			c.LoseBearer()
		} else if tmgi == g.TMGI {
			r.report(func() error { return g.Gateway.ReportGeneralPurpose(c.user, g.TMGI, true) }, r.check)
		}
	}
}

// mapped handles Map Group To Bearer (TS 24.380 clause 10.3.2). A report that was lost or
// refused is made again at the next Map Group To Bearer.
func (r *radio) mapped(sub wire.Subchannel) {
	c, g := r.client, r.client.group
	if r.tuner == nil || r.tuner.sub != sub {
		g.leave(r.tuner)
		r.tuner, r.reported = g.tune(sub, func(datagram []byte) { c.receive(datagram, &c.figures.Bearer) }), false
	}
	if r.reported || g.lose() {
		return
	}
	r.reported = true
	r.report(func() error { return g.Gateway.ReportListening(g.id, c.name, g.TMGI, true) }, func(err error) {
		if errors.Is(err, gateway.ErrConflict) {
			r.reported = false
		} else if g.check(err) {
			g.say(c.name, fmt.Sprintf("has joined %s, reports listening", sub.Address))
			if c.figures.TimeToBearer == 0 {
				c.figures.TimeToBearer = Milliseconds(timers.Now().Sub(max(c.joined, g.begun)))
			}
		}
	})
}

func (r *radio) report(request func() error, then func(error)) {
	g := r.client.group
	g.After(g.ReportDelay, func() { g.signalling.ask(request, then) })
}

func (r *radio) check(err error) { r.client.group.check(err) }
