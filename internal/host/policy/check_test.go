package policy

import (
	"fmt"
	"os"
	"runtime"
	"strings"
	"testing"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"mbmsgw/internal/testenv"
	"mbmsgw/internal/testenv/netlab"
)

func baseChain(family, hook, rest string) string {
	return fmt.Sprintf("nft 'table %s t { chain c { type filter hook %s priority 0; %s }; }'", family, hook, rest)
}

func TestCheckHooks(t *testing.T) {
	if !isolated(t) {
		return
	}
	ip := []string{"prerouting", "input", "output", "postrouting"}
	for _, c := range []struct {
		family            string
		bypassed, ignored []string
	}{
		{"ip", ip, []string{"forward"}},
		{"ip6", ip, []string{"forward"}},
		{"inet", append(ip, "ingress device mb0"), []string{"forward"}},
		{"bridge", ip[:2], []string{"forward", "output", "postrouting"}},
		{"netdev", []string{"ingress device mb0", "ingress devices = { mb1, mb0 }", "egress device mb1"}, []string{"ingress device mb1"}},
		{"arp", nil, []string{"input", "output"}},
	} {
		try := func(hook, rest, want string) {
			t.Run(c.family+" "+hook+" "+rest, func(t *testing.T) {
				shell(t, "nft flush ruleset;"+baseChain(c.family, hook, rest))
				expectReason(t, Check(gatewayLinks(t)), want)
			})
		}
		name := `the nftables chain "c" of table "` + c.family + ` t"`
		for _, hook := range c.bypassed {
			try(hook, "counter;", name+" has rules")
			try(hook, "policy drop;", name+" has a drop policy")
			try(hook, "", "")
		}
		for _, hook := range c.ignored {
			try(hook, "policy drop; counter;", "")
		}
	}
}

func TestCheck(t *testing.T) {
	const (
		u32     = " u32 match u32 0 0"
		filter  = `the interface "mb0" has a tc ingress filter of kind "u32"`
		dormant = "nft 'table ip t { flags dormant; chain c { type filter hook input priority 0; policy drop; counter; }; }';"
	)
	for _, c := range []struct{ name, script, want string }{
		{"nothing", "", ""},
		{"dormant table", dormant, ""},
		{"namesake of a dormant table", dormant + baseChain("ip6", "input", "counter;"), `"ip6 t" has rules`},
		{"rules in other chains", baseChain("ip", "input", "") + ";" + baseChain("ip6", "forward", "counter;") +
			";nft 'table ip t { chain d { counter; }; }; table ip u { chain c { counter; }; }'", ""},
		{"iptables-nft", "iptables-nft -A INPUT -j DROP", `the nftables chain "INPUT" of table "ip filter" has rules`},
		{"iptables-nft forward", "iptables-nft -A FORWARD -j DROP", ""},
		{"legacy IPv4", "iptables-legacy -A INPUT -j DROP", `the legacy iptables table "filter" is in use`},
		{"legacy IPv6", "ip6tables-legacy -t raw -A OUTPUT -j DROP", `the legacy ip6tables table "raw" is in use`},
		{"IPsec out", "ip xfrm policy add dst 198.18.0.0/24 dir out", `from 0.0.0.0/0 to 198.18.0.0/24 in direction "out"`},
		{"IPsec in", "ip xfrm policy add src 2001:db8::/64 dir in action block", `from 2001:db8::/64 to ::/0 in direction "in"`},
		{"IPsec fwd", "ip xfrm policy add dst 198.18.0.0/24 dir fwd", `direction "fwd"`},
		{"default in", "ip xfrm policy setdefault in block", `the default IPsec policy in direction "in" is to block`},
		{"default out", "ip xfrm policy setdefault out block", `direction "out" is to block`},
		{"clsact", "tc qdisc add dev mb0 clsact; tc filter add dev mb0 ingress" + u32, filter},
		{"ingress qdisc", "tc qdisc add dev mb0 ingress; tc filter add dev mb0 parent ffff:" + u32, filter},
		{"shared block", "tc qdisc add dev mb0 ingress_block 7 clsact; tc filter add block 7" + u32, filter},
		{"egress filter", "tc qdisc add dev mb0 clsact; tc filter add dev mb0 egress" + u32, ""},
		{"filter elsewhere", "tc qdisc add dev mb1 clsact; tc filter add dev mb1 ingress" + u32, ""},
	} {
		t.Run(c.name, func(t *testing.T) {
			if !isolated(t) {
				return
			}
			shell(t, c.script)
			for range 2 { // the second would find a table that the first had created
				expectReason(t, Check(gatewayLinks(t)), c.want)
			}
		})
	}
}

