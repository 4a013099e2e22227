package nic

import (
	"context"
	"time"

	"github.com/vishvananda/netlink"
)

const (
	// The kernel may delay its notification of a carrier change by a second, but a query
	// always gets the current state.
	pollEvery = 100 * time.Millisecond
	// These intervals keep a storm of changes, or a subscription that keeps failing,
	// from occupying a CPU.
	minCheckInterval, minSubscribeInterval = 10 * time.Millisecond, time.Second
)

// Watch calls check, on the caller's goroutine, whenever an interface or an address may
// have changed. It returns when ctx ends. If notified is false the call is a periodic
// poll, and it is enough to check the interfaces' carrier. Events are not passed on:
// check reads the current state, so no event can be missed or misread.
func Watch(ctx context.Context, check func(notified bool)) { watch(ctx, subscribe, check) }

func watch(ctx context.Context, subscribe func(context.Context, func()), check func(notified bool)) {
	changed := make(chan struct{}, 1)
	notify := func() {
		select {
		case changed <- struct{}{}:
		default:
		}
	}
	go func() {
		for ; ctx.Err() == nil; pause(ctx, minSubscribeInterval) {
			subscribe(ctx, notify)
			notify() // the subscription may have ended by overflowing, and lost events
		}
	}()
	ticker := time.NewTicker(pollEvery)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-changed:
			check(true)
			pause(ctx, minCheckInterval)
		case <-ticker.C:
			check(false)
		}
	}
}

func pause(ctx context.Context, d time.Duration) {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
}

// subscribe calls notify once it is listening, and then for each event. It returns when
// ctx ends or the subscription ends. The netlink library ends a subscription whose
// buffer overflows.
func subscribe(ctx context.Context, notify func()) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	links, addresses := make(chan netlink.LinkUpdate), make(chan netlink.AddrUpdate)
	if netlink.LinkSubscribe(links, ctx.Done()) != nil {
		return
	}
	go relay(links, notify, cancel)
	if netlink.AddrSubscribe(addresses, ctx.Done()) != nil {
		return
	}
	go relay(addresses, notify, cancel)
	notify()
	<-ctx.Done()
}

func relay[T any](events <-chan T, notify, ended func()) {
	for range events {
		notify()
	}
	ended()
}
