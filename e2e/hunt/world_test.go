package hunt

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"strings"
	"time"

	"github.com/vishvananda/netlink"

	"mbmsgw/gateway"
	"mbmsgw/internal/host/fastpath"
	"mbmsgw/internal/host/nic"
	"mbmsgw/internal/host/udp"
	"mbmsgw/mbms"
	"mbmsgw/timers"
	"mbmsgw/unicast"
)

// The conversation timers are short, so that many conversations end within a seed.
const (
	t15, t16, t17 = 150 * time.Millisecond, 15 * time.Millisecond, 3 * time.Millisecond
	evictAfter    = 10 * time.Millisecond
)

// A world is one seed's gateway and its peers. One goroutine runs all the peers. Their
// timers never expire, so no repeat can hide a message that the gateway has lost.
type world struct {
	*network
	rnd   *rand.Rand
	wheel timers.Wheel

	cfg      gateway.Config
	gateway  *gateway.Gateway
	fastpath *fastpath.Path // or nil
	store    *store
	bearers  []*bearer
	calls    []*call

	// soundLinks spares the links, whose faults would keep the listeners on unicast for most of a seed.
	soundLinks bool

	usedEnds  [clientLink + 1]int
	receivers map[route]func([]byte)
	// pending is what peers are about to do. An event may come between any two.
	pending     []func()
	interrupted bool

	packets, users int
	trace          []string
	began          time.Time
	seen           map[string]int
}

type route struct{ from, to netip.AddrPort }

// A bearer is one of the gateway's, and what has been done to it.
type bearer struct {
	*mbms.BearerConfig
	link           int
	down, refusing bool
}

func (b *bearer) String() string { return linkNames[b.link] }

func newWorld(n *network, seed uint64, seen map[string]int) *world {
	return &world{network: n, rnd: rand.New(rand.NewPCG(seed, 0)), store: newStore(), receivers: map[route]func([]byte){}, began: time.Now(), seen: seen}
}

func (w *world) begin(on path) {
	w.cfg = gateway.Config{
		Controlling: unicast.Config{Address: nearAddress(coreLink)}, Client: unicast.Config{Address: nearAddress(clientLink)},
		Ports: unicast.PortRange{First: 21000, Last: 21999}, Workers: 2, Limits: gateway.Limits{Legs: 256}, Store: w.store,
		MBMS:        mbms.Settings{SSRC: 0x9a7e, Timers: mbms.Timers{T15: t15, T16: t16, T17: t17, C17: 2}, EvictAfter: evictAfter},
		FloorTimers: floorTimers,
		Bearers:     make([]mbms.BearerConfig, 2),
	}
	w.soundLinks = w.oneIn(2)
	w.store.latency = time.Duration(w.rnd.IntN(3)) * time.Millisecond
	for i, link := range []int{multicastLink, tunnelLink} {
		b := &bearer{BearerConfig: &w.cfg.Bearers[i], link: link}
		b.TMGI, _ = mbms.ParseTMGI(fmt.Sprintf("%06x00f110", i+1))
		b.Link = mbms.Link{Name: linkNames[link], Index: w.link(link).Attrs().Index, Source: nearAddress(link), TTL: 1, SendBuffer: 1 << 20}
		if link == tunnelLink {
			b.Link.Tunnel = tunnelEnd
		}
		b.GeneralPurpose = netip.AddrPortFrom(netip.AddrFrom4([4]byte{239, 10, 0, byte(i)}), 20000)
		groups := netip.PrefixFrom(netip.AddrFrom4([4]byte{239, 11, byte(i), 0}), pick(w, []int{30, 30, 31, 32}))
		b.Subchannels = mbms.SubchannelRange{Groups: groups, MediaPort: 20002, FloorPort: 20004, AudioMLine: 1, FloorMLine: 2}
		b.Bitrate, b.TalkerBitrate = 60*(2+w.rnd.IntN(6)), 60
		w.bearers = append(w.bearers, b)
	}
	if on != sockets {
		var err error
		w.fastpath, err = fastpath.Load(w.cfg)
		w.must(err)
		w.must(w.fastpath.Attach(w.find(coreLink)...))
		w.cfg.Fastpath = w.fastpath
	}
	if on == forwarding {
		w.must(w.fastpath.AttachForwarding([2][]nic.Interface{w.find(coreLink), w.find(clientLink)}, w.find(coreLink, clientLink, multicastLink, tunnelLink)))
		w.fastpath.SetForwarding(true)
	}
	w.open()
	for i := range 3 + w.rnd.IntN(2) {
		w.newCall(i)
	}
}

