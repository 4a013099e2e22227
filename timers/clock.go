// Package timers provides the gateway's monotonic clock and its timer wheel. A wheel knows
// only the time that it is told, so a test or a simulation can drive the same timers as the
// daemon does.
package timers

import "time"

// Time is an instant on a monotonic clock, in nanoseconds from an arbitrary
// start.
type Time int64

var start = time.Now()

// Now reads the process's monotonic clock.
func Now() Time { return Time(time.Since(start)) }

// Add returns the instant d after t.
func (t Time) Add(d time.Duration) Time { return t + Time(d) }

// Sub returns the time from u to t.
func (t Time) Sub(u Time) time.Duration { return time.Duration(t - u) }