func TestPerSocketPolicyDoesNotCount(t *testing.T) {
	if !isolated(t) {
		return
	}
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM, 0)
	if err != nil {
		t.Fatal(err)
	}
	defer unix.Close(fd)
	shell(t, "ip xfrm policy list") // this loads the module that parses the socket option
	for direction := range uint8(2) {
		policy := nl.XfrmUserpolicyInfo{Sel: nl.XfrmSelector{Family: unix.AF_INET}, Dir: direction}
		if err := unix.SetsockoptString(fd, unix.SOL_IP, unix.IP_XFRM_POLICY, string(policy.Serialize())); err != nil {
			t.Fatal(err)
		}
	}
	shell(t, "ip xfrm policy list | grep -q socket")
	expectReason(t, Check(nil), "")
	shell(t, "ip xfrm policy add dst 198.18.0.0/24 dir out")
	expectReason(t, Check(nil), "IPsec policy")
}

func TestHugeRuleSetIsNotRead(t *testing.T) {
	if !isolated(t) {
		return
	}
	testenv.Root(t) // a user namespace cannot send so large a transaction
	shell(t, baseChain("ip", "input", "")+"; yes 'add rule ip t c counter' | head -20000 | nft -f -")
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	expectReason(t, Check(nil), "has rules")
	runtime.ReadMemStats(&after)
	if n := after.TotalAlloc - before.TotalAlloc; n > 1<<20 {
		t.Errorf("Check allocated %d bytes", n)
	}
}

// The nft of Debian 12 cannot write a wildcard.
func TestWildcardDevice(t *testing.T) {
	hook := nl.NewRtAttr(nftaHookDevs|unix.NLA_F_NESTED, withText(withText(nil, nftaDeviceName, "eth"), nftaDevicePrefix, "mb")).Serialize()
	for name, want := range map[string]bool{"mb0": true, "eth": true, "eth0": false, "m": false} {
		if got := hooksDevice(hook, name); got != want {
			t.Errorf("hooksDevice(%q) = %t", name, got)
		}
	}
}

func TestCheckUsesTheThreadsNamespace(t *testing.T) {
	if !isolated(t) {
		return
	}
	shell(t, "iptables-legacy -A INPUT -j DROP;"+baseChain("ip", "input", "counter;"))
	other, err := netlab.NewHost()
	if err != nil {
		t.Fatal(err)
	}
	defer other.Close()
	runtime.LockOSThread() // this is usually the main thread, which Do then cannot use
	defer runtime.UnlockOSThread()
	expectReason(t, other.Do(func() error { return Check(nil) }), "")
}

// asNobody runs f on a thread that has the file access of an ordinary user, and only
// these capabilities. The thread ends with f.
func asNobody(t *testing.T, capabilities uint32, f func()) {
	testenv.Root(t)
	done := make(chan struct{})
	go func() {
		defer close(done)
		runtime.LockOSThread()
		header, sets := unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, [2]unix.CapUserData{{Effective: capabilities, Permitted: capabilities}}
		_, _, _ = unix.RawSyscall(unix.SYS_SETGROUPS, 0, 0, 0)
		for _, err := range []error{unix.Setfsgid(65534), unix.Setfsuid(65534), unix.Capset(&header, &sets[0])} {
			if err != nil {
				t.Error(err)
				return
			}
		}
		f()
	}()
	<-done
}

