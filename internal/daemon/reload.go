package daemon

import (
	"cmp"
	"errors"

	"mbmsgw/internal/config"
)

// reload reads the configuration file again, and applies every change that needs no restart. If the
// file has an error, reload applies nothing.
func (d *daemon) reload() {
	service := *d.service.Load()
	next, err := config.Load(d.cfg.File)
	if err == nil {
		err = d.apply(next)
	}
	service.ReloadFailed = err != nil
	if err != nil {
		d.log.Error("not reloaded: the settings are as before", "error", err)
	} else {
		waiting := d.cfg.NeedRestart(next)
		service.RestartNeeded = len(waiting) > 0
		if service.RestartNeeded {
			d.log.Warn("some changes wait for a restart", "keys", waiting)
		}
		d.log.Info("reloaded", "config", next.File, "bearers", len(next.Gateway.Bearers)+len(next.Declared))
	}
	d.service.Store(&service)
}

func (d *daemon) apply(next *config.Config) error {
	access, err := ReadAccess(next)
	// Refuse a file that the process could not start with: it would turn the next crash into an outage.
	if err = errors.Join(err, next.Check()); err != nil {
		return err
	}
	if !access.Token.IsSet() && !d.cfg.API.Listen.Addr().IsLoopback() {
		return next.Locate("api.token_file", errors.New("is missing, while the API still listens beyond loopback: keep it until a restart"))
	}
	access.Certificate = cmp.Or(access.Certificate, d.access.Load().Certificate) // only a restart turns TLS off
	if a := d.active.Load(); a != nil {
		if err := a.apply(next); err != nil {
			return err
		}
	}
	d.latest = next
	d.level.Set(next.Log.Level)
	d.access.Store(&access)
	return nil
}

func (a *activeGateway) apply(next *config.Config) error {
	links, err := findLinks(next)
	if err != nil {
		return err
	}
	a.linksMu.Lock()
	defer a.linksMu.Unlock()
	if err := a.gateway.Reload(next.Gateway); err != nil {
		return next.Locate("", err)
	}
	a.adoptLinks(links)
	a.mb2.Declare(next.Declared)
	return nil
}
