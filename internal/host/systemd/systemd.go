// Package systemd reports the service's state to the service manager and feeds the manager's
// watchdog, as sd_notify(3) describes.
package systemd

import (
	"context"
	"fmt"
	"os"
	"time"

	"github.com/coreos/go-systemd/v22/daemon"
)

const (
	// sendTimeout is the longest that a caller waits for the manager to accept a notification.
	sendTimeout = time.Second
	// feedsPerTimeout is how often the watchdog is fed within its timeout, so that a late feed does no harm.
	feedsPerTimeout = 4
)

var errNotReading = fmt.Errorf("the service manager is not reading its notifications: %w", os.ErrDeadlineExceeded)

// A Supervisor is the service manager that started this process. The zero value stands for no
// manager, and sends nothing. Any goroutine may call its methods.
type Supervisor struct {
	// Watchdog is how long the manager waits for a sign of life. It is 0 if there is no watchdog.
	Watchdog time.Duration
	// sending holds a token while a notification is being written. It is nil in the zero value.
	sending chan struct{}
}

// FromEnvironment returns the manager that the environment names. If the environment names none,
// the Supervisor sends nothing.
func FromEnvironment() Supervisor {
	watchdog, _ := daemon.SdWatchdogEnabled(false) // a malformed setting gives 0: no watchdog
	return Supervisor{Watchdog: watchdog, sending: make(chan struct{}, 1)}
}

// Ready reports that the service has started, or has finished a reload.
func (s Supervisor) Ready() error { return s.send(daemon.SdNotifyReady) }

// Stopping reports that the service has begun to stop.
func (s Supervisor) Stopping() error { return s.send(daemon.SdNotifyStopping) }

// Reloading reports that the service has begun a reload. The caller calls Ready when the reload is over.
func (s Supervisor) Reloading() error {
	return s.send(daemon.SdNotifyReloading + "\n" + daemon.SdNotifyMonotonicUsec())
}

// FeedWatchdog calls alive at intervals until ctx ends, and feeds the watchdog each time that alive
// returns nil. It returns at once if there is no watchdog.
func (s Supervisor) FeedWatchdog(ctx context.Context, alive func(context.Context) error) {
	if s.Watchdog == 0 {
		return
	}
	for {
		if alive(ctx) == nil {
			_ = s.send(daemon.SdNotifyWatchdog) // if feeds keep failing, the manager itself reports that
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(s.Watchdog / feedsPerTimeout):
		}
	}
}

// send waits at most sendTimeout. SdNotify sets no deadline, and blocks for as long as the manager's
// queue is full, so it runs on a goroutine of its own. Only one such goroutine exists at a time,
// which keeps notifications in order and stops them from piling up behind a stuck manager.
func (s Supervisor) send(state string) error {
	if s.sending == nil {
		return nil
	}
	timeout := time.After(sendTimeout)
	select {
	case s.sending <- struct{}{}:
	case <-timeout:
		return errNotReading
	}
	result := make(chan error, 1)
	go func() {
		_, err := daemon.SdNotify(false, state)
		<-s.sending
		result <- err
	}()
	select {
	case err := <-result:
		return err
	case <-timeout:
		return errNotReading
	}
}
