package daemon

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"mbmsgw/gateway"
	"mbmsgw/internal/config"
	"mbmsgw/internal/host/nic"
	"mbmsgw/mbms"
)

// A linkTracker keeps one bearer's mbms.Link, its way out of this host, in step with the host's
// network interfaces.
type linkTracker struct {
	cfg        *mbms.BearerConfig // the bearer as it was configured
	iface      nic.Interface      // the interface as last read; the zero value if it is missing
	applied    mbms.Link          // the Link that the gateway was last given
	downReason error              // why the Link was down at the start, or why the gateway last refused it
	// preferredSource is the bearer's first source address. The bearer returns to this address
	// whenever the interface has it.
	preferredSource netip.Addr
}

// resolve reads the bearer's interface again, and returns the Link that the bearer should have now.
// If that Link is down, the error says why.
func (t *linkTracker) resolve() (mbms.Link, error) {
	var err error
	t.iface, err = nic.Carrying(t.cfg.Link)
	if err == nil && !t.iface.Up {
		err = errors.New("it is down, or has no carrier")
	}
	var link mbms.Link
	if err == nil {
		asBefore := *t.cfg
		asBefore.Link.Source = t.preferredSource
		if link, err = t.iface.Link(asBefore); err != nil {
			link, err = t.iface.Link(*t.cfg)
		}
	}
	if err != nil {
		link = t.cfg.Link
		link.Down = true
	} else if !t.preferredSource.IsValid() || t.preferredSource.IsLinkLocalUnicast() && !t.cfg.Link.Source.IsValid() {
		t.preferredSource = link.Source
	}
	return link, err
}

// findLinks returns a tracker for each bearer of the configuration file. The only error is a
// configured source address that a working interface cannot use. Any other fault may clear by
// itself, so it only marks the Link as down.
func findLinks(cfg *config.Config) (links []*linkTracker, err error) {
	for i, bearer := range cfg.Gateway.Bearers {
		t := &linkTracker{cfg: &bearer, preferredSource: bearer.Link.Source}
		t.applied, t.downReason = t.resolve()
		if t.downReason != nil && t.iface.Up && bearer.Link.Source.IsValid() {
			err = errors.Join(err, cfg.Locate(fmt.Sprintf("bearers[%d].source", i), t.downReason))
		}
		links = append(links, t)
	}
	return links, err
}

// adoptLinks replaces the trackers of the file's bearers after a reload. A bearer that has not
// changed keeps its old tracker. The caller holds linksMu.
func (a *activeGateway) adoptLinks(links []*linkTracker) {
	for i, t := range links {
		at := slices.IndexFunc(a.links, func(old *linkTracker) bool { return old.cfg.SameSubchannels(*t.cfg) && old.cfg.Link == t.cfg.Link })
		if at >= 0 {
			links[i] = a.links[at]
		} else {
			t.applied = mbms.Link{} // so that updateLink passes the Link to the gateway
			a.updateLink(t)
		}
	}
	a.links = links
}

// trackAddedBearers keeps one tracker for each bearer that was added at run time. The caller holds linksMu.
func (a *activeGateway) trackAddedBearers() {
	_, added := a.gateway.BearerConfigs()
	before := a.addedLinks
	a.addedLinks = nil
	for _, cfg := range added {
		if at := slices.IndexFunc(before, func(old *linkTracker) bool { return old.cfg == cfg }); at >= 0 {
			a.addedLinks = append(a.addedLinks, before[at])
		} else {
			t := &linkTracker{cfg: cfg, preferredSource: cfg.Link.Source}
			a.addedLinks = append(a.addedLinks, t)
			a.updateLink(t)
		}
	}
}

func (a *activeGateway) logDown(t *linkTracker, why error) {
	a.log.Warn("a bearer's link is down: its listeners are on unicast until it is back", "tmgi", t.cfg.TMGI, "link", t.cfg.Link.String(), "reason", why)
}

// updateLinks updates the Link of each bearer whose interface has changed. If notified is true, an
// address may have changed as well, so it updates every Link and the fast path.
func (a *activeGateway) updateLinks(notified bool) {
	a.linksMu.Lock()
	defer a.linksMu.Unlock()
	a.trackAddedBearers()
	found := map[mbms.Link]nic.Interface{} // a cache, since many bearers share an interface
	for _, t := range slices.Concat(a.links, a.addedLinks) {
		route := mbms.Link{Name: t.cfg.Link.Name, Tunnel: netip.AddrPortFrom(t.cfg.Link.Tunnel.Addr(), 0)}
		now, known := found[route]
		switch {
		case known:
		case !notified && route.Name != "" && t.iface.Up && !t.iface.Stacked && nic.HasCarrier(route.Name):
			now = t.iface // Any other change comes with a notification.
		default:
			now, _ = nic.Carrying(route) // resolve gives the reason
		}
		found[route] = now
		if notified || now != t.iface {
			a.updateLink(t)
		}
	}
	if notified {
		a.reattachFastpath()
	}
}

// updateLink gives the gateway one bearer's current Link, if it has changed. The caller holds linksMu.
func (a *activeGateway) updateLink(t *linkTracker) {
	link, why := t.resolve()
	if link == t.applied {
		return
	}
	err := a.gateway.SetLink(t.cfg.TMGI, link)
	signal(a.bearersChanged)
	switch {
	case errors.Is(err, gateway.ErrClosed), errors.Is(err, gateway.ErrNotFound):
	case err != nil: // clearing the tracker makes the next poll try again
		t.iface, t.applied = nic.Interface{}, mbms.Link{}
		if t.downReason == nil || t.downReason.Error() != err.Error() {
			a.logDown(t, err)
		}
		t.downReason = err
	case why != nil:
		t.applied = link
		a.logDown(t, why)
	default:
		t.applied, t.downReason = link, nil
		a.log.Info("a bearer's link is up", "tmgi", t.cfg.TMGI, "link", link.String(), "source", link.Source)
	}
}

// interfaceNames returns the sorted names of the interfaces that the gateway is known to use.
func (a *activeGateway) interfaceNames() []string {
	cfg, names := &a.cfg.Gateway, slices.Clone(a.cfg.FastpathInterfaces)
	for _, address := range []netip.Addr{cfg.Controlling.Address, cfg.Client.Address} {
		if iface, err := nic.Holding(address); err == nil {
			names = append(names, iface.Name)
		}
	}
	for _, b := range slices.Concat(a.gateway.BearerConfigs()) {
		if b.Link.Name != "" {
			names = append(names, b.Link.Name)
		}
	}
	slices.Sort(names)
	return slices.Compact(names)
}
