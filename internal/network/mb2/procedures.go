package mb2

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"time"

	"mbmsgw/internal/network/mb2/diameter"
	"mbmsgw/mbms"
)

const (
	// activationTimeout is how long the BM-SC may take to complete an activation.
	activationTimeout = 30 * time.Second
	// assumedLifetime is used for a TMGI that the BM-SC allocates without stating a lifetime.
	assumedLifetime = 10 * time.Minute
	// steady is how long a bearer must have lasted for its next loss to be retried at once.
	steady = 2 * lastRetry
)

// step makes the most urgent request that is due, or else waits for an event. An
// error means that the path has failed.
func (c *Controller) step(ctx context.Context) error {
	defer c.reconcile()
	refreshing := slices.DeleteFunc(slices.Clone(c.Leases), func(l *lease) bool { return l.Bearer == "" || !passed(l.RefreshAt) || !l.due() })
	if len(refreshing) > 0 {
		return c.refresh(ctx, refreshing)
	}
	if l := c.surplus(); l != nil && l.Flow != nil {
		return c.deactivate(ctx, l)
	} else if l != nil {
		return c.deallocate(ctx, l)
	}
	var lacking []*bearer
	for _, b := range c.bearers {
		switch l := c.leaseOf(b); {
		case !b.due():
		case l == nil:
			lacking = append(lacking, b)
		case l.Flow == nil:
			return c.activate(ctx, b, l)
		case passed(l.Flow.AwaitedUntil):
			c.refused(b, fmt.Sprint("activate: still under way after ", activationTimeout))
			return c.deactivate(ctx, l)
		case !l.Flow.Terms.modifiable(b.terms()):
			return c.deactivate(ctx, l)
		case l.Flow.AwaitedUntil.IsZero() && (l.Flow.doubted || !l.Flow.Terms.equal(b.terms())):
			return c.modify(ctx, b, l)
		case time.Since(b.at) > steady:
			b.retry = retry{}
		}
	}
	if len(lacking) > 0 {
		return c.allocate(ctx, lacking)
	}
	c.markUp()
	if time.Since(c.lastHeard) >= c.cfg.Heartbeat {
		return c.probe(ctx)
	}
	_, err := c.await(ctx)
	return err
}

// held returns the lease on a TMGI of the BM-SC in use, or nil.
func (c *Controller) held(tmgi mbms.TMGI) *lease {
	return find(c.Leases, func(l *lease) bool { return l.TMGI == tmgi && l.Peer == c.peer().String() })
}

// surplus returns a lease that is to be given back to the BM-SC in use, or nil.
func (c *Controller) surplus() *lease {
	return find(c.Leases, func(l *lease) bool { return l.Bearer == "" && l.Peer == c.peer().String() })
}

// refused reports why a request for a bearer failed, and postpones the next attempt.
func (c *Controller) refused(b *bearer, words string) {
	c.reportFault(b, words)
	b.postpone(lastRetry)
}

// reportFault records a bearer's fault, and logs it unless it is the same as the last.
func (c *Controller) reportFault(b *bearer, words string) {
	if words != b.fault {
		c.log.Warn("the BM-SC has not granted a request", "bearer", b.Name, "reason", words)
	}
	b.fault = words
}

// askForTMGIs allocates fresh new TMGIs and refreshes the old ones (TS 29.468 clause 5.2.1). The
// BM-SC may grant only some; refusal is the reason to give for any TMGI that the response lacks.
func (c *Controller) askForTMGIs(ctx context.Context, procedure Procedure, fresh int, old []mbms.TMGI) (response diameter.Set, refusal string, err error) {
	request := append(diameter.Set{diameter.TMGINumber.Of(uint32(fresh))}, diameter.TMGI.Each(old)...)
	answer, refusal, err := c.ask(ctx, procedure, diameter.Set{diameter.AllocationRequest.Of(request)})
	if err != nil {
		return nil, "", err
	}
	response = diameter.AllocationResponse.In(answer)
	if len(diameter.TMGI.All(response)) < fresh+len(old) {
		refusal = cmp.Or(diameter.AllocationFaults.Of(diameter.AllocationResult.In(response)), refusal, "the answer lacks a TMGI")
	}
	c.count(procedure, refusal)
	return response, fmt.Sprintf("%s: %s", procedure, cmp.Or(refusal, "the answer has other TMGIs")), nil
}

func lifetimeIn(response diameter.Set, otherwise time.Duration) time.Duration {
	if lifetime, stated := diameter.SessionDuration.Find(response); stated {
		return lifetime
	}
	return otherwise
}

