package timers

import "time"

// A Timer calls a function when its wheel reaches its deadline. It is meant to
// be embedded in its owner, and must not be copied after Init. Nothing but Init
// can allocate.
//
// Deprecated: Only the gateway's own code needs this. Use package gateway.
type Timer struct {
	deadline   Time
	tick       int64 // the tick whose slot holds the timer; 0 when stopped
	wheel      *Wheel
	prev, next *Timer
	fire       func()
}

// Init ties a stopped timer to a wheel and to the function that it calls.
func (t *Timer) Init(w *Wheel, fire func()) {
	t.wheel, t.fire = w, fire
}

// Start makes the timer fire d after the wheel's present time, whether or not it is running.
// Postponing a running timer only writes its deadline, so that is cheap enough to do for every
// packet.
func (t *Timer) Start(d time.Duration) {
	t.deadline = t.wheel.now.Add(d)
	if t.tick == 0 || t.deadline <= Time(t.tick-1)*tick {
		t.Stop()
		t.wheel.insert(t)
	}
}

// Stop keeps the timer from firing. It does nothing to a stopped timer.
func (t *Timer) Stop() {
	if t.Running() {
		t.wheel.remove(t)
	}
}

// Running reports whether the timer has yet to fire.
func (t *Timer) Running() bool { return t.tick != 0 }
