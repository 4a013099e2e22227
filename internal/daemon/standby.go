package daemon

import (
	"context"
	"errors"
	"time"

	"mbmsgw/internal/host/nic"
	"mbmsgw/internal/state/cluster"
	"mbmsgw/internal/state/store"
)

// follow joins the cluster, however long that takes, and then follows it until ctx ends.
func (d *daemon) follow(ctx context.Context, changed chan<- struct{}) error {
	settings, err := d.cfg.ClusterSettings()
	if err != nil {
		return err
	}
	for said := ""; ctx.Err() == nil; {
		m, err := cluster.Join(ctx, settings, d.log)
		if err == nil {
			if err = m.Prepare(ctx); err != nil {
				m.Close()
			}
		}
		switch {
		case err == nil:
			d.member.Store(m)
			d.log.Info("joined the cluster", "pair", m.Pair, "host", m.Host, "api", d.url, "addresses", d.cfg.Addresses())
			signal(changed)
			return m.Run(ctx)
		case errors.Is(err, cluster.ErrNoPlace), errors.Is(err, store.ErrUnreadable):
			return d.cfg.Locate("cluster", err)
		case err.Error() != said && ctx.Err() == nil:
			said = err.Error()
			d.log.Error("this host cannot serve until it has read its pair's state", "error", err)
		}
		select {
		case <-ctx.Done():
		case <-time.After(200 * time.Millisecond):
		}
	}
	return nil
}

// takeRole makes a host of a cluster active if it holds the addresses, and a standby if not.
func (d *daemon) takeRole() error {
	if d.member.Load() == nil {
		return nil
	}
	holds, err := nic.Holds(d.cfg.Addresses())
	switch isActive := d.active.Load() != nil; {
	case err != nil:
		d.log.Error("this host's addresses cannot be read, so it stays as it is", "error", err)
	case holds && !isActive:
		d.log.Info("this host holds the addresses, and takes over")
		if err = d.takeOver(); err != nil {
			if still, _ := nic.Holds(d.cfg.Addresses()); still {
				return err
			}
		}
	case !holds && isActive:
		d.log.Warn("this host has lost the addresses, and stands by")
		d.yield()
	case !holds && len(d.cfg.FastpathInterfaces) > 0: // to attach it may reset a link, which had better be now
		return d.openFastpath()
	}
	return nil
}

// yield stops a gateway whose calls are the other host's now. It waits for nothing, and saves nothing.
func (d *daemon) yield() {
	a := d.active.Load()
	a.term.Abandon()
	_, _ = a.gateway.Close(), d.standDown() // only the last save can fail, as it is meant to
}
