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
	"mbmsgw/internal/config"
	"mbmsgw/internal/fastpath"
	"mbmsgw/internal/nic"
	"mbmsgw/internal/store"
)

// Options are what the daemon needs besides its configuration.
type Options struct {
	Version string
	// Log receives the log.
	Log io.Writer
	// Hangup delivers SIGHUP. It may be nil.
	Hangup <-chan os.Signal
}

type daemon struct {
	cfg      *config.Config
	options  Options
	log      *slog.Logger
	gateway  *gateway.Gateway
	fastpath *fastpath.Path // or nil
	links    []*bearerLink
	started  atomic.Bool // the configured sessions are in
}

// Run serves until ctx ends. It then stops the API, saves or releases every
// call and returns nil. An error that a key of the file can cure names its line.
func Run(ctx context.Context, cfg *config.Config, options Options) (err error) {
	d := &daemon{cfg: cfg, options: options, log: newLogger(options.Log, cfg.Log)}
	settings, err := d.findLinks()
	if err != nil {
		return err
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
func (d *daemon) serve(ctx context.Context) error {
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	server, err := d.listen(func() bool { return d.started.Load() && ctx.Err() == nil })
	if err != nil {
		return err
	}
	defer server.Close()

	var watching sync.WaitGroup
	defer watching.Wait()
	watching.Go(func() { nic.Watch(ctx, d.followLinks) })

	served := make(chan error, 1)
	go func() {
		defer stop()
		served <- server.Serve(ctx, d.gateway)
	}()
	if err = d.cfg.CreateSessions(d.gateway); err == nil {
		d.started.Store(true)
		d.logStart(ctx, server.URL())
		d.watch(ctx)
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
			d.log.Warn("SIGHUP ignored: this version cannot reload; restart it to apply a changed file")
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
