package e2e

import (
	"fmt"
	"net/http"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"mbmsgw/internal/testenv"
)

const forwardedPackets, isForwarding = "mbmsgw_fastpath_forwarded_packets_total", "mbmsgw_fastpath_forwarding"

// talkUntilRises talks until a counter has risen, and requires each packet at a peer.
func (k *talk) talkUntilRises(counter string, at *testenv.Peer) {
	k.t.Helper()
	before := k.metric(counter)
	testenv.Eventually(k.t, counter+" to rise", func() bool {
		hasHeard(at, k.say())
		hasHeard(at, k.say())
		return k.metric(counter) > before
	})
}

func (l *lab) expectKernelOnBearer(k *talk) {
	l.t.Helper()
	k.talkUntilRises(ofBearer("fastpath_discarded_packets_total"), l.mediaPeer)
	k.talkUntilRises(forwardedPackets, l.mediaPeer)
}

// relayed starts a gateway with one leg on unicast, and talks until the kernel relays for it.
func relayed(t *testing.T, p plan, config string) (*talk, *leg) {
	l := newLab(t, p)
	l.start(config)
	k := &talk{lab: l, legs: l.addLegs(1, false)}
	k.talkUntilRises(forwardedPackets, k.legs[0].clientMedia)
	return k, k.legs[0]
}

func asRoot(t *testing.T, name string, test func(*testing.T)) {
	t.Run(name, func(t *testing.T) {
		t.Parallel()
		if testenv.Root(t); testenv.Isolated(t) {
			test(t)
		}
	})
}

func TestSpeechGoesOnWhileTheProcessIsStopped(t *testing.T) {
	for name, p := range map[string]plan{"IPv4": ipv4, "IPv6": ipv6} {
		asRoot(t, name, func(t *testing.T) {
			k, g := relayed(t, p, "")
			testenv.Eventually(t, "ten packets in a row without the process", func() bool { // A grant may expire meanwhile.
				k.talkUntilRises(forwardedPackets, g.clientMedia)
				must(t, k.cmd.Process.Signal(syscall.SIGSTOP))
				defer func() { must(t, k.cmd.Process.Signal(syscall.SIGCONT)) }()
				time.Sleep(20 * time.Millisecond)
				for range 10 {
					k.say()
				}
				time.Sleep(20 * time.Millisecond)
				return len(g.clientMedia.Waiting()) == 10
			})
		})
	}
}

func TestForwardingGoesRoundNoPolicyUnasked(t *testing.T) {
	const table = "nft add table inet test ; add chain inet test in { type filter hook input priority 0 ; } ; add rule inet test in "
	const policy = "src 192.0.2.0/24 dst 198.51.100.0/24 dir in"
	for reason, test := range map[string]struct{ add, remove string }{
		"nftables": {table + "tcp dport 23 drop", "nft flush ruleset"},
		"IPsec":    {"ip xfrm policy add " + policy + " action block", "ip xfrm policy delete " + policy},
	} {
		asRoot(t, reason, func(t *testing.T) {
			k, g := relayed(t, ipv4, "")
			k.run(test.add)
			warning := regexp.MustCompile("does not forward.*" + reason) // The log has the test's name too, in a path.
			testenv.Eventually(t, "the reason", func() bool { return warning.MatchString(k.log()) })
			before := k.metric(forwardedPackets)
			for range 20 {
				k.expectUnicast(g)
			}
			if k.metric(forwardedPackets) != before || k.metric(isForwarding) != 0 {
				t.Error("the kernel still forwards")
			}
			k.run(test.remove)
			k.talkUntilRises(forwardedPackets, g.clientMedia)

			k.stop()
			k.run(test.add)
			k.start("fastpath_forward: on")
			k.legs = k.addLegs(1, false)
			k.talkUntilRises(forwardedPackets, k.legs[0].clientMedia)
		})
	}
}

func TestForwardingCanBeTurnedOff(t *testing.T) {
	asRoot(t, "off", func(t *testing.T) {
		l := newLab(t, ipv4)
		l.start("fastpath_forward: off")
		k := l.listeners(2)
		for range 50 {
			k.talkUntilRises(ofBearer("fastpath_discarded_packets_total"), l.mediaPeer)
		}
		if l.metric(forwardedPackets)+l.metric(isForwarding) != 0 {
			t.Error("the kernel forwards")
		}
	})
}