func (c *Controller) allocate(ctx context.Context, bearers []*bearer) error {
	response, refusal, err := c.askForTMGIs(ctx, Allocate, len(bearers), nil)
	if err != nil {
		return err
	}
	for _, tmgi := range diameter.TMGI.All(response) {
		if old := c.held(tmgi); old != nil {
			c.lose(old, CauseExpiry, "the BM-SC has allocated its TMGI anew")
		}
		l := &lease{Peer: c.peer().String(), TMGI: tmgi}
		l.extend(lifetimeIn(response, assumedLifetime))
		c.Leases = append(c.Leases, l)
		if len(bearers) > 0 {
			if c.bearerNamed(bearers[0].Name) != nil {
				l.Bearer = bearers[0].Name
			}
			bearers = bearers[1:]
		}
	}
	for _, b := range bearers {
		c.refused(b, refusal)
	}
	// Save the TMGIs before using them. After a crash, a bearer on a forgotten TMGI would stay
	// active with nobody to use or release it.
	c.reconcile()
	c.gateway.Flush()
	return nil
}

func (c *Controller) refresh(ctx context.Context, leases []*lease) error {
	var tmgis []mbms.TMGI
	for _, l := range leases {
		tmgis = append(tmgis, l.TMGI)
	}
	response, refusal, err := c.askForTMGIs(ctx, Refresh, 0, tmgis)
	if err != nil {
		return err
	}
	for _, l := range leases {
		switch b := c.bearerNamed(l.Bearer); {
		case c.held(l.TMGI) != l || b == nil:
		case slices.Contains(diameter.TMGI.All(response), l.TMGI):
			if l.pause > 0 {
				b.fault = ""
			}
			l.extend(lifetimeIn(response, l.Lifetime))
		case diameter.AllocationResult.In(response)&diameter.UnknownTMGI != 0:
			c.lose(l, CauseExpiry, refusal)
		default:
			c.reportFault(b, refusal)
			l.postpone(lastRetry)
		}
	}
	return nil
}

// askForBearer activates, modifies or deactivates a bearer (clauses 5.3.2 to 5.3.4). Each message
// is about one bearer only, because a refusal need not name the TMGI that it refers to.
func (c *Controller) askForBearer(ctx context.Context, procedure Procedure, l *lease, rest diameter.Set) (response diameter.Set, refusal string, err error) {
	action := map[Procedure]uint32{Activate: diameter.Start, Modify: diameter.Update, Deactivate: diameter.Stop}[procedure]
	request := diameter.Set{diameter.StartStop.Of(action), diameter.TMGI.Of(l.TMGI)}
	if l.Flow != nil {
		request = append(request, diameter.FlowID.Of(l.Flow.ID))
	}
	answer, refusal, err := c.ask(ctx, procedure, diameter.Set{diameter.BearerRequest.Of(append(request, rest...))})
	if err != nil {
		// This bearer's request may be what broke the path, so let the other bearers go first.
		if at := slices.Index(c.bearers, c.bearerNamed(l.Bearer)); at >= 0 {
			c.bearers[at].fault = err.Error()
			c.bearers = slices.Concat(c.bearers[:at], c.bearers[at+1:], c.bearers[at:at+1])
		}
		return nil, "", err
	}
	response, given := diameter.BearerResponse.Find(answer)
	if !given {
		refusal = cmp.Or(refusal, "the answer has no MBMS-Bearer-Response that can be read")
	}
	result, stated := diameter.BearerResult.Find(response)
	if stated && result&diameter.Done == 0 {
		refusal = cmp.Or(diameter.BearerFaults.Of(result), refusal, "no cause is given")
	}
	c.count(procedure, refusal)
	if refusal != "" {
		refusal = fmt.Sprintf("%s: %s", procedure, refusal)
	}
	return response, refusal, nil
}

func (c *Controller) activate(ctx context.Context, b *bearer, l *lease) error {
	asked := b.terms()
	c.early = nil
	response, refusal, err := c.askForBearer(ctx, Activate, l, asked.avps())
	if err != nil || c.held(l.TMGI) != l {
		return err
	}
	result := diameter.BearerResult.In(response)
	if refusal == "" {
		l.Flow = &flow{ID: diameter.FlowID.In(response), Terms: asked, Frequency: diameter.RadioFrequency.In(response)}
		l.Flow.Tunnel, refusal = tunnelIn(response, b.Link)
		if refusal != "" {
			l.Bearer = ""
		}
	} else if result&(diameter.Overlaps|diameter.UnknownTMGI) != 0 { // this happens when the answer to an earlier request was lost
		l.Bearer = ""
	}
	if refusal != "" {
		c.refused(b, refusal)
		return nil
	}
	if result&diameter.UnderWay != 0 {
		l.Flow.AwaitedUntil = time.Now().Add(activationTimeout)
	}
	if lifetime := diameter.SessionDuration.In(response); lifetime > 0 && (l.Expires.IsZero() || time.Until(l.Expires) > lifetime+time.Second) {
		l.extend(lifetime)
	}
	b.at = time.Now()
	c.log.Info("a bearer has been activated", "bearer", b.Name, "tmgi", l.TMGI, "tunnel", l.Flow.Tunnel, "under_way", result&diameter.UnderWay != 0)
	for _, notification := range c.early {
		c.bearerEvent(notification)
	}
	return nil
}

