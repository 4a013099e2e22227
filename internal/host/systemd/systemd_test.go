package systemd

import (
	"context"
	"errors"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"testing"
	"time"
)

// manager returns the socket on which the service manager would get notifications.
func manager(t *testing.T) *net.UnixConn {
	socket := filepath.Join(t.TempDir(), "n")
	conn, err := net.ListenUnixgram("unixgram", &net.UnixAddr{Name: socket})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	t.Setenv("NOTIFY_SOCKET", socket)
	return conn
}

func TestTheWatchdogIsFedOnlyWhileAlive(t *testing.T) {
	conn := manager(t)
	t.Setenv("WATCHDOG_USEC", "400")
	t.Setenv("WATCHDOG_PID", strconv.Itoa(os.Getpid()+1))
	if s := FromEnvironment(); s.Watchdog != 0 {
		t.Errorf("it took another process's watchdog of %s", s.Watchdog)
	}
	t.Setenv("WATCHDOG_PID", strconv.Itoa(os.Getpid()))

	s, asked := FromEnvironment(), 0
	ctx, cancel := context.WithCancel(t.Context())
	s.FeedWatchdog(ctx, func(context.Context) error {
		if asked++; asked == 10 {
			cancel()
		}
		if asked > 2 {
			return errors.New("stuck")
		}
		return nil
	})
	if err := errors.Join(s.Stopping(), conn.SetReadDeadline(time.Now().Add(time.Minute))); err != nil {
		t.Fatal(err)
	}
	for _, want := range []string{"WATCHDOG=1", "WATCHDOG=1", "STOPPING=1"} {
		buffer := make([]byte, 64)
		if n, err := conn.Read(buffer); string(buffer[:n]) != want {
			t.Fatalf("got %q and %v, want %s", buffer[:n], err, want)
		}
	}
}

func TestAManagerThatDoesNotReadCannotBlockTheService(t *testing.T) {
	manager(t)
	s := FromEnvironment()
	var err error
	for err == nil { // until the manager's queue is full
		err = s.Ready()
	}
	for _, err := range []error{err, s.Stopping()} {
		if !errors.Is(err, os.ErrDeadlineExceeded) {
			t.Errorf("got %v, want a timeout", err)
		}
	}
}

func TestWithoutAManagerNothingIsSent(t *testing.T) {
	t.Setenv("NOTIFY_SOCKET", filepath.Join(t.TempDir(), "missing"))
	if err := FromEnvironment().Ready(); err == nil {
		t.Error("a missing socket was not reported")
	}
	if err := (Supervisor{}).Ready(); err != nil {
		t.Errorf("the zero value tried to send: %v", err)
	}
	t.Setenv("NOTIFY_SOCKET", "")
	if err := FromEnvironment().Ready(); err != nil {
		t.Errorf("with no socket named: %v", err)
	}
}