// Each change here keeps a socket's packets from the client, and so must the kernel's.
func TestForwardingFollowsTheHost(t *testing.T) {
	const table = "nft add table inet test ; add chain inet test c { type filter hook %s priority 0 ; } ; add rule inet test c meta l4proto udp drop"
	for name, test := range map[string]struct{ change, undo string }{
		"a rule on input":  {fmt.Sprintf(table, "input"), "nft flush ruleset"},
		"a rule on output": {fmt.Sprintf(table, "output"), "nft flush ruleset"},
		"a route":          {"ip route add 198.18.0.1/32 via 198.18.3.1", "ip route del 198.18.0.1/32"},
		"a routing rule":   {"ip rule add sport 21000-31999 ipproto udp prohibit", "ip rule del sport 21000-31999 ipproto udp prohibit"},
		"a neighbour":      {"ip neigh replace 198.18.0.1 dev cf0 lladdr 02:00:00:00:00:09", "ip neigh del 198.18.0.1 dev cf0"},
		"a rule on egress": {"nft add table netdev test ; add chain netdev test c { type filter hook egress device cf0 priority 0 ; } ; add rule netdev test c meta l4proto udp drop", "nft flush ruleset"},
		"an IPsec policy":  {"ip xfrm policy add dst 198.18.0.1/32 dir out tmpl proto esp", "ip xfrm policy flush"},
	} {
		asRoot(t, name, func(t *testing.T) {
			k, g := relayed(t, ipv4, "fastpath_forward: on")
			k.run(test.change)
			// A grant lasts for 2 s at least, so its end cannot be what stops the first packets.
			time.Sleep(200 * time.Millisecond)
			for range 10 {
				k.say()
				k.metric(forwardedPackets)
			}
			g.clientMedia.ExpectNoMore()
			k.run(test.undo)
			k.talkUntil("speech to come back", g.clientMedia)
			k.talkUntilRises(forwardedPackets, g.clientMedia)
		})
	}
}

func TestABridgeGetsWhatTCCanGive(t *testing.T) {
	for name, config := range map[string]string{"the bridge": "", "its port": "fastpath_interfaces: [cf0]"} {
		asRoot(t, name, func(t *testing.T) {
			l := newLab(t, ipv4)
			for _, line := range []string{"link add br0 type bridge", "address flush dev cf0", "link set cf0 master br0", "link set br0 up", "address add 198.18.0.2/24 dev br0"} {
				l.run("ip " + line)
			}
			l.start("fastpath: on\n" + config)
			k := &talk{lab: l, legs: l.addLegs(1, false)}
			k.talkUntil("the bridge to forward", k.legs[0].clientMedia)
			k.talkUntilRises(forwardedPackets, k.legs[0].clientMedia)
			k.legs = append(k.legs, l.addLeg("/v1/sessions/fire/legs/second", true))
			l.report(k.legs[0], true, http.StatusNoContent)
			l.expectKernelOnBearer(k)
			// The words are the kernel's.
			if said := strings.Contains(l.log(), "does not support XDP in native mode"); said != (config == "") {
				t.Errorf("the log is:\n%s", l.log())
			}
		})
	}
}

func TestForwardingDoesNotHideThatNothingIsDiscarded(t *testing.T) {
	asRoot(t, "on another link", func(t *testing.T) {
		l := newLab(t, ipv4)
		l.start("fastpath_interfaces: [decoy0]")
		k := l.listeners(3)
		for range 60 {
			k.talkUntilRises(forwardedPackets, l.mediaPeer)
			if l.metric("mbmsgw_fastpath_active") == 0 {
				return
			}
		}
		t.Error("it counts as active")
	})
}

func TestAFastPathThatTakesNothingIsNotActive(t *testing.T) {
	asRoot(t, "on another link", func(t *testing.T) {
		l := newLab(t, ipv4)
		l.start("fastpath_interfaces: [decoy0]\nfastpath_forward: off")
		k := l.listeners(3)
		if l.metric("mbmsgw_fastpath_active") != 1 {
			t.Fatalf("it is not attached:\n%s", l.log())
		}
		for range 60 {
			l.mediaPeer.Expect(k.say())
		}
		if l.metric("mbmsgw_fastpath_active") != 0 || l.metric("mbmsgw_fastpath_missed_packets_total") < 100 {
			t.Error("it counts as active")
		}
	})
}