func (w *world) find(links ...int) (found []nic.Interface) {
	for _, link := range links {
		i, err := nic.Find(linkNames[link])
		w.must(err)
		found = append(found, i)
	}
	return found
}

func (w *world) open() {
	cfg := w.cfg
	cfg.Bearers = nil
	for _, b := range w.bearers {
		now := *b.BearerConfig
		now.Link.Down = b.down
		cfg.Bearers = append(cfg.Bearers, now)
	}
	var err error
	w.gateway, err = gateway.Open(cfg)
	w.check(err)
	for _, err := range w.gateway.NotRestored() {
		w.check(err)
	}
}

func (w *world) stop() {
	for _, b := range w.stats().Bearers {
		w.seen[preemptions] += int(b.Preempted)
		w.seen[evictions] += int(b.Evicted)
	}
	w.check(w.gateway.Close())
}

// close leaves the network as the world found it.
func (w *world) close() {
	if w.fastpath != nil {
		discarded, _ := w.fastpath.Discarded(0)
		totals, _ := w.fastpath.Totals()
		multicast, _ := w.fastpath.BroadcastOn(0)
		tunnelled, _ := w.fastpath.BroadcastOn(1)
		w.seen[discardedByKernel] += int(discarded.Packets)
		w.seen[relayedByKernel] += int(totals.Relayed[0].Packets + totals.Relayed[1].Packets)
		w.seen[broadcastByKernel] += int(multicast.Packets)
		w.seen[tunnelledByKernel] += int(tunnelled.Packets)
		defer w.fastpath.Close()
	}
	w.stop()
	for _, b := range w.bearers {
		w.must(netlink.LinkSetUp(w.link(b.link)))
		w.refuse(b.link, false)
	}
	w.barrier()
	w.discard()
}

func (w *world) newEnd(link int) end {
	w.usedEnds[link]++
	return w.end(link, w.usedEnds[link])
}

// stats also waits until the gateway has dealt with all that has been sent to it.
func (w *world) stats() gateway.Stats {
	w.barrier()
	stats, err := w.gateway.Stats(w.t.Context())
	w.check(err)
	return stats
}

// hear hands what has reached the far host to the peers, up to any marker.
func (w *world) hear() (marked bool) {
	for p, ok := w.receive(); ok; p, ok = w.receive() {
		switch {
		case p.To == markerEnd:
			return true
		case p.To.Addr().IsMulticast():
			w.broadcast(p)
		case w.receivers[route{p.From, p.To}] != nil:
			w.receivers[route{p.From, p.To}](p.Payload)
		}
	}
	return false
}

func (w *world) broadcast(p udp.Packet) {
	for _, c := range w.calls {
		for _, h := range c.handsets {
			h.fromBearer(p)
		}
	}
}

func (w *world) later(f func()) { w.pending = append(w.pending, f) }

func (w *world) doNext() {
	next := w.pending[0]
	w.pending = w.pending[1:]
	next()
}

// settle runs until the gateway and its peers have nothing more to do.
func (w *world) settle() {
	for {
		for len(w.pending) > 0 {
			w.doNext()
			w.maybeInterrupt()
		}
		w.stats()
		if w.hear(); len(w.pending) == 0 {
			return
		}
	}
}

// maybeInterrupt lets an event fall between two copies of a packet, while the gateway is still busy with the first.
func (w *world) maybeInterrupt() {
	if !w.interrupted && w.rnd.IntN(80) == 0 {
		w.interrupted = true
		w.happen(interruptions)
		w.interrupted = false
	}
}

// pass lets real time go by, with or without speech.
func (w *world) pass(d time.Duration, speech bool) {
	for end := time.Now().Add(d); time.Now().Before(end); time.Sleep(min(d, 10*time.Millisecond)) {
		if w.settle(); speech {
			w.everybodySpeaks()
		}
	}
}

// A failure ends a seed.
type failure string

func (w *world) fail(format string, args ...any) { panic(failure(fmt.Sprintf(format, args...))) }

func (w *world) check(err error) {
	if err != nil {
		w.fail("the gateway says: %v", err)
	}
}

func (w *world) note(format string, args ...any) {
	w.trace = append(w.trace, fmt.Sprintf("%5d ms  ", time.Since(w.began).Milliseconds())+fmt.Sprintf(format, args...))
}

// explain adds the last steps to a failure.
func (w *world) explain(f failure) string {
	return fmt.Sprintf("%s\n%s", f, strings.Join(w.trace[max(len(w.trace)-*traceLength, 0):], "\n"))
}

func pick[T any](w *world, list []T) T { return list[w.rnd.IntN(len(list))] }

func (w *world) oneIn(n int) bool { return w.rnd.IntN(n) == 0 }
