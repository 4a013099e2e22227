package policy

import (
	"context"
	"errors"
	"net/netip"
	"testing"
	"time"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"mbmsgw/internal/testenv"
)

// drain reads what is waiting, and reports whether it was a change. The kernel queues a
// notification before the command that causes it returns, so there is no need to wait.
func (w *watcher) drain() bool {
	for range 8 {
		w.wait(-1, time.Time{})
	}
	pending := w.pending
	w.pending = false
	return pending
}

// listening returns a watcher that the test drives itself.
func listening(t *testing.T, k kernel) *watcher {
	t.Helper()
	// Asking for an interface makes the kernel deliver its delayed carrier events.
	testenv.Eventually(t, "carrier", func() bool { return gatewayLinks(t)[1].Up })
	shell(t, "ip link show mb1; nft list tables; ip xfrm policy list")
	w := newWatcher(k)
	w.poll()
	if !w.started || !w.drain() {
		t.Fatal("the watcher did not start")
	}
	return w
}

func TestWhatCountsAsAChange(t *testing.T) {
	if !isolated(t) {
		return
	}
	const v4, v6 = "ip neighbour replace 198.18.0.2 dev mb0 ", "ip neighbour replace 2001:db8::2 dev mb0 "
	shell(t, v4+`lladdr 02:00:00:00:00:01 nud reachable
		ip link add br0 type bridge; ip link add mb2 type veth peer name mb3
		until ip -6 route show table local | grep -q 'local 2001:db8::1'; do sleep 0.01; done`)
	w := listening(t, runningKernel())
	for _, step := range []struct {
		counts bool
		script string
	}{
		{true, v4 + "lladdr 02:00:00:00:00:02 nud reachable"}, // it is known from the dump
		{false, v4 + "lladdr 02:00:00:00:00:02 nud stale"},
		{true, v4 + "nud failed"},
		{false, v4 + "lladdr 02:00:00:00:00:02 nud reachable"},
		{true, "ip neighbour flush dev mb0"},
		{false, v4 + "lladdr 02:00:00:00:00:03 nud reachable"},
		{false, "ip neighbour add 198.18.0.2 dev mb1 lladdr 02:00:00:00:00:04"},
		{false, v6 + "lladdr 02:00:00:00:00:01"},
		{true, v6 + "lladdr 02:00:00:00:00:02"},
		{true, "ip route add 198.19.0.0/24 via 198.18.0.2"},
		{true, "ip route add 2001:db8:1::/64 via 2001:db8::2"},
		{true, "ip nexthop add id 1 via 198.18.0.2 dev mb0"},
		{true, "ip rule add from 198.18.0.1 table 7"},
		{true, "ip -6 rule add from 2001:db8::1 table 7"},
		{true, "ip address add 198.19.1.1/24 dev mb2"},
		{true, "ip address add 2001:db8:2::1/64 dev mb2 noprefixroute"},
		{false, "ip link set mb0 alias gateway"},
		{false, "ip link set mb0 txqueuelen 77"},
		{false, "ip link add mb4 type veth peer name mb5"},
		{true, "ip link set mb4 mtu 1400"},
		{true, "ip link set mb3 arp off"},
		{true, "ip link set mb3 address 02:00:00:00:00:09"},
		{true, "ip link set mb3 master br0"},
		{true, "ip link set mb3 up"},
		{false, "bridge link set dev mb3 cost 7"},
		{false, "ip link set mb3 alias port"},
		{true, "ip link delete mb4"},
		{true, "nft 'table ip t { set s { type ipv4_addr; }; }'"},
		{true, "nft 'add element ip t s { 198.18.0.2 }'"},
		{false, "nft list ruleset"},
		{true, "ip xfrm policy add dst 198.19.0.0/24 dir out"},
		{true, "ip xfrm policy flush"},
		{true, "ip xfrm policy setdefault fwd block"},
		{true, "tc qdisc add dev mb0 clsact"},
		{true, "tc filter add dev mb0 ingress u32 match u32 0 0"},
		{true, "ip link set mb1 down"},
	} {
		shell(t, step.script)
		if got := w.drain(); got != step.counts {
			t.Errorf("%s: counted as a change: %t", step.script, got)
		}
	}
}

func TestPolicyExpiryCounts(t *testing.T) {
	if !isolated(t) {
		return
	}
	w := listening(t, runningKernel())
	shell(t, "ip xfrm policy add dst 198.19.0.0/24 dir out limit time-hard 2")
	w.drain()
	if Check(nil) != nil { // on a slow host the policy may have expired already
		testenv.Eventually(t, "the expiry", w.drain)
	}
	if judgeIPsec(nl.XFRM_MSG_EXPIRE, nil) != harmless {
		t.Error("the expiry of a security association counts")
	}
}

// hold runs a Watch whose calls block until the test lets them return. The function that
// it returns ends the current call, and waits for the next.
func hold(t *testing.T, watch func(context.Context, func())) (next func()) {
	entered, release, done := make(chan struct{}), make(chan struct{}, 1), make(chan struct{})
	go func() {
		defer close(done)
		watch(t.Context(), func() {
			select {
			case entered <- struct{}{}:
			case <-t.Context().Done():
			}
			select {
			case <-release:
			case <-t.Context().Done():
			}
		})
	}()
	t.Cleanup(func() { <-done })
	await := func() {
		t.Helper()
		select {
		case <-entered:
		case <-time.After(testenv.Patience):
			t.Fatal("gave up waiting for a call")
		}
	}
	await()
	return func() {
		t.Helper()
		release <- struct{}{}
		await()
	}
}

