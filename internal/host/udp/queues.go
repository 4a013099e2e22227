package udp

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/vishvananda/netlink"
)

// Where transmit timestamps cannot show that packets leave, the drop counts of the queueing
// disciplines stand in for them. Reading those allocates and can wait for the kernel's routing
// lock, so a goroutine does it on the sockets' behalf.

// queueReadingPause is the least time between two readings for one interface.
const queueReadingPause = 10 * time.Millisecond

// A queueMonitor counts what the queues of one interface, and of those beneath it, have dropped.
type queueMonitor struct {
	link    int
	sockets int // guarded by queueMonitors.mu
	wake    chan struct{}
	// Requests are numbered. drops was read after the request with the number answered.
	asked, answered, drops atomic.Uint64

	counts map[queueID]uint32 // as last read, for the whole host
}

type queueID struct {
	link           int
	parent, handle uint32
}

var queueMonitors = struct {
	mu     sync.Mutex
	byLink map[int]*queueMonitor
}{byLink: map[int]*queueMonitor{}}

// monitorQueues returns an interface's monitor. The caller calls release.
func monitorQueues(link int) *queueMonitor {
	queueMonitors.mu.Lock()
	defer queueMonitors.mu.Unlock()
	m := queueMonitors.byLink[link]
	if m == nil {
		m = &queueMonitor{link: link, wake: make(chan struct{}, 1)}
		m.counts, _ = queueCounts() // Without them, the first reading counts old drops too.
		queueMonitors.byLink[link] = m
		go m.run()
	}
	m.sockets++
	return m
}

func (m *queueMonitor) release() {
	queueMonitors.mu.Lock()
	defer queueMonitors.mu.Unlock()
	if m.sockets--; m.sockets == 0 {
		delete(queueMonitors.byLink, m.link)
		close(m.wake)
	}
}

// ask requests a reading, and returns the request's number. It does not wait.
func (m *queueMonitor) ask() uint64 {
	request := m.asked.Add(1)
	select {
	case m.wake <- struct{}{}:
	default:
	}
	return request
}

func (m *queueMonitor) run() {
	for range m.wake {
		request := m.asked.Load()
		m.drops.Add(m.newDrops())
		m.answered.Store(request)
		time.Sleep(queueReadingPause)
	}
}

// newDrops returns the drops since the last call. Those that it cannot read now count next time.
func (m *queueMonitor) newDrops() (drops uint64) {
	counts, err := queueCounts()
	if err != nil {
		return 0
	}
	var passed map[int]bool // read only if it is needed
	for id, count := range counts {
		if before := m.counts[id]; count >= before { // A lower count is that of a new queue.
			count -= before
		}
		if count > 0 && passed == nil {
			links, err := netlink.LinkList()
			if err != nil {
				return 0
			}
			passed = linksPassed(links, m.link)
		}
		if passed[id.link] {
			drops += uint64(count)
		}
	}
	m.counts = counts
	return drops
}

// queueCounts returns the drop counts of the host's egress queues. A parent's count lacks what
// its children discard silently, so all are needed.
func queueCounts() (map[queueID]uint32, error) {
	qdiscs, err := netlink.QdiscList(nil)
	counts := map[queueID]uint32{}
	for _, qdisc := range qdiscs {
		if q := qdisc.Attrs(); q.Parent != netlink.HANDLE_INGRESS && q.Statistics != nil && q.Statistics.Queue != nil {
			counts[queueID{q.LinkIndex, q.Parent, q.Handle}] = q.Statistics.Queue.Drops
		}
	}
	return counts, err
}
