package worker

import (
	"cmp"
	"time"
)

// HistogramBounds returns the upper bounds of a Histogram's buckets.
func HistogramBounds() []time.Duration { return append([]time.Duration(nil), bounds[:]...) }

const us, ms = time.Microsecond, time.Millisecond

var bounds = [...]time.Duration{25 * us, 50 * us, 100 * us, 250 * us, 500 * us, ms, 2500 * us, 5 * ms, 10 * ms, 25 * ms, 50 * ms, 100 * ms, 250 * ms, time.Second}

// A Histogram counts durations.
type Histogram struct {
	// Buckets has the count for each of HistogramBounds, and then that above them all.
	Buckets [len(bounds) + 1]uint64
	Sum     time.Duration
}

func (h *Histogram) observe(d time.Duration) {
	i := 0
	for i < len(bounds) && d > bounds[i] {
		i++
	}
	h.Buckets[i]++
	h.Sum += d
}

// Add adds another histogram to h.
func (h *Histogram) Add(other Histogram) {
	for i, n := range other.Buckets {
		h.Buckets[i] += n
	}
	h.Sum += other.Sum
}

// Timing is how well one worker has kept up.
type Timing struct {
	// Busy is the time that it has not spent waiting for work.
	Busy time.Duration
	// The delays have one sample for each iteration of the loop that read something: from the
	// kernel's receipt of the oldest datagram until all that resulted had been sent.
	FloorDelay, MediaDelay Histogram
	TimerLateness          Histogram
}

// A stopwatch takes a worker's Timing.
type stopwatch struct {
	timing Timing
	oldest int64 // arrival since the last sample, in Unix nanoseconds; or 0
}

func (s *stopwatch) noteArrival(at int64) {
	if at != 0 {
		s.oldest = min(cmp.Or(s.oldest, at), at)
	}
}

// noteSent takes a sample, if anything has arrived since the last, and returns it.
func (s *stopwatch) noteSent(delays *Histogram) (delay time.Duration) {
	if s.oldest != 0 {
		delay = time.Duration(max(time.Now().UnixNano()-s.oldest, 0)) // the kernel's stamps are on the wall clock
		delays.observe(delay)
		s.oldest = 0
	}
	return delay
}
