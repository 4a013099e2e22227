package e2e

import (
	"fmt"
	"net/http"
	"net/netip"
	"os/exec"
	"strings"
	"testing"
	"time"

	"mbmsgw/internal/testenv"
)

// run runs a command of the host's, in the test's namespace.
func (l *lab) run(line string) {
	l.t.Helper()
	words := strings.Fields(line)
	if out, err := exec.Command(testenv.Program(l.t, words[0]), words[1:]...).CombinedOutput(); err != nil {
		l.t.Fatalf("%s: %v: %s", line, err, out)
	}
}

func (l *lab) health() string { return string(l.call(http.MethodGet, "/healthz", "", http.StatusOK)) }

// talkUntilHealth talks at the pace of speech until /healthz has a word.
func (k *talk) talkUntilHealth(word string, each func(packet []byte)) {
	k.t.Helper()
	testenv.Eventually(k.t, "health to say "+word, func() bool {
		each(k.say())
		time.Sleep(20 * time.Millisecond)
		return strings.Contains(k.health(), word)
	})
}

// hasHeard waits for a packet at a peer, and lets duplicates pass.
func hasHeard(peer *testenv.Peer, packet []byte) {
	for got := []byte(nil); string(got) != string(packet); {
		got, _ = peer.Next()
	}
}

// The times that this logs are in docs/reliability.md.
func TestALinkThatRefusesPacketsIsAFault(t *testing.T) {
	const firewall = "nft add table inet test ; add chain inet test out { type filter hook output priority 0 ; } ; add rule inet test out "
	for name, test := range map[string]struct {
		strike, repair string
		tunnel         bool
		// lossless says that the kernel tells of each packet, so that none may be missing.
		lossless bool
	}{
		"a full queue":                   {"tc qdisc add dev mb0 root pfifo limit 0", "tc qdisc del dev mb0 root", false, true},
		"a full queue for a tunnel":      {"tc qdisc add dev mb0 root pfifo limit 0", "tc qdisc del dev mb0 root", true, true},
		"a firewall rule on speech":      {firewall + "udp dport 20002 drop", "nft flush ruleset", false, true},
		"a queue that is stuck":          {"tc qdisc add dev mb0 root tbf rate 8bit burst 200 limit 100mb", "tc qdisc del dev mb0 root", false, false},
		"a queue that discards silently": {"tc qdisc add dev mb0 root blackhole", "tc qdisc del dev mb0 root", false, false},
		"such a queue for a tunnel":      {"tc qdisc add dev mb0 root blackhole", "tc qdisc del dev mb0 root", true, false},
		"a closed tunnel":                {tunnel: true},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			if testenv.Root(t); !testenv.Isolated(t) {
				return
			}
			l := newLab(t, ipv4)
			tunnelEnd := netip.AddrPortFrom(l.radio.Addr(), 40000)
			config, far := l.config("fastpath: on\nworkers: 2"), l.listenOn(l.radioHost, tunnelEnd)
			if test.tunnel {
				config = strings.Replace(config, "    ttl: 7\n", fmt.Sprintf("    tunnel: %q\n    source: %s\n", tunnelEnd, l.source.Addr()), 1)
			}
			l.daemon = serve(t, config)
			l.putSession()
			k := l.listeners(3)
			for range 5 {
				k.say()
			}
			l.awaitMetric("mbmsgw_fastpath_legs", 3)

			strike, repair := func() { l.run(test.strike) }, func() { l.run(test.repair) }
			if test.strike == "" {
				strike, repair = func() { far.Close() }, func() { l.listenOn(l.radioHost, tunnelEnd) }
			}
			strike()
			struck := time.Now()
			everybodyHears := func(packet []byte) {
				for _, g := range k.legs {
					hasHeard(g.clientMedia, packet)
				}
			}
			k.talkUntilHealth("link mb0 refuses its packets", func(packet []byte) {
				if test.lossless {
					everybodyHears(packet)
				}
			})
			if !test.lossless { // another worker may have been the first to notice
				k.talkUntil("unicast", k.legs[0].clientMedia)
			}
			t.Logf("degraded, and on unicast, after %s", time.Since(struck).Round(time.Millisecond))
			for range 130 { // for longer than it takes a link to come back
				everybodyHears(k.say())
				if time.Sleep(20 * time.Millisecond); l.metric(ofBearer("bearer_link_up")) != 0 {
					t.Fatal("the link has come back while it refuses")
				}
			}

			repair()
			k.talkUntilHealth(`"ok"`, func([]byte) {})
			for _, g := range k.legs {
				g.clientMedia.Waiting()
			}
			k.say()
			l.metric("mbmsgw_legs") // the worker has read the copies
			for _, g := range k.legs {
				g.clientMedia.ExpectNoMore()
			}
		})
	}
}

