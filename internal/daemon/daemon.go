// Package daemon runs a configuration: the gateway, its sessions, its API and
// its log, under one context.
package daemon

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"os"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"mbmsgw/gateway"
	"mbmsgw/internal/api"
	"mbmsgw/internal/config"
	"mbmsgw/internal/fastpath"
	"mbmsgw/internal/metrics"
	"mbmsgw/internal/nic"
	"mbmsgw/internal/store"
	"mbmsgw/internal/systemd"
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
	gateway  *gateway.Gateway
	fastpath *fastpath.Path // or nil
	frontEnds
	started atomic.Bool // the configured sessions are in

	// These are what a reload changes.
	level   slog.LevelVar
	access  atomic.Pointer[api.Access]
	service atomic.Pointer[metrics.Service]
	linksMu sync.Mutex
	// Those of the file's bearers, and of the others.
	links, addedLinks []*bearerLink
}

// Run serves until ctx ends. It then stops the API, saves or releases every
// call and returns nil. An error that a key of the file can cure names its line.
func Run(ctx context.Context, cfg *config.Config, options Options) (err error) {
	if err := cfg.Check(); err != nil {
		return err
	}
	d := &daemon{cfg: cfg, options: options}
	d.level.Set(cfg.Log.Level)
	d.log = newLogger(options.Log, cfg.Log.Format, &d.level)
	if d.links, err = findLinks(cfg); err != nil {
		return err
	}
	settings := cfg.Gateway
	settings.Bearers = nil
	for _, b := range d.links {
		if b.why != nil {
			d.logDown(b, b.why)
		}
		bearer := *b.cfg
		bearer.Link = b.link
		settings.Bearers = append(settings.Bearers, bearer)
	}
	// The store comes first: its lock is the sign that a gateway before us has gone.
	if cfg.StateDir != "" {
		state, openErr := store.Open(cfg.StateDir)
		if openErr != nil {
			return cfg.Locate("state_dir", openErr)
		}
		defer func() { err = errors.Join(err, state.Close()) }()
		settings.Store = state
	}
	if d.fastpath, err = d.openFastpath(); err != nil {
		return err
	}
	if d.fastpath != nil {
		defer func() { err = errors.Join(err, d.fastpath.Close()) }()
		settings.Fastpath = d.fastpath
	}
	// The API and the garbage collector must not take a worker's processor.
	runtime.GOMAXPROCS(max(runtime.GOMAXPROCS(0), settings.WithDefaults().Workers+1))
	if d.gateway, err = gateway.Open(settings); err != nil {
		return cfg.Locate("", err)
	}
	if err := errors.Join(d.serve(ctx), d.gateway.Close()); err != nil {
		return err
	}
	d.log.Info("stopped")
	return nil
}

// serve returns once the API has stopped.
func (d *daemon) serve(ctx context.Context) (err error) {
	ctx, stop := context.WithCancel(ctx)
	var watching sync.WaitGroup
	defer watching.Wait()
	defer stop()
	if err := d.startFrontEnds(ctx, &watching); err != nil {
		return err
	}
	server, err := d.listen(func() bool { return d.started.Load() && ctx.Err() == nil })
	if err != nil {
		return err
	}
	defer server.Close()

	watching.Go(func() { nic.Watch(ctx, d.followLinks) })

	served := make(chan error, 1)
	go func() {
		defer stop()
		served <- server.Serve(ctx, d.gateway)
	}()
	if err = d.cfg.CreateSessions(d.gateway); err == nil {
		d.started.Store(true)
		d.logStart(ctx, server.URL())
		d.tell(d.options.Supervisor.Ready())
		watching.Go(func() { d.options.Supervisor.FeedWatchdog(ctx, d.turning) })
		d.watch(ctx)
		d.tell(d.options.Supervisor.Stopping())
		d.log.Info("stopping")
	}
	stop()
	return errors.Join(err, <-served)
}

// watch does the logging that workers must not, until ctx ends.
func (d *daemon) watch(ctx context.Context) {
	ticker := time.NewTicker(faultInterval)
	defer ticker.Stop()
	faults := faultLog{log: d.log}
	for {
		select {
		case <-ctx.Done():
			return
		case <-d.options.Hangup:
			d.tell(d.options.Supervisor.Reloading())
			d.reload()
			d.tell(d.options.Supervisor.Ready())
		case <-ticker.C:
			if stats, ok := d.stats(ctx); ok {
				faults.report(stats)
			}
		}
	}
}

func (d *daemon) stats(ctx context.Context) (gateway.Stats, bool) {
	limited, cancel := context.WithTimeout(ctx, faultInterval)
	defer cancel()
	stats, err := d.gateway.Stats(limited)
	if err != nil && ctx.Err() == nil {
		d.log.Error("a worker does not answer", "error", err)
	}
	return stats, err == nil
}

// turning returns once every worker has finished a turn.
func (d *daemon) turning(ctx context.Context) error {
	_, err := d.gateway.Stats(ctx)
	return err
}

func (d *daemon) tell(err error) {
	if err != nil {
		d.log.Warn("the service manager cannot be told", "error", err)
	}
}
