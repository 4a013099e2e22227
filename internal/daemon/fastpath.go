package daemon

import (
	"errors"
	"fmt"

	"mbmsgw/internal/config"
	"mbmsgw/internal/host/fastpath"
	"mbmsgw/internal/host/nic"
)

// openFastpath loads and attaches the fast path, which discards repeat copies in the kernel.
// It leaves d.fastpath nil if the fast path is off, or is optional and unavailable.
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
	interfaces, err := d.ingressInterfaces()
	if err != nil {
		return nil, err
	}
	path, err := fastpath.Load(d.cfg.Gateway)
	if err != nil {
		return nil, err
	}
	path.OnFallback = func(i nic.Interface, reason error) {
		d.log.Info("the fast path discards copies at TC ingress, which costs more than in the driver", "interface", i.Name, "reason", reason)
	}
	if err := path.Attach(interfaces...); err != nil {
		return nil, errors.Join(err, path.Close())
	}
	d.logFastpath(interfaces)
	return path, nil
}

func (d *daemon) logFastpath(interfaces []nic.Interface) {
	var names []string
	for _, iface := range interfaces {
		names = append(names, iface.Name)
	}
	d.log.Info("fast path", "interfaces", names)
}

// reattachFastpath attaches the fast path again to an interface that has been deleted and recreated.
// If only an address is missing, the program stays attached where it is.
func (d *daemon) reattachFastpath() {
	if d.fastpath == nil {
		return
	}
	wasAttached := d.fastpath.Attached()
	interfaces, err := d.ingressInterfaces()
	if err == nil {
		err = d.fastpath.Attach(interfaces...)
	} else {
		err = errors.Join(err, d.fastpath.Prune())
	}
	attached := d.fastpath.Attached()
	if attached && !wasAttached {
		d.logFastpath(interfaces)
	} else if wasAttached && !attached {
		d.log.Warn("the fast path has lost its link: every copy is read from a socket until that is back", "reason", err)
	}
}

// ingressInterfaces returns the interfaces on which packets from the controlling functions arrive.
func (d *daemon) ingressInterfaces() (interfaces []nic.Interface, err error) {
	if len(d.cfg.FastpathInterfaces) == 0 {
		iface, err := nic.Holding(d.cfg.Gateway.Controlling.Address)
		return []nic.Interface{iface}, err
	}
	for _, name := range d.cfg.FastpathInterfaces {
		iface, err := nic.Find(name)
		if err != nil {
			return nil, err
		}
		interfaces = append(interfaces, iface)
	}
	return interfaces, nil
}
