// Package daemon runs a configuration: its API and its log throughout, and its gateway
// whenever the host is the active one, which on its own it always is.
package daemon

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"mbmsgw/internal/config"
	"mbmsgw/internal/host/fastpath"
	"mbmsgw/internal/host/nic"
	"mbmsgw/internal/host/systemd"
	"mbmsgw/internal/metrics"
	"mbmsgw/internal/signalling/api"
	"mbmsgw/internal/state/cluster"
	"mbmsgw/internal/state/store"
)

// Options are what the daemon needs besides its configuration.
type Options struct {
	Version string
	// Log receives the log.
	Log io.Writer
	// Hangup asks for the configuration file to be read again. It may be nil.
	Hangup <-chan os.Signal
	// Supervisor is the service manager. The zero value is none.
	Supervisor systemd.Supervisor
}

type daemon struct {
	cfg      *config.Config // as at the start
	options  Options
	log      *slog.Logger
	url      string
	stateDir *store.Store // or nil
	// The fast path is opened once, if at all, and outlasts a takeover.
	fastpath      *fastpath.Path
	triedFastpath bool

	member atomic.Pointer[cluster.Member] // nil on a host on its own, and until it has joined
	active atomic.Pointer[active]         // nil on standby

	// These are what a reload changes.
	latest  *config.Config
	level   slog.LevelVar
	access  atomic.Pointer[api.Access]
	service atomic.Pointer[metrics.Service]
}

// Run serves until ctx ends. It then stops the API, saves or releases every
// call and returns nil. An error that a key of the file can cure names its line.
func Run(ctx context.Context, cfg *config.Config, options Options) (err error) {
	if err := cfg.Check(); err != nil {
		return err
	}
	d := &daemon{cfg: cfg, latest: cfg, options: options}
	d.level.Set(cfg.Log.Level)
	d.log = newLogger(options.Log, cfg.Log.Format, &d.level)
	// The store comes first: its lock is the sign that a gateway before us has gone.
	if cfg.StateDir != "" {
		if d.stateDir, err = store.Open(cfg.StateDir); err != nil {
			return cfg.Locate("state_dir", err)
		}
		defer func() { err = errors.Join(err, d.stateDir.Close()) }()
	}
	if err = d.serve(ctx); d.fastpath != nil {
		err = errors.Join(err, d.fastpath.Close())
	}
	if err == nil {
		d.log.Info("stopped")
	}
	return err
}

// serve returns once the API and the gateway have stopped, in that order.
func (d *daemon) serve(ctx context.Context) error {
	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	server, err := d.listen(ctx)
	if err != nil {
		return err
	}
	defer server.Close()
	d.url = server.URL()

	var running sync.WaitGroup
	var failure atomic.Pointer[error]
	fail := func(err error) {
		if err != nil {
			failure.CompareAndSwap(nil, &err)
			stop(err)
		}
	}
	running.Go(func() { fail(server.Serve(ctx)) })
	changed := make(chan struct{}, 1)
	running.Go(func() { nic.Watch(ctx, func(told bool) { d.look(told, changed) }) })
	membership, leave := context.WithCancel(context.WithoutCancel(ctx))
	defer leave()
	var following sync.WaitGroup

	if d.cfg.Cluster == nil {
		fail(d.takeOver())
	} else {
		following.Go(func() { fail(d.follow(membership, changed)) })
	}
	if ctx.Err() == nil {
		d.tell(d.options.Supervisor.Ready())
		running.Go(func() { d.options.Supervisor.FeedWatchdog(ctx, d.turning) })
		fail(d.watch(ctx, changed))
		d.tell(d.options.Supervisor.Stopping())
		d.log.Info("stopping")
	}
	running.Wait()
	fail(d.standDown())
	leave()
	following.Wait()
	if m := d.member.Load(); m != nil {
		m.Close()
	}
	if err := failure.Load(); err != nil {
		return *err
	}
	return nil
}

// look is called whenever a link or an address may have changed.
func (d *daemon) look(told bool, changed chan<- struct{}) {
	if a := d.active.Load(); a != nil {
		a.followLinks(told)
	}
	if told {
		signal(changed)
	}
}

func signal(changed chan<- struct{}) {
	select {
	case changed <- struct{}{}:
	default:
	}
}

// watch is the one goroutine that reloads, takes over and stands down. It also does the
// logging that workers must not.
func (d *daemon) watch(ctx context.Context, changed <-chan struct{}) (err error) {
	ticker := time.NewTicker(faultInterval)
	defer ticker.Stop()
	for err == nil {
		a := d.active.Load()
		select {
		case <-ctx.Done():
			return nil
		case <-d.options.Hangup:
			d.tell(d.options.Supervisor.Reloading())
			d.reload()
			d.tell(d.options.Supervisor.Ready())
		case <-changed:
			err = d.takeRole()
		case <-a.superseded():
			d.log.Warn("the other host has saved what this one lacks, and has gone: its state is taken up, with everybody on unicast")
			d.yield()
			err = d.takeRole()
		case <-ticker.C:
			if stats, ok := a.stats(ctx); ok {
				a.faults.report(stats)
			}
			err = d.takeRole()
		}
	}
	return err
}

// turning returns once every worker has finished a turn.
func (d *daemon) turning(ctx context.Context) (err error) {
	if a := d.active.Load(); a != nil {
		_, err = a.gateway.Stats(ctx)
	}
	return err
}

func (d *daemon) tell(err error) {
	if err != nil {
		d.log.Warn("the service manager cannot be told", "error", err)
	}
}
