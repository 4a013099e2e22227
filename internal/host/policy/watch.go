package policy

import (
	"bytes"
	"context"
	"errors"
	"time"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

const (
	minCallInterval = 10 * time.Millisecond
	pollInterval    = time.Second
	datagramSize    = 64 << 10
	ueventGroup     = 1 // the kernel's own events, as opposed to udev's
)

// Watch calls changed, on the caller's goroutine, once it is listening, and then whenever
// the result of Check or the headers of a sent packet may have changed. It returns when
// ctx ends. Calls are at least 10 ms apart, and a change during a call causes another.
//
// Legacy iptables sends no notifications, so a new table is noticed within a second.
//
// The first call is withheld for as long as Watch cannot subscribe. If it later loses a
// subscription and cannot make it again, it calls changed once a second.
func Watch(ctx context.Context, changed func()) {
	newWatcher(runningKernel()).run(ctx, changed)
}

// A watcher does all its work on one goroutine, so that it stays in the namespace of a
// caller that is locked to its thread.
type watcher struct {
	kernel        kernel
	subscriptions []*subscription
	buffer        []byte
	legacyState   string

	started  bool      // every subscription has been made
	pending  bool      // a change has yet to be reported
	nextCall time.Time // the earliest time to report it
	nextPoll time.Time
}

func newWatcher(k kernel) *watcher {
	w := &watcher{kernel: k, buffer: make([]byte, datagramSize)}
	anything := stateless(func([]byte) verdict { return change })
	w.subscriptions = []*subscription{
		// This one comes first, so that no module can be loaded unnoticed.
		{protocol: unix.NETLINK_KOBJECT_UEVENT, groups: []int{ueventGroup}, newJudge: stateless(w.judgeUevent)},
		{protocol: unix.NETLINK_ROUTE, newJudge: anything, groups: []int{
			unix.RTNLGRP_IPV4_ROUTE, unix.RTNLGRP_IPV6_ROUTE, unix.RTNLGRP_NEXTHOP,
			unix.RTNLGRP_IPV4_RULE, unix.RTNLGRP_IPV6_RULE,
			unix.RTNLGRP_IPV4_IFADDR, unix.RTNLGRP_IPV6_IFADDR, unix.RTNLGRP_TC,
		}},
		// These two have their own sockets, so that a storm of routes does not repeat their dumps.
		{protocol: unix.NETLINK_ROUTE, groups: []int{unix.RTNLGRP_LINK}, newJudge: trackLinks},
		{protocol: unix.NETLINK_ROUTE, groups: []int{unix.RTNLGRP_NEIGH}, newJudge: trackNeighbours},
		{protocol: unix.NETLINK_NETFILTER, groups: []int{unix.NFNLGRP_NFTABLES}, available: k.mayHaveNftables, newJudge: anything},
		{
			protocol: unix.NETLINK_XFRM, groups: []int{nl.XFRMNLGRP_POLICY, nl.XFRMNLGRP_EXPIRE},
			available: k.mayHaveIPsec, newJudge: stateless(eachMessage(judgeIPsec)),
		},
	}
	return w
}

// judgeUevent brings the poll forward when a module is loaded, as it may be a firewall's.
func (w *watcher) judgeUevent(event []byte) verdict {
	if bytes.HasPrefix(event, []byte("add@/module/")) {
		w.nextPoll = time.Time{}
	}
	return harmless
}

// judgeIPsec ignores the expiry of security associations, which shares a group with the
// expiry of policies.
func judgeIPsec(messageType uint16, _ []byte) verdict {
	if messageType == nl.XFRM_MSG_EXPIRE {
		return harmless
	}
	return change
}

func (w *watcher) run(ctx context.Context, changed func()) {
	defer func() {
		for _, s := range w.subscriptions {
			s.close()
		}
	}()
	// The read end of this pipe wakes wait when ctx ends. Without it, wait still returns
	// for the next poll.
	wake := []int{-1, -1}
	if unix.Pipe2(wake, unix.O_CLOEXEC) == nil {
		defer unix.Close(wake[0])
		context.AfterFunc(ctx, func() { unix.Close(wake[1]) })
	}
	for ctx.Err() == nil {
		if !time.Now().Before(w.nextPoll) {
			w.poll()
		}
		deadline := w.nextPoll
		if w.started && w.pending {
			if !time.Now().Before(w.nextCall) {
				w.subscribe() // the caller must read the state after lost subscriptions are back
				w.pending = false
				changed()
				w.nextCall = time.Now().Add(minCallInterval)
			} else if w.nextCall.Before(deadline) {
				deadline = w.nextCall
			}
		}
		w.wait(wake[0], deadline)
	}
}

// poll does the work that no notification prompts.
func (w *watcher) poll() {
	w.nextPoll = time.Now().Add(pollInterval)
	w.subscribe()
	if state := w.kernel.legacyState(); state != w.legacyState {
		w.legacyState, w.pending = state, true
	}
}

// subscribe opens the closed subscriptions. A new subscription counts as a change, as it
// has missed all earlier ones, and so does a failure.
func (w *watcher) subscribe() {
	complete := true
	for _, s := range w.subscriptions {
		if s.listening() {
			continue
		}
		err := s.open()
		complete = complete && err == nil
		w.pending = w.pending || err != nil || s.listening()
	}
	w.started = w.started || complete
}

// wait blocks until there are notifications, and reads them. It also returns at the
// deadline, and when wake is ready.
func (w *watcher) wait(wake int, deadline time.Time) {
	fds := make([]unix.PollFd, len(w.subscriptions), len(w.subscriptions)+1)
	for i, s := range w.subscriptions {
		fds[i] = unix.PollFd{Fd: -1, Events: unix.POLLIN} // the kernel skips a negative descriptor
		if s.listening() {
			fds[i].Fd = int32(s.fd)
		}
	}
	fds = append(fds, unix.PollFd{Fd: int32(wake), Events: unix.POLLIN})
	timeout := unix.NsecToTimespec(max(0, time.Until(deadline)).Nanoseconds())
	if _, err := unix.Ppoll(fds, &timeout, nil); err != nil && !errors.Is(err, unix.EINTR) {
		w.pending = true // notifications may be waiting unread
		time.Sleep(minCallInterval)
		return
	}
	for i, s := range w.subscriptions {
		if fds[i].Revents == 0 {
			continue
		}
		result := s.read(w.buffer)
		w.pending = w.pending || result != harmless
		if result == lost {
			s.close()
		}
	}
}
