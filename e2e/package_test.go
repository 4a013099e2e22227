package e2e

import (
	"debug/elf"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"mbmsgw/internal/testenv"
)

// unpack builds the package, and returns the root of its files.
func unpack(t *testing.T) string {
	dist := t.TempDir()
	must(t, os.Chmod(filepath.Dir(dist), 0o755)) // for the service's user
	build := exec.Command("../deploy/package.sh", runtime.GOARCH)
	build.Env = append(os.Environ(), "VERSION=1.2.3", "DIST="+dist)
	output(t, build)
	root := filepath.Join(dist, "root")
	output(t, exec.Command("dpkg-deb", "--raw-extract", filepath.Join(dist, "mbmsgw_1.2.3_"+runtime.GOARCH+".deb"), root))
	return root
}

func TestThePackage(t *testing.T) {
	t.Parallel()
	testenv.Root(t)
	for _, program := range []string{"nfpm", "dpkg-deb", "systemd-analyze"} {
		testenv.Program(t, program)
	}
	if !testenv.Isolated(t) {
		return
	}
	root := unpack(t)
	binary := root + "/usr/bin/mbmsgw"
	file, err := elf.Open(binary)
	must(t, err)
	defer file.Close()
	if file.Section(".interp") != nil {
		t.Error("the binary is not static")
	}
	for want, got := range map[string]string{
		"mbmsgw 1.2.3 ":           output(t, exec.Command(binary, "version")),
		"is valid":                output(t, exec.Command(binary, "check", "--file-only", "--config", root+"/etc/mbmsgw/mbmsgw.yaml")),
		"\nstate_dir: /var/lib/":  readFile(t, root+"/etc/mbmsgw/mbmsgw.yaml"),
		"/etc/mbmsgw/mbmsgw.yaml": readFile(t, root+"/DEBIAN/conffiles"),
		"status, --watch": output(t, exec.Command("bash", "-c", `. "$0"; try() { COMP_WORDS=(mbmsgw "$@") COMP_CWORD=$#; _mbmsgw; echo "${COMPREPLY[@]}"; }
			echo "$(try st), $(try status --w)"`, root+"/usr/share/bash-completion/completions/mbmsgw")),
	} {
		if !strings.Contains(got, want) {
			t.Errorf("no %q in %q", want, got)
		}
	}

	for file, want := range map[string]string{
		"zsh/vendor-completions/_mbmsgw":        "#compdef mbmsgw",
		"fish/vendor_completions.d/mbmsgw.fish": "complete -c mbmsgw",
		"man/man1/mbmsgw.1.gz":                  "mbmsgw 1.2.3",
		"man/man1/mbmsgw-serve.1.gz":            "--config",
	} {
		if got := output(t, exec.Command("zcat", "--force", root+"/usr/share/"+file)); !strings.Contains(got, want) {
			t.Errorf("no %q in %s:\n%s", want, file, got)
		}
	}

	unit := readFile(t, root+"/lib/systemd/system/mbmsgw.service")
	relocated := writeFile(t, "mbmsgw.service", strings.ReplaceAll(unit, "/usr/bin/mbmsgw", binary))
	if complaints := output(t, exec.Command("systemd-analyze", "verify", relocated)); strings.Contains(complaints, "mbmsgw") {
		t.Error(complaints)
	}
	runAsTheUnitWould(t, unit, binary)
}

