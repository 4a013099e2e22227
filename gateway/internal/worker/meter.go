package worker

import (
	"time"

	"mbmsgw/internal/forwarding"
	"mbmsgw/timers"
)

// floorWeight is how many packets a client's floor control datagram counts as,
// since it can cause a message to every participant.
const floorWeight = 10

// A meter limits the rate of a side's packets, allowing a second's worth at once.
// It is the time until which its packets so far would last at the full rate.
type meter timers.Time

// admit takes a packet that uses up cost, and reports whether it is within the limit.
func (m *meter) admit(now timers.Time, cost time.Duration) bool {
	until := max(timers.Time(*m), now)
	if until.Sub(now) >= time.Second {
		return false
	}
	*m = meter(until.Add(cost))
	return true
}

// admit is meter.admit for a side, whose packets the fast path may have metered too.
func (l *Leg) admit(from Peer, cost time.Duration) bool {
	w, m := l.session.worker, &l.meters[from]
	if l.inKernel != 0 {
		*m = max(*m, meter(w.forwarder.Meter(l.inKernel, forwarding.Peer(from))))
	}
	return m.admit(w.wheel.Now(), cost)
}
