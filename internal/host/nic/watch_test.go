package nic

import (
	"context"
	"fmt"
	"os"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/vishvananda/netlink"

	"mbmsgw/internal/testenv"
)

func TestWatchOutlivesAnOverflow(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	veth := &netlink.Veth{LinkAttrs: netlink.LinkAttrs{Name: "mb0"}, PeerName: "mb1"}
	if err := netlink.LinkAdd(veth); err != nil {
		testenv.Lacking(t, "needs veth links: %v", err)
	}
	change := func(i int) {
		if err := netlink.LinkSetMTU(veth, 1300+i%2); err != nil {
			t.Error(err)
		}
	}
	var stalled sync.RWMutex
	var subscriptions, looks atomic.Int64
	go watch(t.Context(), func(ctx context.Context, notify func()) {
		subscriptions.Add(1)
		subscribe(ctx, func() { stalled.RLock(); defer stalled.RUnlock(); notify() })
	}, func(told bool) {
		if told {
			looks.Add(1)
		}
	})
	testenv.Eventually(t, "a first look", func() bool { return looks.Load() > 0 })

	var buffer int
	text, err := os.ReadFile("/proc/sys/net/core/rmem_default")
	if _, scanErr := fmt.Sscan(string(text), &buffer); err != nil || scanErr != nil {
		buffer = 1 << 20 // older kernels do not show it in a namespace
	}
	stalled.Lock()
	for i := range buffer / 500 { // each event takes more room than that
		change(i)
	}
	stalled.Unlock()
	testenv.Eventually(t, "a second subscription", func() bool { return subscriptions.Load() == 2 })

	time.Sleep(10 * minCheckInterval)
	before, i := looks.Load(), 0
	testenv.Eventually(t, "events to be heard again", func() bool { i++; change(i); return looks.Load() > before+2 })
}

func TestWatchDoesNotSpin(t *testing.T) {
	ctx, cancel := context.WithTimeout(t.Context(), 300*time.Millisecond)
	defer cancel()
	var attempts, looks atomic.Int64
	start := time.Now()
	watch(ctx, func(context.Context, func()) { attempts.Add(1) }, func(bool) { looks.Add(1) })
	if took := time.Since(start); attempts.Load() > 1+int64(took/minSubscribeInterval) || looks.Load() > 3+int64(took/pollEvery) {
		t.Errorf("%d attempts to subscribe and %d looks in %s", attempts.Load(), looks.Load(), took)
	}
}
