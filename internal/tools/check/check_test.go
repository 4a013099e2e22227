package check

import (
	"errors"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"mbmsgw/internal/config"
)

const file = `
unicast: {controlling: {address: 192.0.2.1}, client: {address: 192.0.2.1}}
cpus: [2, 3]
fastpath: on
bearers:
  - {tmgi: 00000100f110, interface: eth0, general_purpose: 239.10.0.1:20000, subchannels: {groups: 239.10.1.0/24, media_port: 20002}}
`

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Each case spoils one thing of a well-tuned host with two NUMA nodes.
func TestEachFaultHasItsCure(t *testing.T) {
	cfg, err := config.Parse("gw.yaml", []byte(file))
	must(t, err)
	for _, c := range []struct {
		spoil func(*Host, *Link)
		level Level
		fix   string
	}{
		{func(*Host, *Link) {}, OK, ""},
		{func(_ *Host, l *Link) { l.driver = driver{} }, OK, ""},
		{func(_ *Host, l *Link) { l.Enabled = false }, Fail, "ip link set dev eth0 up"},
		{func(_ *Host, l *Link) { l.Name, l.Enabled = "a;'b", false }, Fail, `ip link set dev 'a;'\''b' up`},
		{func(_ *Host, l *Link) { l.Carrier = false }, Fail, "the cable"},
		{func(h *Host, _ *Link) { h.Holders = nil }, Fail, "ip address add 192.0.2.1/PREFIX"},
		{func(h *Host, _ *Link) { h.SourceFaults = map[int]error{0: errors.New("none")} }, Fail, "dev eth0"},
		{func(_ *Host, l *Link) { l.MTU = 1280 }, Warn, "mtu 1500"},
		{func(_ *Host, l *Link) { l.MTU = 9000 }, Warn, "mtu 1500"},
		{func(_ *Host, l *Link) { l.RPFilter = 1 }, Warn, "sysctl -w net/ipv4/conf/eth0/rp_filter=2"},
		{func(h *Host, _ *Link) { h.ReceiveMax = 212992 }, Warn, "sysctl -w net.core.rmem_max=8388608"},
		{func(h *Host, _ *Link) { h.SendMax = 212992 }, Warn, "sysctl -w net.core.wmem_max=4194304"},
		{func(_ *Host, l *Link) { l.Ring = 512 }, Warn, "ethtool -G eth0 rx 4096"},
		{func(_ *Host, l *Link) { l.Queues = 1 }, Warn, "ethtool -L eth0 combined 2"},
		{func(_ *Host, l *Link) { l.HashesPorts = no }, Warn, "ethtool -N eth0 rx-flow-hash udp4 sdfn"},
		{func(_ *Host, l *Link) { l.IRQs[41] = numbers{2} }, Warn, "mbmsgw-tune --irq-cpus 0-1,4-7 eth0"},
		{func(_ *Host, l *Link) { l.IRQs[41] = numbers{9} }, Warn, "mbmsgw-tune --irq-cpus 0-1,4-7 eth0"},
		{func(_ *Host, l *Link) { l.LocalCPUs = parseNumbers("0-1,8-13") }, Warn, "set cpus to some of 0-1,8-13"},
		{func(h *Host, _ *Link) { h.CPUs = parseNumbers("0-2,4-15") }, Fail, "choose cpus from 0-2,4-15"},
		{func(_ *Host, l *Link) { l.TakesFrames = false }, Fail, "fastpath_interfaces"},
		{func(_ *Host, l *Link) { l.XDP = no }, Warn, "name its ports"},
		{func(h *Host, _ *Link) { h.Bypassed = errors.New("it has rules") }, Warn, "fastpath_forward"},
		{func(_ *Host, l *Link) { l.HasProgram = true }, Warn, "bpftool net show dev eth0"},
		{func(h *Host, _ *Link) { h.OpenFiles = 4096 }, Warn, "LimitNOFILE=9276"},
		{func(h *Host, _ *Link) { h.Ephemeral, h.Reserved = parseNumbers("1024-65535"), numbers{8080} }, Warn, "ip_local_reserved_ports=8080,21000-31999"},
		{func(h *Host, _ *Link) {
			h.Ephemeral, h.Reserved = parseNumbers("1024-65535"), parseNumbers("21000-31999")
		}, OK, ""},
	} {
		link := Link{
			Name: "eth0", Enabled: true, Carrier: true, TakesFrames: true, MTU: 1500, RPFilter: 2, LocalCPUs: parseNumbers("0-7"), IRQs: map[int]numbers{40: {0}, 41: {1}},
			driver: driver{Ring: 4096, MaxRing: 8192, Queues: 4, MaxQueues: 64, Combined: true, HashesPorts: yes, XDP: yes},
		}
		host := Host{
			Holders: map[netip.Addr]string{cfg.Gateway.Client.Address: "eth0"}, ReceiveMax: 8 << 20, SendMax: 4 << 20,
			OpenFiles: 1 << 20, Ephemeral: parseNumbers("32768-60999"), CPUs: parseNumbers("0-15"),
		}
		c.spoil(&host, &link)
		host.Links = map[string]Link{"eth0": link}

		findings, worst := Judge(cfg, host), OK
		var out strings.Builder
		err := findings.Write(&out)
		for _, f := range findings {
			if f.Level >= Warn && strings.Contains(f.Fix, c.fix) {
				worst = f.Level
			}
		}
		if cures := strings.Count(out.String(), "cure: "); worst != c.level || cures != min(len(c.fix), 1) || (err != nil) != (c.level == Fail) {
			t.Errorf("want only a %s with %q, and got %v after:\n%s", c.level, c.fix, err, out.String())
		}
	}
}

func TestInterruptsAndNodeAreReadFromSysfs(t *testing.T) {
	root := t.TempDir()
	for name, text := range map[string]string{
		"pci/msi_irqs/40": "msix", "pci/msi_irqs/41": "msix", "pci/numa_node": "1", "pci/local_cpulist": "8-11", "pci/virtio0/status": "",
		"irq/40/effective_affinity_list": "9", "irq/40/smp_affinity_list": "0-15", "irq/41/smp_affinity_list": "2,4-5",
	} {
		must(t, os.MkdirAll(filepath.Dir(filepath.Join(root, name)), 0o755))
		must(t, os.WriteFile(filepath.Join(root, name), []byte(text+"\n"), 0o644))
	}
	for _, device := range []string{"pci", "pci/virtio0"} {
		var l Link
		l.surveyDevice(filepath.Join(root, device), filepath.Join(root, "irq"))
		if l.Node != 1 || l.LocalCPUs.String() != "8-11" || len(l.IRQs) != 2 || l.IRQs[40].String() != "9" || l.IRQs[41].String() != "2,4-5" {
			t.Errorf("%s: read %+v", device, l)
		}
	}
}
