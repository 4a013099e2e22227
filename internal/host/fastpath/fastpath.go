// Package fastpath handles RTP in the kernel, with BPF programs: it discards repeat copies in
// the NIC's driver, and sends the others on at TC ingress. Workers control the programs through
// tables in shared memory, so handing a leg over or taking it back costs no system call.
package fastpath

import (
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"

	"mbmsgw/gateway"
	"mbmsgw/internal/host/nic"
	"mbmsgw/timers"
)

// A Path is the loaded programs and their tables. It implements gateway.Cache and
// forwarding.Forwarder.
type Path struct {
	// OnFallback, if it is set, is told of each interface on which copies are discarded at TC
	// ingress, because its driver has refused XDP.
	OnFallback func(_ nic.Interface, reason error)

	slots       []atomic.Uint32
	sides       []side
	taken       atomic.Int32  // how many entries of sides are in use
	nextEntry   atomic.Uint32 // where the search for a free one goes on
	subchannels []subchannel
	settings    *settings
	regions     [gateway.MaxBearers]region
	reserved    int // how many entries of subchannels belong to regions
	controlling netip.Addr
	clockStep   time.Duration
	clockOffset time.Duration // from timers.Now to the programs' clock

	closing  sync.RWMutex     // a metrics scrape may still be running during Close
	loading  sync.Mutex       // protects objects.Programs and refused
	refused  map[string]error // why the kernel has not loaded a program
	spec     *ebpf.CollectionSpec
	objects  *ebpf.Collection
	mappings [][]byte

	discarding, forwarding, learning attachments
	attached                         atomic.Bool
}

func (p *Path) toKernel(t timers.Time) int64    { return int64(t.Add(p.clockOffset)) }
func (p *Path) toUnits(t timers.Time) uint32    { return uint32(p.toKernel(t) >> timeShift) }
func (p *Path) fromKernel(ns int64) timers.Time { return timers.Time(ns).Add(-p.clockOffset) }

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

// subchannelOf returns a subchannel's entry, or nil if it has none.
func (p *Path) subchannelOf(bearer, index int) *subchannel {
	if r := p.regions[bearer]; index < r.count {
		return &p.subchannels[r.first+index]
	}
	return nil
}

// Offload implements gateway.Fastpath, for a leg that has been entered.
func (p *Path) Offload(l gateway.Listener) gateway.Offloaded {
	sub, entry := p.subchannelOf(l.Bearer, l.Subchannel), p.findEntry(flowOf(l.Remote, l.LocalPort))
	if sub == nil || entry == nil {
		return nil
	}
	entry.claim.Store(0)
	entry.unreadSince.Store(0)
	entry.latest.Store(0)
	// The ring may hold packets of the subchannel's last conversation. A new salt invalidates them.
	sub.salt.Add(1)
	sub.bearer.Store(uint32(l.Bearer))
	p.Renew(entry, timers.Now())
	entry.setPlace(uint32(firstSubchannel + p.regions[l.Bearer].first + l.Subchannel))
	return entry
}

// Renew implements gateway.Cache.
func (p *Path) Renew(offloaded gateway.Offloaded, now timers.Time) {
	if entry, ok := offloaded.(*side); ok {
		entry.renewed.Store(p.toUnits(now))
	}
}

// Forget implements gateway.Cache.
func (p *Path) Forget(bearer, subchannel int) {
	if sub := p.subchannelOf(bearer, subchannel); sub != nil {
		sub.salt.Add(1)
	}
}

// SinceDiscard implements gateway.Fastpath. A copy that the kernel has sent on counts too. The
// result may be too short, by at most one tick of the programs' clock.
func (p *Path) SinceDiscard(bearer, subchannel int) time.Duration {
	var last int64
	if sub := p.subchannelOf(bearer, subchannel); sub != nil {
		last = sub.lastTaken.Load()
	}
	var now unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_MONOTONIC_COARSE, &now) // Load has tried this clock
	return max(time.Duration(now.Nano()-last)-p.clockStep, 0)
}

// Discarded implements gateway.Fastpath.
func (p *Path) Discarded(bearer int) (gateway.Tally, error) {
	return p.tally(discardedTally + 2*bearer)
}

// tally adds up the CPUs' counts.
func (p *Path) tally(index int) (total gateway.Tally, err error) {
	p.closing.RLock()
	defer p.closing.RUnlock()
	if p.objects == nil {
		return total, gateway.ErrClosed
	}
	var byCPU []gateway.Tally
	err = p.objects.Maps["tallies"].Lookup(uint32(index), &byCPU)
	for _, tally := range byCPU {
		total.Add(tally)
	}
	return total, err
}
