package bench

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/vishvananda/netlink"
)

const (
	// The load goes on for settlingTime after unicast has begun, or until failoverLimit without it.
	settlingTime  = 500 * time.Millisecond
	failoverLimit = 20 * time.Second
)

// A failover is what the clients saw of the loss of their bearer. It counts each packet once for
// every client that should hear it.
type failover struct {
	// delay is the time from the link's failure until the first packet came by unicast. That arrival
	// is the moment of detection.
	delay time.Duration
	// Packets that never came are divided by whether they were sent before detection or after it.
	lostBefore, lostAfter int
	heardBothWays         int
}

// loseBearer keeps up a load, and takes the bearer's link down under it. It does so at the far end,
// so the gateway sees only a loss of carrier, and its sends go on succeeding.
func (r *run) loseBearer(ctx context.Context, rate float64) (res result, err error) {
	var failedAt time.Time
	failed := make(chan error, 1)
	cut := func() {
		failed <- r.load.Do(func() error {
			link, err := netlink.LinkByName(r.bearer.load)
			if err != nil {
				return err
			}
			failedAt = time.Now()
			return netlink.LinkSetDown(link)
		})
	}
	// The gateway looks at its links every 100 ms, so the failure comes at a random point of that
	// period.
	time.AfterFunc(100*time.Millisecond+rand.N(100*time.Millisecond), cut)

	// This trial is bound to lose packets, so it does not wait for them.
	defer func(before time.Duration) { r.drainTimeout = before }(r.drainTimeout)
	r.drainTimeout = 0
	res, err = r.trial(ctx, load{rate: rate, duration: failoverLimit, logged: true, mayRepeat: true, done: func() bool {
		began := r.receiver.got.firstUnicast
		return !began.IsZero() && time.Since(began) > settlingTime
	}})
	switch err = errors.Join(err, <-failed, ctx.Err()); {
	case err != nil:
		return res, err
	case res.firstUnicast.IsZero():
		return res, fmt.Errorf("%s: unicast has not begun %s after the loss of the bearer", r.kind, failoverLimit)
	case res.firstUnicast.Before(failedAt):
		return res, fmt.Errorf("%s: listeners were on unicast before the bearer was lost", r.kind)
	}
	res.failover.delay = res.firstUnicast.Sub(failedAt)
	return res, nil
}

// count looks up every packet that was sent in the record of each client that should have heard it.
func (f *failover) count(log []sentPacket, heard *receiver, detected time.Time) {
	for _, p := range log {
		onBearer := heard.byGroup[p.group].has(p.number)
		for _, leg := range heard.byLeg[p.group*heard.listeners:][:heard.listeners] {
			switch byUnicast := leg.has(p.number); {
			case onBearer && byUnicast:
				f.heardBothWays++
			case onBearer || byUnicast:
			case p.at.Before(detected):
				f.lostBefore++
			default:
				f.lostAfter++
			}
		}
	}
}