func TestWatch(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	testenv.Program(t, "ip")
	next := hold(t, Watch)
	for _, script := range []string{"ip rule add table 7", "iptables-legacy -L -n", "iptables-legacy -t raw -L -n", "ip6tables-legacy -L -n"} {
		shell(t, script)
		next()
	}
}

func TestOverflowCountsAndSubscribesAgain(t *testing.T) {
	if !isolated(t) {
		return
	}
	w := newWatcher(runningKernel())
	links := w.subscriptions[2]
	w.subscriptions = w.subscriptions[2:3]
	listening(t, runningKernel())
	next := hold(t, w.run)
	if err := unix.SetsockoptInt(links.fd, unix.SOL_SOCKET, unix.SO_RCVBUF, 1); err != nil {
		t.Fatal(err)
	}
	small, _ := unix.GetsockoptInt(links.fd, unix.SOL_SOCKET, unix.SO_RCVBUF)
	shell(t, "seq 50 | sed 's/^/link set mb0 alias harmless/' | ip -batch -")
	next()
	if size, _ := unix.GetsockoptInt(links.fd, unix.SOL_SOCKET, unix.SO_RCVBUF); !links.listening() || size == small {
		t.Error("the call came before a new subscription")
	}
	shell(t, "ip link set mb0 mtu 1400")
	next()
}

func TestStormIsCoalesced(t *testing.T) {
	if !isolated(t) {
		return
	}
	ctx, cancel := context.WithTimeout(t.Context(), testenv.Patience)
	defer cancel()
	var calls int
	var last time.Time
	Watch(ctx, func() {
		if since := time.Since(last); since < minCallInterval { // a slow host cannot fail this
			t.Errorf("a call came %s after the last", since)
		}
		shell(t, "ip rule add table 7; ip rule delete table 7")
		if calls++; calls == 5 {
			cancel()
		}
		last = time.Now()
	})
	if calls != 5 {
		t.Errorf("%d calls", calls)
	}
}

func TestLoadedModuleIsSubscribedTo(t *testing.T) {
	if !isolated(t) {
		return
	}
	files := fakeFiles{netDirectory + "/netlink": ""}
	w := listening(t, kernel{files})
	shell(t, "nft add table ip t")
	w.poll()
	if w.drain() {
		t.Error("the watcher subscribed to a subsystem that is not loaded")
	}

	// A message from a process reaches only the listeners in its own namespace.
	files[netDirectory+"/netlink"] = "ff 12 0\n"
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW, unix.NETLINK_KOBJECT_UEVENT)
	if err != nil {
		t.Fatal(err)
	}
	defer unix.Close(fd)
	if err := unix.Sendto(fd, []byte("add@/module/nf_tables\x00"), 0, &unix.SockaddrNetlink{Groups: ueventGroup}); err != nil {
		t.Fatal(err)
	}
	if w.drain() || !w.nextPoll.IsZero() {
		t.Error("the module did not just bring the poll forward")
	}
	w.poll()
	if !w.drain() {
		t.Error("the new subscription did not count")
	}
	shell(t, "nft add table ip u")
	if !w.drain() {
		t.Error("the new subscription is deaf")
	}
}

func TestFailingSubscription(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	failure := errors.New("no dump")
	s := &subscription{protocol: unix.NETLINK_ROUTE, newJudge: func() (judge, error) { return eachMessage(judgeIPsec), failure }}
	w := newWatcher(runningKernel())
	w.subscriptions = append(w.subscriptions, s)
	ctx, cancel := context.WithTimeout(t.Context(), 5*minCallInterval)
	defer cancel()
	w.run(ctx, func() { t.Error("a call came before every subscription was listening") })

	failure = nil
	w.poll()
	w.drain()
	s.close()
	failure = errors.New("no dump")
	for range 2 {
		if w.poll(); !w.started || !w.drain() {
			t.Error("a poll without a subscription did not count as a change")
		}
	}
}

func TestNeighbourMemoryIsBounded(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	judge, err := trackNeighbours()
	if err != nil {
		t.Fatal(err)
	}
	announce := func(ip netip.Addr, address string) verdict {
		m := nl.NewNetlinkRequest(unix.RTM_NEWNEIGH, 0)
		header := [unix.SizeofNdMsg]byte{unix.AF_INET}
		m.AddRawData(withText(append(header[:], nl.NewRtAttr(unix.NDA_DST, ip.AsSlice()).Serialize()...), unix.NDA_LLADDR, address))
		return judge(m.Serialize())
	}
	ip := netip.MustParseAddr("198.18.0.0")
	for range maxNewNeighbours {
		if ip = ip.Next(); announce(ip, "first") != harmless {
			t.Fatalf("the new neighbour %s counts", ip)
		}
	}
	if known, extra := announce(ip, "other"), announce(ip.Next(), "first"); known != change || extra != lost {
		t.Errorf("a full table gives the verdicts %d and %d", known, extra)
	}
}