// tunnelIn returns where a bearer's packets are to go, or why they cannot.
func tunnelIn(response diameter.Set, link mbms.Link) (tunnel netip.AddrPort, refusal string) {
	addresses, port := diameter.BMSCAddress.All(response), diameter.BMSCPort.In(response)
	addresses = slices.DeleteFunc(addresses, func(a netip.Addr) bool { return a.IsUnspecified() || a.IsMulticast() })
	switch {
	case diameter.MB2USecurity.In(response) != 0:
		return tunnel, "activate: the BM-SC requires MB2-U security, which the gateway lacks: protect the link by other means"
	case len(addresses) == 0 || port == 0 || port > math.MaxUint16:
		return tunnel, "activate: the answer lacks a usable address and port"
	}
	ours := cmp.Or(link.TunnelSource.Addr(), link.Source)
	at := max(slices.IndexFunc(addresses, func(a netip.Addr) bool { return a.Is4() == ours.Is4() }), 0)
	return netip.AddrPortFrom(addresses[at], uint16(port)), ""
}

// modify changes an active bearer's terms. It is also how a bearer is verified: MB2-C has no
// query, but a BM-SC refuses to modify a bearer that it does not have.
func (c *Controller) modify(ctx context.Context, b *bearer, l *lease) error {
	f, asked := l.Flow, b.terms()
	response, refusal, err := c.askForBearer(ctx, Modify, l, asked.avps())
	if err != nil || l.Flow != f {
		return err
	}
	switch result := diameter.BearerResult.In(response); {
	case refusal == "":
		f.Terms, f.Frequency, b.fault = asked, cmp.Or(diameter.RadioFrequency.In(response), f.Frequency), ""
	case result&diameter.UnknownTMGI != 0:
		c.lose(l, CauseExpiry, refusal)
	case result&(diameter.NoBearer|diameter.UnknownFlow) != 0:
		c.lose(l, CauseTerminated, refusal)
	case result == 0 || result&(diameter.NoResources|diameter.SystemError) != 0: // a temporary fault, which says nothing of the bearer
		c.refused(b, refusal)
		if f.Withheld && b.pause == lastRetry {
			l.Bearer = ""
		}
		return nil
	case f.Withheld: // the answer does not show whether the bearer still exists
		c.reportFault(b, refusal)
		l.Bearer = ""
	case f.Terms.equal(asked):
		c.log.Warn("a bearer cannot be verified, and is taken to be as it was", "bearer", b.Name, "reason", refusal)
	default:
		c.refused(b, refusal)
	}
	f.doubted, f.Withheld = false, false
	return nil
}

// deactivate takes the bearer from the gateway, which moves its listeners to unicast, and then
// asks the BM-SC to stop it. If the BM-SC refuses, the TMGI is given back, which ends the bearer
// too.
func (c *Controller) deactivate(ctx context.Context, l *lease) error {
	l.Flow.Withheld = true
	c.reconcile()
	if l.Flow == nil { // the TMGI has just expired
		return nil
	}
	_, refusal, err := c.askForBearer(ctx, Deactivate, l, nil)
	if err != nil {
		return err
	}
	l.Flow = nil
	if refusal != "" {
		c.log.Warn("the BM-SC has not granted a request", "tmgi", l.TMGI, "reason", refusal)
		l.Bearer = ""
	}
	return nil
}

// deallocate gives a TMGI back (clause 5.2.2). If the BM-SC refuses, the TMGI is left to expire.
func (c *Controller) deallocate(ctx context.Context, l *lease) error {
	answer, refusal, err := c.ask(ctx, Deallocate, diameter.Set{diameter.DeallocationRequest.Of(diameter.Set{diameter.TMGI.Of(l.TMGI)})})
	if err != nil {
		return err
	}
	refusal = cmp.Or(diameter.DeallocationFaults.Of(diameter.DeallocationResult.In(diameter.DeallocationResponse.In(answer))), refusal)
	c.count(Deallocate, refusal)
	if refusal != "" {
		c.log.Warn("the BM-SC has not granted a request", "tmgi", l.TMGI, "reason", "deallocate: "+refusal)
	}
	c.forget(l)
	return nil
}
