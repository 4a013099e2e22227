package timers

import (
	"math/bits"
	"time"
)

const (
	tick  = Time(time.Millisecond)
	slots = 1024
)

// A Wheel runs timers with a resolution of one millisecond. They never fire
// early. One goroutine owns a wheel and all its timers. The zero Wheel is ready
// for use, at time 0.
//
// A timer waits in the slot of its deadline, or in that of an earlier tick. When the wheel
// reaches a slot, it reinserts the timers that are not due yet. That handles deadlines beyond
// one revolution of the wheel, and lets a timer be postponed without being moved.
//
// Deprecated: Only the gateway's own code needs this. Use package gateway.
type Wheel struct {
	// OnFire, if set, is told how long after its deadline each timer fires.
	OnFire func(late time.Duration)

	now      Time
	done     int64 // the last tick whose slot was served
	heads    [slots]*Timer
	occupied [slots / 64]uint64
}

// Now returns the time last given to Advance.
func (w *Wheel) Now() Time { return w.now }

// Advance sets the time and fires every timer that is due, once each however
// late it is. A timer's function may start and stop any timer.
func (w *Wheel) Advance(now Time) {
	w.now = max(w.now, now)
	target := int64(w.now / tick)
	for w.done < target {
		next, ok := w.nextTick()
		if !ok || next > target {
			w.done = target
			return
		}
		w.done = next
		for head := &w.heads[next%slots]; *head != nil; {
			t := *head
			t.Stop()
			if t.deadline <= w.now {
				if w.OnFire != nil {
					w.OnFire(w.now.Sub(t.deadline))
				}
				t.fire()
			} else {
				w.insert(t)
			}
		}
	}
}

// Next returns the time before which Advance has nothing to do, or false if no
// timer is running.
func (w *Wheel) Next() (Time, bool) {
	next, ok := w.nextTick()
	return Time(next) * tick, ok
}

// Simulate lets d pass on a clock that is never late: each timer fires at its
// own tick, and a periodic one as often as it would in real time.
func (w *Wheel) Simulate(d time.Duration) {
	end := w.now.Add(d)
	for next, ok := w.Next(); ok && next <= end; next, ok = w.Next() {
		w.Advance(next)
	}
	w.Advance(end)
}

// nextTick finds the first occupied slot after the last one served.
func (w *Wheel) nextTick() (int64, bool) {
	for at := w.done + 1; at <= w.done+slots; at += 64 - at%64 {
		if word := w.occupied[at%slots/64] >> (at % 64); word != 0 {
			return at + int64(bits.TrailingZeros64(word)), true
		}
	}
	return 0, false
}

func (w *Wheel) insert(t *Timer) {
	due := int64((t.deadline + tick - 1) / tick)
	t.tick = min(max(due, w.done+1), w.done+slots-1)
	slot := t.tick % slots
	t.next = w.heads[slot]
	if t.next != nil {
		t.next.prev = t
	}
	w.heads[slot] = t
	w.occupied[slot/64] |= 1 << (slot % 64)
}

func (w *Wheel) remove(t *Timer) {
	slot := t.tick % slots
	if t.next != nil {
		t.next.prev = t.prev
	}
	if t.prev != nil {
		t.prev.next = t.next
	} else {
		w.heads[slot] = t.next
		if t.next == nil {
			w.occupied[slot/64] &^= 1 << (slot % 64)
		}
	}
	t.prev, t.next, t.tick = nil, nil, 0
}
