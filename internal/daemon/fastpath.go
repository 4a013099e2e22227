package daemon

import (
	"errors"
	"fmt"

	"mbmsgw/internal/config"
	"mbmsgw/internal/fastpath"
	"mbmsgw/internal/nic"
)

// openFastpath returns the fast path, or nil if the gateway is to do without.
func (d *daemon) openFastpath() (*fastpath.Path, error) {
	if d.cfg.Fastpath == config.FastpathOff {
		return nil, nil
	}
	path, err := d.attachFastpath()
	switch {
	case err == nil:
		return path, nil
	case d.cfg.Fastpath == config.FastpathOn:
		return nil, d.cfg.Locate("fastpath", fmt.Errorf("%w; or set fastpath to auto", err))
	}
	d.log.Warn("no fast path: every copy will be read from a socket", "reason", err)
	return nil, nil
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
	var names []string
	for _, link := range links {
		if err := path.Attach(link.Name, link.Index); err != nil {
			return nil, errors.Join(err, path.Close())
		}
		names = append(names, link.Name)
	}
	d.log.Info("fast path", "interfaces", names)
	return path, nil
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
