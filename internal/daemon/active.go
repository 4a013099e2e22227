package daemon

import (
	"context"
	"errors"
	"runtime"
	"sync"
	"sync/atomic"

	"mbmsgw/gateway"
	"mbmsgw/internal/network/mb2"
	"mbmsgw/internal/signalling/api"
	"mbmsgw/internal/signalling/ng"
	"mbmsgw/internal/signalling/sip"
	"mbmsgw/internal/state/cluster"
)

// An active is a gateway and its front ends, for as long as the host is the active one.
type active struct {
	*daemon
	gateway *gateway.Gateway
	term    *cluster.Term // or nil
	mb2     *mb2.Controller
	ng      *ng.Server   // or nil
	sip     *sip.Service // or nil

	stop    context.CancelFunc
	running sync.WaitGroup
	started atomic.Bool // the configured sessions are in
	faults  faultLog

	linksMu sync.Mutex
	// Those of the file's bearers, and of the others.
	links, addedLinks []*bearerLink
}

// takeOver starts the gateway.
func (d *daemon) takeOver() (err error) {
	ctx, stop := context.WithCancel(context.Background())
	a := &active{daemon: d, stop: stop, faults: faultLog{log: d.log}}
	if err = a.open(); err != nil {
		stop()
		return err
	}
	if err = a.startFrontEnds(ctx); err == nil {
		d.active.Store(a)
		a.followLinks(true)
		err = d.cfg.CreateSessions(a.gateway)
	}
	if err != nil {
		d.active.Store(nil)
		return errors.Join(err, a.close())
	}
	a.started.Store(true)
	a.logStart(ctx)
	return nil
}

func (a *active) open() (err error) {
	// In a pair, a bearer's source may be an address that is still on its way here.
	if a.links, err = findLinks(a.latest); err != nil && a.cfg.Cluster == nil {
		return err
	}
	settings := a.cfg.Gateway.Reloaded(a.latest.Gateway)
	settings.Bearers = nil
	for _, b := range a.links {
		if b.why != nil {
			a.logDown(b, b.why)
		}
		bearer := *b.cfg
		bearer.Link = b.link
		settings.Bearers = append(settings.Bearers, bearer)
	}
	if err := a.openFastpath(); err != nil {
		return err
	}
	if a.fastpath != nil {
		settings.Fastpath = a.fastpath
	}
	if m := a.member.Load(); m != nil {
		a.term = m.TakeOver(&settings)
	} else if a.stateDir != nil {
		settings.Store = a.stateDir
	}
	// The API and the garbage collector must not take a worker's processor.
	runtime.GOMAXPROCS(max(runtime.GOMAXPROCS(0), settings.WithDefaults().Workers+1))
	if a.gateway, err = gateway.Open(settings); err != nil && a.term != nil {
		a.term.Abandon()
	}
	return a.latest.Locate("", err)
}

// startFrontEnds runs them until ctx ends, even if one of them fails to start.
func (a *active) startFrontEnds(ctx context.Context) (err error) {
	cfg, member := a.cfg, a.member.Load()
	if a.term != nil {
		a.term.Begin(ctx, a.gateway, &a.running)
	}
	if a.mb2, err = mb2.New(cfg.MB2.Settings(), a.latest.Declared, a.gateway, a.log); err != nil {
		return cfg.Locate("state_dir", err)
	}
	if len(cfg.MB2.Peers) > 0 {
		a.running.Go(func() { a.mb2.Run(ctx, a.stateDir == nil && a.term == nil) })
	}
	if cfg.SIP != nil {
		if a.sip, err = sip.Listen(*cfg.SIP, a.gateway, member, a.log); err != nil {
			return cfg.Locate("sip.listen", err)
		}
		a.running.Go(func() { a.sip.Serve(ctx) })
	}
	if cfg.NG != nil {
		if a.ng, err = ng.Listen(*cfg.NG, a.gateway, member, a.log); err != nil {
			return cfg.Locate("ng.listen", err)
		}
		a.running.Go(func() { a.ng.Serve(ctx) })
	}
	return nil
}

// standDown stops the gateway, if it runs.
func (d *daemon) standDown() error {
	if a := d.active.Swap(nil); a != nil {
		return a.close()
	}
	return nil
}

func (a *active) close() error {
	a.stop()
	a.running.Wait()
	if a.term != nil {
		defer a.term.Abandon()
	}
	return a.gateway.Close()
}

// The methods below take a nil active.

func (a *active) superseded() <-chan struct{} {
	if a == nil || a.term == nil {
		return nil
	}
	return a.term.Superseded
}

func (a *active) stats(ctx context.Context) (gateway.Stats, bool) {
	if a == nil {
		return gateway.Stats{}, false
	}
	limited, cancel := context.WithTimeout(ctx, faultInterval)
	defer cancel()
	stats, err := a.gateway.Stats(limited)
	if err != nil && ctx.Err() == nil {
		a.log.Error("a worker does not answer", "error", err)
	}
	return stats, err == nil
}

func (a *active) backend() (b api.Backend) {
	if a == nil {
		return b
	}
	return api.Backend{Gateway: a.gateway, MB2: a.mb2.Status(), SIP: a.sip, Ready: a.started.Load()}
}