func runAsTheUnitWould(t *testing.T, unit, binary string) {
	const nobody = 65534
	var capabilities []uintptr
	var mask uint64
	for name := range strings.FieldsSeq(regexp.MustCompile(`AmbientCapabilities=(.*)`).FindStringSubmatch(unit)[1]) {
		capability, known := map[string]uintptr{"CAP_NET_ADMIN": unix.CAP_NET_ADMIN, "CAP_BPF": unix.CAP_BPF, "CAP_PERFMON": unix.CAP_PERFMON}[name]
		if !known {
			t.Fatalf("the unit grants %s", name)
		}
		capabilities, mask = append(capabilities, capability), mask|1<<capability
	}
	conn, err := net.ListenUnixgram("unixgram", &net.UnixAddr{Name: "@manager"})
	must(t, err)
	defer conn.Close()

	l, state := newLab(t, ipv4), t.TempDir()
	must(t, os.Chown(state, nobody, nobody))
	l.daemon = launch(t, l.config("fastpath: on\nstate_dir: "+state), func(cmd *exec.Cmd) {
		cmd.Path, cmd.Env = binary, []string{"NOTIFY_SOCKET=@manager", "WATCHDOG_USEC=400000"}
		cmd.SysProcAttr.Credential, cmd.SysProcAttr.AmbientCaps = &syscall.Credential{Uid: nobody, Gid: nobody}, capabilities
	})
	expectNotice(t, conn, "READY=1")
	l.putSession()
	status := readFile(t, "/proc/"+strconv.Itoa(l.cmd.Process.Pid)+"/status")
	if !strings.Contains(status, fmt.Sprintf("CapEff:\t%016x", mask)) || !strings.Contains(status, "Uid:\t65534") {
		t.Errorf("it runs as\n%s", status)
	}
	l.listeners(3).expectBearer()
	if l.metric(ofBearer("fastpath_discarded_packets_total")) == 0 {
		t.Error("the fast path has discarded nothing")
	}
	expectNotice(t, conn, "WATCHDOG=1")
	must(t, l.cmd.Process.Signal(syscall.SIGHUP))
	expectNotice(t, conn, "RELOADING=1\nMONOTONIC_USEC=")
	expectNotice(t, conn, "READY=1")
	must(t, l.cmd.Process.Signal(syscall.SIGTERM))
	expectNotice(t, conn, "STOPPING=1")
	must(t, <-l.exited)
}

// expectNotice passes over the feeding of the watchdog.
func expectNotice(t *testing.T, conn *net.UnixConn, want string) {
	t.Helper()
	must(t, conn.SetReadDeadline(time.Now().Add(testenv.Patience)))
	for buffer := make([]byte, 256); ; {
		n, err := conn.Read(buffer)
		must(t, err)
		if got := string(buffer[:n]); strings.HasPrefix(got, want) {
			return
		} else if got != "WATCHDOG=1" {
			t.Fatalf("the manager was told %q, and not %q", got, want)
		}
	}
}

// The NIC here is a directory and a script, which records what it is told to change.
func TestTheTuningScript(t *testing.T) {
	dir := t.TempDir()
	for _, name := range []string{"ifindex", "device/msi_irqs/40", "device/msi_irqs/41", "device/msi_irqs/42"} {
		must(t, os.MkdirAll(filepath.Join(dir, "class/net/nic0", name), 0o755))
	}
	must(t, os.WriteFile(dir+"/ethtool", []byte(`#!/bin/sh
case "$1 $4" in
"-g ") printf 'Pre-set maximums:\nRX:\t8192\nRX Mini:\tn/a\nCurrent hardware settings:\nRX:\t512\n' ;;
"-n udp4") printf 'IP SA\nIP DA\n' ;;
"-n udp6") printf 'IP SA\nIP DA\nL4 bytes 0 & 1\nL4 bytes 2 & 3\n' ;;
*) echo "ethtool $*" >>"$0.log" ;;
esac`), 0o755))
	tune := func(args string) *exec.Cmd {
		cmd := exec.Command("../deploy/mbmsgw-tune", strings.Fields(args)...)
		cmd.Env = []string{"PATH=" + dir + ":/usr/bin:/bin", "SYSFS_PATH=" + dir}
		return cmd
	}
	const changes = "ethtool -G nic0 rx 4096\nethtool -L nic0 combined 2\nethtool -N nic0 rx-flow-hash udp4 sdfn\n"
	const interrupts = "echo 2 > /proc/irq/40/smp_affinity_list\necho 3 > /proc/irq/41/smp_affinity_list\necho 6 > /proc/irq/42/smp_affinity_list\n"
	got := output(t, tune("--dry-run --queues 2 --irq-cpus 2-3,6 nic0"))
	if _, err := os.Stat(dir + "/ethtool.log"); got != changes+interrupts || err == nil {
		t.Errorf("the dry run changed something (%v), or printed\n%s", err == nil, got)
	}
	if output(t, tune("nic0 --queues 2")); readFile(t, dir+"/ethtool.log") != changes {
		t.Errorf("it ran\n%s", readFile(t, dir+"/ethtool.log"))
	}
	for args, want := range map[string]string{"nic1": "no link 'nic1'", "nic0 --queues": "needs a number", "--irq-cpus all nic0": "needs a list"} {
		if out, err := tune("--dry-run " + args).CombinedOutput(); err == nil || !strings.Contains(string(out), want) {
			t.Errorf("%s: got %v: %s", args, err, out)
		}
	}
}
