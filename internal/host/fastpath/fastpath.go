// Package fastpath discards duplicate copies of RTP packets in the NIC driver, with an
// XDP program. Workers control the program through tables in shared memory, so handing a
// leg to the program or taking it back costs no system call.
package fastpath

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"
	"golang.org/x/sys/unix"

	"mbmsgw/gateway"
	"mbmsgw/timers"
)

// A Path is the loaded program and its tables. It implements gateway.Cache.
type Path struct {
	legs        []leg
	subchannels []subchannel
	regions     [gateway.MaxBearers]region
	reserved    int // how many entries of subchannels belong to regions
	clockStep   time.Duration
	clockOffset time.Duration // from timers.Now to the program's clock

	closing  sync.RWMutex // a metrics scrape may still be running during Close
	objects  *ebpf.Collection
	mappings [][]byte
	links    map[int]link.Link // by interface index
	attached atomic.Bool
}

// A region is a bearer's part of the subchannels table.
type region struct{ first, count int }

// Reserve implements gateway.Fastpath. A bearer that outgrows its region moves to the
// unused end of the table, provided that it gets more room there.
func (p *Path) Reserve(bearer, subchannels int) {
	if count := min(subchannels, len(p.subchannels)-p.reserved); count > p.regions[bearer].count {
		p.regions[bearer] = region{p.reserved, count}
		p.reserved += count
	}
}

// Offload implements gateway.Fastpath.
func (p *Path) Offload(l gateway.Listener) gateway.Offloaded {
	if l.Subchannel >= p.regions[l.Bearer].count {
		return nil
	}
	index := p.regions[l.Bearer].first + l.Subchannel
	f := flowOf(l.Remote, l.LocalPort)
	for _, candidate := range candidateEntries(l.Remote, l.LocalPort) {
		if entry := &p.legs[candidate&(len(p.legs)-1)]; entry.take(f) {
			// The ring may hold packets of the subchannel's last conversation. A new
			// salt invalidates them.
			p.subchannels[index].salt.Add(1)
			p.subchannels[index].bearer.Store(uint32(l.Bearer))
			p.Renew(entry, timers.Now())
			entry.subchannel.Store(uint32(firstSubchannel + index))
			return entry
		}
	}
	return nil
}

// Renew implements gateway.Cache.
func (p *Path) Renew(offloaded gateway.Offloaded, now timers.Time) {
	if entry, ok := offloaded.(*leg); ok {
		entry.renewed.Store(uint32(now.Add(p.clockOffset) >> timeShift))
	}
}

// Forget implements gateway.Cache.
func (p *Path) Forget(bearer, subchannel int) {
	if r := p.regions[bearer]; subchannel < r.count {
		p.subchannels[r.first+subchannel].salt.Add(1)
	}
}

// SinceDiscard implements gateway.Fastpath. The result may be too short, by at most one
// tick of the program's clock.
func (p *Path) SinceDiscard(bearer, subchannel int) time.Duration {
	var last int64
	if r := p.regions[bearer]; subchannel < r.count {
		last = p.subchannels[r.first+subchannel].lastDrop.Load()
	}
	var now unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_MONOTONIC_COARSE, &now) // Load has tried this clock
	return max(time.Duration(now.Nano()-last)-p.clockStep, 0)
}

// Discarded implements gateway.Fastpath.
func (p *Path) Discarded(bearer int) (total gateway.Tally, err error) {
	p.closing.RLock()
	defer p.closing.RUnlock()
	if p.objects == nil {
		return total, gateway.ErrClosed
	}
	var byCPU []gateway.Tally
	err = p.objects.Maps["discarded"].Lookup(uint32(bearer), &byCPU)
	for _, tally := range byCPU {
		total.Add(tally)
	}
	return total, err
}
