// Package systemd tells a service manager how the service is, as sd_notify(3)
// describes.
package systemd

import (
	"context"
	"fmt"
	"net"
	"os"
	"strconv"
	"time"

	"golang.org/x/sys/unix"
)

const (
	sendTimeout = time.Second
	// feedsPerTimeout leaves room for some to be late.
	feedsPerTimeout = 4
)

// A Supervisor is a service manager. The zero value is none, and is told nothing.
type Supervisor struct {
	Socket   string
	Watchdog time.Duration // or 0
}

// FromEnvironment returns the manager that started this process.
func FromEnvironment() Supervisor {
	s := Supervisor{Socket: os.Getenv("NOTIFY_SOCKET")}
	if pid := os.Getenv("WATCHDOG_PID"); pid == "" || pid == strconv.Itoa(os.Getpid()) {
		microseconds, _ := strconv.ParseUint(os.Getenv("WATCHDOG_USEC"), 10, 48) // 0 if it is not set
		s.Watchdog = time.Duration(microseconds) * time.Microsecond
	}
	return s
}

// Ready says that the service has started, or finished a reload.
func (s Supervisor) Ready() error { return s.send("READY=1") }

// Stopping says that it has begun to stop.
func (s Supervisor) Stopping() error { return s.send("STOPPING=1") }

// Reloading says that it has begun a reload.
func (s Supervisor) Reloading() error {
	var now unix.Timespec
	if err := unix.ClockGettime(unix.CLOCK_MONOTONIC, &now); err != nil {
		return err
	}
	return s.send(fmt.Sprint("RELOADING=1\nMONOTONIC_USEC=", now.Nano()/1000))
}

// FeedWatchdog feeds the watchdog, until ctx ends, each time that alive has succeeded.
func (s Supervisor) FeedWatchdog(ctx context.Context, alive func(context.Context) error) {
	if s.Watchdog == 0 {
		return
	}
	for {
		if alive(ctx) == nil {
			_ = s.send("WATCHDOG=1") // the manager's answer to silence is the report
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(s.Watchdog / feedsPerTimeout):
		}
	}
}

func (s Supervisor) send(state string) error {
	if s.Socket == "" {
		return nil
	}
	conn, err := net.Dial("unixgram", s.Socket)
	if err != nil {
		return err
	}
	defer conn.Close()
	if err = conn.SetWriteDeadline(time.Now().Add(sendTimeout)); err == nil {
		_, err = conn.Write([]byte(state))
	}
	return err
}
