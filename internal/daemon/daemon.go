// Package daemon is the body of mbmsgw serve. It runs the API and the log for the life of the
// process, and the gateway whenever this host is the active one. A host outside a cluster is
// always active.
package daemon

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"os"
	"runtime/debug"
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
	// Version is reported in the log and the metrics.
	Version string
	// Log receives the log.
	Log io.Writer
	// Hangup asks for the configuration file to be read again. It may be nil.
	Hangup <-chan os.Signal
	// Supervisor is the service manager. With the zero value, no manager is notified.
	Supervisor systemd.Supervisor
}

// A daemon is the state of one call of Run. The goroutine that calls Run becomes the control loop,
// which alone reloads the configuration and starts and stops the gateway.
type daemon struct {
	cfg      *config.Config // the configuration that the process started with
	options  Options
	log      *slog.Logger
	url      string       // the API's URL
	stateDir *store.Store // nil unless state_dir is configured
	// The fast path is opened at most once, and stays open when the gateway stops.
	fastpath      *fastpath.Path
	triedFastpath bool

	member atomic.Pointer[cluster.Member] // nil outside a cluster, and until this host has joined
	active atomic.Pointer[activeGateway]  // nil on standby

	// A reload changes the fields below.
	latest  *config.Config // the configuration that was last applied
	level   slog.LevelVar
	access  atomic.Pointer[api.Access]
	service atomic.Pointer[metrics.Service]
}

// gcPercent is how far the heap may outgrow what is live. Only signalling makes garbage, so
// collecting sooner than Go's default costs the calls nothing, and saves a tenth of the memory.
const gcPercent = 60

// Run serves until ctx ends. It then stops the API, saves or releases every
// call and returns nil. If a change to the configuration file can fix an error,
// the error names the key and its line.
func Run(ctx context.Context, cfg *config.Config, options Options) (err error) {
	if err := cfg.Check(); err != nil {
		return err
	}
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(gcPercent)
	}
	d := &daemon{cfg: cfg, latest: cfg, options: options}
	d.level.Set(cfg.Log.Level)
	d.log = newLogger(options.Log, cfg.Log.Format, &d.level)
	// The store is opened first, because getting its lock proves that the previous process has exited.
	if cfg.StateDir != "" {
		if d.stateDir, err = store.Open(cfg.StateDir); err != nil {
			return cfg.Locate("state_dir", err)
		}
		defer func() { err = errors.Join(err, d.stateDir.Close()) }()
	}
	err = d.serve(ctx)
	if d.fastpath != nil {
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
	running.Go(func() { nic.Watch(ctx, func(notified bool) { d.checkInterfaces(notified, changed) }) })
	// This host stays in the cluster until the gateway has stopped and saved its state.
	membership, leave := context.WithCancel(context.WithoutCancel(ctx))
	defer leave()
	var inCluster sync.WaitGroup

	if d.cfg.Cluster == nil {
		fail(d.takeOver())
	} else {
		inCluster.Go(func() { fail(d.runMember(membership, changed)) })
	}
	if ctx.Err() == nil {
		d.logNotifyError(d.options.Supervisor.Ready())
		running.Go(func() { d.options.Supervisor.FeedWatchdog(ctx, d.pingWorkers) })
		fail(d.controlLoop(ctx, changed))
		d.logNotifyError(d.options.Supervisor.Stopping())
		d.log.Info("stopping")
	}
	running.Wait()
	fail(d.standDown())
	leave()
	inCluster.Wait()
	if m := d.member.Load(); m != nil {
		m.Close()
	}
	if err := failure.Load(); err != nil {
		return *err
	}
	return nil
}

// checkInterfaces runs on the interface watcher's goroutine whenever a network interface or an
// address may have changed. notified is true after an event from the kernel, and false for a routine poll.
func (d *daemon) checkInterfaces(notified bool, changed chan<- struct{}) {
	if a := d.active.Load(); a != nil {
		a.updateLinks(notified)
	}
	if notified {
		wake(changed)
	}
}

// wake asks the control loop to check this host's role. It never blocks.
func wake(changed chan<- struct{}) {
	signal(changed)
}

// controlLoop reloads, takes over and stands down, until ctx ends or a change of role fails. It also
// logs the workers' faults, because a worker must never wait for the log.
func (d *daemon) controlLoop(ctx context.Context, changed <-chan struct{}) (err error) {
	ticker := time.NewTicker(faultInterval)
	defer ticker.Stop()
	for err == nil {
		a := d.active.Load()
		select {
		case <-ctx.Done():
			return nil
		case <-d.options.Hangup:
			d.logNotifyError(d.options.Supervisor.Reloading())
			d.reload()
			d.logNotifyError(d.options.Supervisor.Ready())
		case <-changed:
			err = d.updateRole()
		case <-a.superseded():
			d.log.Warn("the other host has saved what this one lacks, and has gone: its state is taken up, with everybody on unicast")
			d.abandonGateway()
			err = d.updateRole()
		case <-ticker.C:
			if stats, ok := a.stats(ctx); ok {
				a.faults.report(stats)
			}
			err = d.updateRole()
		}
	}
	return err
}

// pingWorkers returns nil once every worker has finished a loop iteration, or at once on a standby.
func (d *daemon) pingWorkers(ctx context.Context) (err error) {
	if a := d.active.Load(); a != nil {
		_, err = a.gateway.Stats(ctx)
	}
	return err
}

// logNotifyError logs the error, if any, of a notification to the service manager.
func (d *daemon) logNotifyError(err error) {
	if err != nil {
		d.log.Warn("the service manager cannot be told", "error", err)
	}
}