// Timestamps do not show these faults: none has ever come, or they come from another port.
func TestAQueueThatDiscardsIsAFaultWithoutTimestampsToo(t *testing.T) {
	const (
		bridge    = "ip link add up0 type bridge, ip link set up0 up, "
		port      = "ip link set mb0 master up0, "
		otherPort = "ip link add other0 type veth peer other1, ip link set other1 up, ip link set other0 up master up0, "
		stack     = "ip link add br0 up type bridge, ip link set mb0 master br0, ip link add up0 up link br0 type macvlan, "
		vxlan     = "ip address add 198.18.7.2/24 dev mb0, ip neighbour add 198.18.7.1 lladdr 02:00:00:00:00:01 dev mb0, " +
			"ip link add up0 up type vxlan id 5 dstport 4789 remote 198.18.7.1, "
		onTop    = "tc qdisc add dev up0 root blackhole, "
		beneath  = "tc qdisc add dev mb0 root blackhole, "
		inAClass = "tc qdisc add dev up0 root handle 1: htb default 1, tc class add dev up0 parent 1: classid 1:1 htb rate 1gbit, " +
			"tc qdisc add dev up0 parent 1:1 blackhole, "
	)
	for name, test := range map[string]struct{ atStart, later, faulty string }{
		"a bridge":                {atStart: bridge + port + onTop, faulty: "up0"},
		"a macvlan on a bridge":   {atStart: stack + onTop, faulty: "up0"},
		"two interfaces beneath":  {atStart: stack + beneath, faulty: "mb0"},
		"beneath a VXLAN":         {atStart: vxlan + beneath, faulty: "mb0"},
		"a class":                 {atStart: stack + inAClass, faulty: "up0"},
		"a port that joins later": {atStart: bridge + otherPort + beneath, later: port, faulty: "mb0"},
		"one port of two":         {atStart: bridge + otherPort + port, later: beneath, faulty: "mb0"},
	} {
		asRoot(t, name, func(t *testing.T) {
			l := newLab(t, ipv4)
			runAll := func(lines string) {
				for line := range strings.SplitSeq(lines, ", ") {
					if line != "" {
						l.run(line)
					}
				}
			}
			runAll("ip address flush dev mb0, " + test.atStart + "ip address add 198.18.2.2/24 dev up0")
			l.daemon = serve(t, strings.Replace(l.config(""), "interface: mb0", "interface: up0", 1))
			l.putSession()
			k := &talk{lab: l, legs: l.addLegs(2, true)}
			if test.later != "" {
				for range 10 {
					k.say()
					time.Sleep(20 * time.Millisecond)
				}
				k.talkUntilHealth(`"ok"`, func([]byte) {})
				runAll(test.later)
			}
			k.talkUntilHealth("link up0 refuses its packets", func([]byte) {})
			k.talkUntil("unicast", k.legs[0].clientMedia)

			l.run("tc qdisc del root dev " + test.faulty)
			k.talkUntilHealth(`"ok"`, func([]byte) {})
		})
	}
}

func TestClientsThatDoNotAnswerARPHarmNobodyElse(t *testing.T) {
	for name, p := range map[string]plan{"IPv4": ipv4, "IPv6": ipv6} {
		t.Run(name, func(t *testing.T) {
			if !testenv.Isolated(t) {
				return
			}
			l := newLab(t, p)
			l.start("workers: 1\nbuffers: {send: 256KiB}")
			healthy := l.addLegs(1, false)[0]
			k, absent := &talk{lab: l}, l.gateway.Addr()
			for i := range 100 {
				g := l.newLeg(fmt.Sprint("/v1/sessions/fire/legs/absent", i))
				absent = absent.Next()
				l.call(http.MethodPut, g.path, fmt.Sprintf(`{"user": "sip:absent", "controlling": {"media": %q}, "client": {"media": %q}}`,
					g.media.Addr(), netip.AddrPortFrom(absent, 5000)), http.StatusCreated)
				g.Local = healthy.Local
				k.legs = append(k.legs, g)
			}
			k.legs = append(k.legs, healthy)
			for range 150 {
				if from := healthy.clientMedia.Expect(k.say()); from != healthy.Local.Client.Media {
					t.Fatalf("the packet came from %s", from)
				}
				healthy.clientMedia.Send(healthy.Local.Client.Media, speech(2, 0, 0))
				healthy.media.Expect(speech(2, 0, 0))
			}
		})
	}
}
