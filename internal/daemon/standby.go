package daemon

import (
	"context"
	"errors"
	"time"

	"mbmsgw/internal/host/nic"
	"mbmsgw/internal/state/cluster"
	"mbmsgw/internal/state/store"
)

// runMember joins the cluster, retrying for as long as that takes, and then keeps this host a member
// until ctx ends.
func (d *daemon) runMember(ctx context.Context, changed chan<- struct{}) error {
	settings, err := d.cfg.ClusterSettings()
	if err != nil {
		return err
	}
	for lastLogged := ""; ctx.Err() == nil; {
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
			wake(changed)
			return m.Run(ctx)
		case errors.Is(err, cluster.ErrNoPlace), errors.Is(err, store.ErrUnreadable):
			return d.cfg.Locate("cluster", err)
		case err.Error() != lastLogged && ctx.Err() == nil:
			lastLogged = err.Error()
			d.log.Error("this host cannot serve until it has read its pair's state", "error", err)
		}
		select {
		case <-ctx.Done():
		case <-time.After(200 * time.Millisecond):
		}
	}
	return nil
}

// updateRole makes this host active if it holds the pair's floating addresses, and a standby if it
// does not. Outside a cluster it does nothing.
func (d *daemon) updateRole() error {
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
		d.abandonGateway()
	case !holds && len(d.cfg.FastpathInterfaces) > 0:
		// Attaching the fast path may reset an interface, which does no harm while the host stands by.
		return d.openFastpath()
	}
	return nil
}

// abandonGateway stops a gateway whose calls now belong to the other host. It does not save the
// gateway's state, and does not wait for etcd.
func (d *daemon) abandonGateway() {
	a := d.active.Load()
	a.term.Abandon()
	// The only possible error is that of the final save, which Abandon has made fail on purpose.
	_ = a.gateway.Close()
	_ = d.standDown()
}
