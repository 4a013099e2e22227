package nic

import (
	"context"
	"time"

	"github.com/vishvananda/netlink"
)

const (
	// The kernel may sit on a change of carrier for a second before it tells of it,
	// but answers truly when asked.
	pollEvery = 100 * time.Millisecond
	// These keep a storm of changes, or a subscription that keeps failing, from
	// taking a CPU.
	leastBetweenLooks, leastBetweenSubscriptions = 10 * time.Millisecond, time.Second
)

// Watch calls look whenever a link or an address may have changed, until ctx ends.
// Unless told is true it is only a matter of routine, for which looking at the
// links' carrier is enough. Events are not passed on: look reads the state as it
// is, so none can be missed or misread.
func Watch(ctx context.Context, look func(told bool)) { watch(ctx, subscribe, look) }

func watch(ctx context.Context, subscribe func(context.Context, func()), look func(told bool)) {
	changed := make(chan struct{}, 1)
	notify := func() {
		select {
		case changed <- struct{}{}:
		default:
		}
	}
	go func() {
		for ; ctx.Err() == nil; pause(ctx, leastBetweenSubscriptions) {
			subscribe(ctx, notify)
			notify() // what ended it may have been an overflow
		}
	}()
	ticker := time.NewTicker(pollEvery)
	defer ticker.Stop()
	for ; ; pause(ctx, leastBetweenLooks) {
		select {
		case <-ctx.Done():
			return
		case <-changed:
			look(true)
		case <-ticker.C:
			look(false)
		}
	}
}

func pause(ctx context.Context, d time.Duration) {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
}

// subscribe calls notify once it is listening, and for each event. It returns when
// ctx ends or the subscription does: the library closes one whose buffer overflows.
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
