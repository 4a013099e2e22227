package daemon

import (
	"errors"
	"fmt"

	"mbmsgw/internal/config"
	"mbmsgw/internal/host/fastpath"
	"mbmsgw/internal/host/nic"
)

// openFastpath leaves it nil if the gateway is to do without.
func (d *daemon) openFastpath() (err error) {
	if d.cfg.Fastpath == config.FastpathOff || d.triedFastpath {
		return nil
	}
	d.fastpath, err = d.attachFastpath()
	switch {
	case err != nil && d.cfg.Fastpath == config.FastpathOn:
		return d.cfg.Locate("fastpath", fmt.Errorf("%w; or set fastpath to auto", err))
	case err != nil:
		d.log.Warn("no fast path: every copy will be read from a socket", "reason", err)
	}
	d.triedFastpath = true
	return nil
}

func (d *daemon) attachFastpath() (*fastpath.Path, error) {
	links, err := d.ingress()
	if err != nil {
		return nil, err
	}
	path, err := fastpath.Load(d.cfg.Gateway)
	if err != nil {
		return nil, err
	}
	if err := path.Attach(links...); err != nil {
		return nil, errors.Join(err, path.Close())
	}
	d.logFastpath(links)
	return path, nil
}

func (d *daemon) logFastpath(links []nic.Interface) {
	var names []string
	for _, link := range links {
		names = append(names, link.Name)
	}
	d.log.Info("fast path", "interfaces", names)
}

// followIngress attaches the fast path again to a link that has been made anew.
// While an address is merely missing, the program stays where it is.
func (d *daemon) followIngress() {
	if d.fastpath == nil {
		return
	}
	was := d.fastpath.Attached()
	links, err := d.ingress()
	if err == nil {
		err = d.fastpath.Attach(links...)
	} else {
		err = errors.Join(err, d.fastpath.Prune())
	}
	if is := d.fastpath.Attached(); is && !was {
		d.logFastpath(links)
	} else if was && !is {
		d.log.Warn("the fast path has lost its link: every copy is read from a socket until that is back", "reason", err)
	}
}

// ingress returns the links by which the controlling functions' copies arrive.
func (d *daemon) ingress() (links []nic.Interface, err error) {
	if len(d.cfg.FastpathInterfaces) == 0 {
		link, err := nic.Holding(d.cfg.Gateway.Controlling.Address)
		return []nic.Interface{link}, err
	}
	for _, name := range d.cfg.FastpathInterfaces {
		link, err := nic.Find(name)
		if err != nil {
			return nil, err
		}
		links = append(links, link)
	}
	return links, nil
}