func TestCheckWithoutRoot(t *testing.T) {
	if !isolated(t) {
		return
	}
	links := gatewayLinks(t)
	shell(t, "ip xfrm policy list;"+baseChain("ip", "input", "counter;"))
	asNobody(t, 1<<unix.CAP_NET_ADMIN, func() {
		expectReason(t, Check(links), `"ip t" has rules`)
		expectReason(t, runningKernel().checkIPsec(), "")
		expectReason(t, checkFilters(links), "")
		if _, err := os.ReadFile("/" + netDirectory + "/ip_tables_names"); err == nil {
			t.Error("an ordinary user can read the names of the legacy tables")
		}
		if err := runningKernel().checkIptables(); err != nil && !strings.Contains(err.Error(), "only root can read") {
			t.Error(err)
		}
	})
	asNobody(t, 0, func() {
		expectReason(t, Check(links), "the gateway cannot tell whether nftables has rules: operation not permitted")
		expectReason(t, runningKernel().checkIPsec(), "the gateway cannot tell whether IPsec has policies")
	})
}

func TestLegacyFiles(t *testing.T) {
	const v4, v6 = netDirectory + "/ip_tables_names", netDirectory + "/ip6_tables_names"
	for _, c := range []struct {
		files fakeFiles
		want  string
	}{
		{fakeFiles{netDirectory + "/dev": ""}, ""},
		{fakeFiles{}, "cannot tell"},
		{fakeFiles{v4: rootOnly}, "cannot tell"},
		{fakeFiles{v4: "", v6: "", "sys/module/iptable_filter": ""}, ""},
		{fakeFiles{v4: rootOnly, v6: rootOnly, "sys/module/ip_tables/initstate": "", "sys/module/ip6_tables/initstate": ""}, ""},
		{fakeFiles{v4: rootOnly, "sys/module/ip_tables": ""}, "it is built into the kernel"},
		{fakeFiles{v4: rootOnly, "sys/module/ip_tables/initstate": "", "sys/module/iptable_nat": ""}, `cannot tell whether legacy iptables has rules: the module "iptable_nat" is loaded`},
		{fakeFiles{v6: rootOnly, "sys/module/ip6_tables/initstate": "", "sys/module/ip6table_raw": ""}, `legacy ip6tables has rules: the module "ip6table_raw"`},
	} {
		expectReason(t, kernel{c.files}.checkIptables(), c.want)
	}
}

func TestUnloadedSubsystemsAreNotAsked(t *testing.T) {
	if !isolated(t) {
		return
	}
	// The real kernel has both, so any question to it is seen in the answer.
	shell(t, "ip xfrm policy add dst 198.18.0.0/24 dir out;"+baseChain("ip", "input", "counter;"))
	const sockets, nfnetlink = netDirectory + "/netlink", "sys/module/nfnetlink/initstate"
	for _, c := range []struct {
		files           fakeFiles
		nftables, ipsec bool
	}{
		{fakeFiles{}, true, true},
		{fakeFiles{sockets: "sk Eth Pid\nff 0 0\nff 12 77\n"}, false, false},
		{fakeFiles{sockets: "ff 6 0\n"}, false, true},
		{fakeFiles{sockets: "", netDirectory + "/pfkey": ""}, false, true},
		{fakeFiles{sockets: "ff 12 0\n"}, true, false},
		{fakeFiles{sockets: "ff 12 0\n", nfnetlink: ""}, false, false},
		{fakeFiles{sockets: "ff 12 0\n", nfnetlink: "", "sys/module/nf_tables": ""}, true, false},
	} {
		k := kernel{c.files}
		if nftables, ipsec := k.checkNftables(nil), k.checkIPsec(); (nftables != nil) != c.nftables || (ipsec != nil) != c.ipsec {
			t.Errorf("with %q: %v, and %v", c.files, nftables, ipsec)
		}
	}
}

func TestReplacedRuleSetNeverLooksEmpty(t *testing.T) {
	if !isolated(t) {
		return
	}
	shell(t, baseChain("ip", "input", "counter;"))
	done := make(chan struct{})
	go func() {
		defer close(done)
		for t.Context().Err() == nil {
			if Check(nil) == nil {
				t.Error("Check found no rules")
				return
			}
		}
	}()
	t.Cleanup(func() { <-done })
	shell(t, `for i in $(seq 40); do nft "flush ruleset; table ip t$i { chain c { type filter hook input priority 0; counter; }; }"; done`)
}
