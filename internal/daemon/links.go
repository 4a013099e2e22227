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

// A bearerLink follows the link of one bearer.
type bearerLink struct {
	cfg  *mbms.BearerConfig // as it was given
	seen nic.Interface      // the zero value if it is missing
	link mbms.Link          // as the gateway has it
	why  error              // it was down when it was first found
	// usual is the source that it first had. It goes back to that when it can.
	usual netip.Addr
}

// resolve returns the Link as the host has it now. If that is down, it says why.
func (b *bearerLink) resolve() (mbms.Link, error) {
	var err error
	if b.seen, err = nic.Carrying(b.cfg.Link); err == nil && !b.seen.Up {
		err = errors.New("it is down, or has no carrier")
	}
	var link mbms.Link
	if err == nil {
		asBefore := *b.cfg
		asBefore.Link.Source = b.usual
		if link, err = b.seen.Link(asBefore); err != nil {
			link, err = b.seen.Link(*b.cfg)
		}
	}
	if err != nil {
		link = b.cfg.Link
		link.Down = true
	} else if !b.usual.IsValid() || b.usual.IsLinkLocalUnicast() && !b.cfg.Link.Source.IsValid() {
		b.usual = link.Source
	}
	return link, err
}

// findLinks returns the file's bearers' links as they stand. A source that a working
// link cannot use is the file's fault; all else may come right by itself.
func findLinks(cfg *config.Config) (links []*bearerLink, err error) {
	for i, bearer := range cfg.Gateway.Bearers {
		b := &bearerLink{cfg: &bearer, usual: bearer.Link.Source}
		if b.link, b.why = b.resolve(); b.why != nil && b.seen.Up && bearer.Link.Source.IsValid() {
			err = errors.Join(err, cfg.Locate(fmt.Sprintf("bearers[%d].source", i), b.why))
		}
		links = append(links, b)
	}
	return links, err
}

// adoptLinks follows the links of a reloaded file, and leaves alone those that are
// as before. The caller holds linksMu.
func (a *active) adoptLinks(links []*bearerLink) {
	for i, b := range links {
		at := slices.IndexFunc(a.links, func(old *bearerLink) bool { return old.cfg.SameSubchannels(*b.cfg) && old.cfg.Link == b.cfg.Link })
		if at >= 0 {
			links[i] = a.links[at]
		} else {
			b.link = mbms.Link{} // the gateway has yet to be told
			a.followLink(b)
		}
	}
	a.links = links
}

// adoptAdded follows the links of the bearers that are not the file's.
func (a *active) adoptAdded() {
	_, added := a.gateway.BearerConfigs()
	before := a.addedLinks
	a.addedLinks = nil
	for _, cfg := range added {
		if at := slices.IndexFunc(before, func(old *bearerLink) bool { return old.cfg == cfg }); at >= 0 {
			a.addedLinks = append(a.addedLinks, before[at])
		} else {
			b := &bearerLink{cfg: cfg, usual: cfg.Link.Source}
			a.addedLinks = append(a.addedLinks, b)
			a.followLink(b)
		}
	}
}

func (a *active) logDown(b *bearerLink, why error) {
	a.log.Warn("a bearer's link is down: its listeners are on unicast until it is back", "tmgi", b.cfg.TMGI, "link", b.cfg.Link.String(), "reason", why)
}

// followLinks tells the gateway of its bearers' links, and the fast path of its own.
func (a *active) followLinks(told bool) {
	a.linksMu.Lock()
	defer a.linksMu.Unlock()
	a.adoptAdded()
	found := map[mbms.Link]nic.Interface{} // many bearers have the same link
	for _, b := range slices.Concat(a.links, a.addedLinks) {
		way := mbms.Link{Name: b.cfg.Link.Name, Tunnel: netip.AddrPortFrom(b.cfg.Link.Tunnel.Addr(), 0)}
		now, known := found[way]
		if !known {
			now, _ = nic.Carrying(way) // resolve gives the reason
			found[way] = now
		}
		if told || now != b.seen {
			a.followLink(b)
		}
	}
	if told {
		a.followIngress()
	}
}

func (a *active) followLink(b *bearerLink) {
	link, why := b.resolve()
	if link == b.link {
		return
	}
	switch err := a.gateway.SetLink(b.cfg.TMGI, link); {
	case errors.Is(err, gateway.ErrClosed), errors.Is(err, gateway.ErrNotFound):
	case err != nil: // try again at the next look
		b.seen, b.link = nic.Interface{}, mbms.Link{}
		if b.why == nil || b.why.Error() != err.Error() {
			a.logDown(b, err)
		}
		b.why = err
	case why != nil:
		b.link = link
		a.logDown(b, why)
	default:
		b.link, b.why = link, nil
		a.log.Info("a bearer's link is up", "tmgi", b.cfg.TMGI, "link", link.String(), "source", link.Source)
	}
}

// linkNames returns the links that the gateway's packets use, as far as is known.
func (a *active) linkNames() []string {
	cfg, names := &a.cfg.Gateway, slices.Clone(a.cfg.FastpathInterfaces)
	for _, address := range []netip.Addr{cfg.Controlling.Address, cfg.Client.Address} {
		if link, err := nic.Holding(address); err == nil {
			names = append(names, link.Name)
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
