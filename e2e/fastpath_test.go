package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"mbmsgw/internal/testenv"
)

// xdpProgram returns the id of the program on cf0, or 0.
func xdpProgram(t *testing.T) uint32 {
	link, err := netlink.LinkByName("cf0")
	must(t, err)
	return link.Attrs().Xdp.ProgId
}

func TestTheFastPathDoesNotOutliveTheProcess(t *testing.T) {
	testenv.Root(t)
	if !testenv.Isolated(t) {
		return
	}
	l := newLab(t, ipv4)
	l.start("") // auto is the default
	if xdpProgram(t) == 0 || l.metric("mbmsgw_fastpath_active") != 1 {
		t.Fatalf("there is no fast path:\n%s", l.log())
	}
	must(t, l.cmd.Process.Kill())
	testenv.Eventually(t, "the program to go", func() bool { return xdpProgram(t) == 0 })
}

func TestAnotherProgramIsNeverReplaced(t *testing.T) {
	testenv.Root(t)
	if !testenv.Isolated(t) {
		return
	}
	l := newLab(t, ipv4)
	const xdpPass = 2
	program, err := ebpf.NewProgram(&ebpf.ProgramSpec{Type: ebpf.XDP, Instructions: asm.Instructions{asm.Mov.Imm(asm.R0, xdpPass), asm.Return()}})
	must(t, err)
	defer program.Close()
	link, err := netlink.LinkByName("cf0")
	must(t, err)

	for _, mode := range []int{unix.XDP_FLAGS_DRV_MODE, unix.XDP_FLAGS_SKB_MODE} {
		must(t, netlink.LinkSetXdpFdWithFlags(link, program.FD(), mode))
		theirs := xdpProgram(t)
		l.start("fastpath: on")
		l.expectKernelOnBearer(l.listeners(2))
		if !strings.Contains(l.log(), "already has an XDP program") {
			t.Errorf("it did not say why it fell back on TC:\n%s", l.log())
		}
		if l.stop(); xdpProgram(t) != theirs {
			t.Error("the other program has gone")
		}
		must(t, netlink.LinkSetXdpFdWithFlags(link, -1, mode))
	}
}

func TestFastPathWithoutPrivileges(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	config := writeFile(t, "on.yaml", newLab(t, ipv4).config("fastpath: on"))
	must(t, os.Chmod(filepath.Dir(filepath.Dir(config)), 0o755))
	cmd := command(t, "serve", "--config", config)
	dropPrivileges(cmd.SysProcAttr)
	if out, err := cmd.CombinedOutput(); err == nil || !strings.Contains(string(out), "CAP_BPF") {
		t.Errorf("got %v: %s", err, out)
	}
}

func TestWorkersArePinned(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	var allowed unix.CPUSet
	if must(t, unix.SchedGetaffinity(0, &allowed)); allowed.Count() < 2 {
		testenv.Lacking(t, "needs two CPUs")
	}
	cpu := 0
	for !allowed.IsSet(cpu) {
		cpu++
	}
	l := newLab(t, ipv4)
	l.start(fmt.Sprintf("workers: 2\ncpus: [%d]", cpu))
	threads, err := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/status", l.cmd.Process.Pid))
	must(t, err)
	pinned := 0
	for _, thread := range threads {
		if status, _ := os.ReadFile(thread); strings.Contains(string(status), fmt.Sprintf("Cpus_allowed_list:\t%d\n", cpu)) {
			pinned++
		}
	}
	if pinned != 2 {
		t.Errorf("%d threads are pinned, want the 2 workers'", pinned)
	}
	l.stop()

	out, err := command(t, "serve", "--config", writeFile(t, "far.yaml", l.config("cpus: [1023]"))).CombinedOutput()
	if err == nil || !strings.Contains(string(out), "cpus: a worker cannot run on CPU 1023") {
		t.Errorf("got %v: %s", err, out)
	}
}

func TestQdiscDropsAreInTheMetrics(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	l := newLab(t, ipv4)
	l.start("timers: {t16: 1h}")
	g := l.addLegs(1, true)[0]
	link, err := netlink.LinkByName("mb0")
	must(t, err)
	// A bucket that no packet fits in.
	root := netlink.QdiscAttrs{LinkIndex: link.Attrs().Index, Handle: netlink.MakeHandle(1, 0), Parent: netlink.HANDLE_ROOT}
	if err := netlink.QdiscAdd(&netlink.Tbf{QdiscAttrs: root, Rate: 1000, Buffer: netlink.Xmittime(1000, 20), Limit: 20}); err != nil {
		testenv.Lacking(t, "needs the tbf qdisc: %v", err)
	}
	g.sendMedia(headerOnly)
	l.awaitMetric(drops("send_congested"), 2) // Map Group To Bearer, and the packet
	if got := l.metric(`mbmsgw_link_dropped_packets_total{interface="mb0",stage="qdisc"}`); got < 2 {
		t.Errorf("%g qdisc drops", got)
	}
}
