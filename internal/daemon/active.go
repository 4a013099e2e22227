package daemon

import (
	"context"
	"errors"
	"runtime"
	"sync"
	"sync/atomic"

	"mbmsgw/gateway"
	"mbmsgw/internal/config"
	"mbmsgw/internal/network/mb2"
	"mbmsgw/internal/signalling/api"
	"mbmsgw/internal/signalling/ng"
	"mbmsgw/internal/signalling/sip"
	"mbmsgw/internal/state/cluster"
)

// An activeGateway is a running gateway and its signalling front ends. It exists only while this
// host is the active one. Each takeover creates a new activeGateway.
type activeGateway struct {
	*daemon
	gateway *gateway.Gateway
	term    *cluster.Term // nil outside a cluster
	mb2     *mb2.Controller
	ng      *ng.Server   // nil unless ng is configured
	sip     *sip.Service // nil unless SIP is configured

	stop    context.CancelFunc // ends the goroutines that running counts
	running sync.WaitGroup
	started atomic.Bool // the sessions of the configuration file have been created
	faults  faultLog    // used only by the control loop

	// linksMu protects the trackers, which both the control loop and the interface watcher use.
	linksMu    sync.Mutex
	links      []*linkTracker // for the bearers of the configuration file
	addedLinks []*linkTracker // for the bearers that were added at run time
	// bearersChanged gets a token when a bearer may have another interface.
	bearersChanged chan struct{}
}

// takeOver makes this host the active one: it starts the gateway and its front ends, and creates
// the configured sessions. After an error the gateway is not running.
func (d *daemon) takeOver() (err error) {
	ctx, stop := context.WithCancel(context.Background())
	a := &activeGateway{daemon: d, stop: stop, faults: faultLog{log: d.log}, bearersChanged: make(chan struct{}, 1)}
	if err = a.open(); err != nil {
		stop()
		return err
	}
	err = a.startFrontEnds(ctx)
	if err == nil {
		d.active.Store(a)
		a.updateLinks(true)
		err = d.cfg.CreateSessions(a.gateway)
	}
	if err != nil {
		d.active.Store(nil)
		return errors.Join(err, a.close())
	}
	a.started.Store(true)
	if d.fastpath != nil && d.cfg.FastpathForward != config.FastpathOff {
		a.running.Go(func() { a.runForwarding(ctx) })
	}
	a.logStart(ctx)
	return nil
}

// open opens the gateway on this host's current interfaces, with any state that has been saved.
func (a *activeGateway) open() (err error) {
	// In a pair, a bearer's source may be a floating address that has not yet moved to this host.
	a.links, err = findLinks(a.latest)
	if err != nil && a.cfg.Cluster == nil {
		return err
	}
	settings := a.cfg.Gateway.Reloaded(a.latest.Gateway)
	settings.Bearers = nil
	for _, t := range a.links {
		if t.downReason != nil {
			a.logDown(t, t.downReason)
		}
		bearer := *t.cfg
		bearer.Link = t.applied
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
	a.gateway, err = gateway.Open(settings)
	if err != nil && a.term != nil {
		a.term.Abandon()
	}
	return a.latest.Locate("", err)
}

// startFrontEnds starts the MB2, SIP and ng front ends. The front ends that have started run until
// ctx ends, even if a later one fails, so the caller must call close after an error too.
func (a *activeGateway) startFrontEnds(ctx context.Context) (err error) {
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

// standDown stops the front ends and the gateway, if they are running.
func (d *daemon) standDown() error {
	a := d.active.Swap(nil)
	if a != nil {
		return a.close()
	}
	return nil
}

func (a *activeGateway) close() error {
	a.stop()
	a.running.Wait()
	if a.term != nil {
		defer a.term.Abandon()
	}
	return a.gateway.Close()
}

// superseded returns a channel that is closed when the other host of the pair has saved newer state
// than this gateway has, and has then gone. The channel is nil if a is nil, or outside a cluster.
func (a *activeGateway) superseded() <-chan struct{} {
	if a == nil || a.term == nil {
		return nil
	}
	return a.term.Superseded
}

// stats returns the gateway's counters. It reports false if a is nil or a worker does not answer.
func (a *activeGateway) stats(ctx context.Context) (gateway.Stats, bool) {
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

// backend returns what the API serves, which is the zero value if a is nil.
func (a *activeGateway) backend() (b api.Backend) {
	if a == nil {
		return b
	}
	return api.Backend{Gateway: a.gateway, MB2: a.mb2.Status(), SIP: a.sip, Ready: a.started.Load()}
}
