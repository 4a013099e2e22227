package metrics

import (
	"strconv"

	"github.com/prometheus/client_golang/prometheus"

	"mbmsgw/gateway"
)

var (
	busy     = counter("worker_busy_seconds_total", "Time that a worker has not spent waiting for work.", "worker")
	delay    = prometheus.NewDesc("mbmsgw_forwarding_delay_seconds", "From the kernel's receipt of the oldest datagram of a worker's turn until all that resulted was sent.", []string{"channel"}, nil)
	lateness = prometheus.NewDesc("mbmsgw_timer_lateness_seconds", "How long after their deadlines timers have fired.", nil, nil)
)

func collectTimings(out chan<- prometheus.Metric, timings []gateway.Timing) {
	var all gateway.Timing
	for worker, t := range timings {
		out <- prometheus.MustNewConstMetric(busy.desc, busy.kind, t.Busy.Seconds(), strconv.Itoa(worker))
		all.FloorDelay.Add(t.FloorDelay)
		all.MediaDelay.Add(t.MediaDelay)
		all.TimerLateness.Add(t.TimerLateness)
	}
	out <- histogram(delay, all.FloorDelay, "floor")
	out <- histogram(delay, all.MediaDelay, "media")
	out <- histogram(lateness, all.TimerLateness)
}

func histogram(desc *prometheus.Desc, h gateway.Histogram, labels ...string) prometheus.Metric {
	count, buckets := uint64(0), map[float64]uint64{}
	for i, bound := range gateway.HistogramBounds() {
		count += h.Buckets[i]
		buckets[bound.Seconds()] = count
	}
	return prometheus.MustNewConstHistogram(desc, count+h.Buckets[len(buckets)], h.Sum.Seconds(), buckets, labels...)
}
