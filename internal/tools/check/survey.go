package check

import (
	"cmp"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"mbmsgw/internal/config"
	"mbmsgw/internal/host/nic"
	"mbmsgw/internal/host/policy"
)

// unknown stands for a number that could not be read from the host.
const unknown = -1

// A Host is the facts about a machine that matter to a gateway.
type Host struct {
	// Holders maps each of the gateway's unicast addresses to the interface that has it, if any
	// does.
	Holders map[netip.Addr]string
	// Links has the interfaces that the configuration uses and that exist, by name.
	Links map[string]Link
	// SourceFaults says why a bearer has no address to send from, by its index in the
	// configuration.
	SourceFaults map[int]error

	// Bypassed is what the fast path would go round if it forwarded, or nil.
	Bypassed error

	ReceiveMax, SendMax int
	OpenFiles           int
	Ephemeral, Reserved numbers // ports
	CPUs                numbers // online
}

// A Link is a network interface.
type Link struct {
	Name             string
	Enabled, Carrier bool
	MTU              int
	RPFilter         int
	HasProgram       bool // an XDP program is attached
	TakesFrames      bool // as in nic.Interface
	driver

	Node      int             // the NUMA node
	LocalCPUs numbers         // the CPUs of that node
	IRQs      map[int]numbers // the CPUs that each IRQ may interrupt
}

// Survey reads the host.
func Survey(cfg *config.Config) Host {
	h := Host{
		Holders: map[netip.Addr]string{}, Links: map[string]Link{}, SourceFaults: map[int]error{},
		ReceiveMax: readNumber("/proc/sys/net/core/rmem_max"), SendMax: readNumber("/proc/sys/net/core/wmem_max"), OpenFiles: unknown,
		Ephemeral: parseNumbers(strings.Join(strings.Fields(readText("/proc/sys/net/ipv4/ip_local_port_range")), "-")),
		Reserved:  parseNumbers(readText("/proc/sys/net/ipv4/ip_local_reserved_ports")),
		CPUs:      parseNumbers(readText("/sys/devices/system/cpu/online")),
	}
	var limit unix.Rlimit
	if unix.Getrlimit(unix.RLIMIT_NOFILE, &limit) == nil {
		h.OpenFiles = int(min(limit.Max, 1<<30)) // Go raises the soft limit by itself
	}

	names := slices.Clone(cfg.FastpathInterfaces)
	for _, address := range []netip.Addr{cfg.Gateway.Controlling.Address, cfg.Gateway.Client.Address} {
		if link, err := nic.Holding(address); err == nil {
			h.Holders[address], names = link.Name, append(names, link.Name)
		}
	}
	receiving := slices.Clone(names)
	for i, b := range cfg.Gateway.Bearers {
		if link, err := nic.Carrying(b.Link); err == nil {
			_, h.SourceFaults[i] = link.Link(b)
			names = append(names, link.Name)
		} else {
			h.SourceFaults[i] = err
		}
	}
	slices.Sort(names)
	var ingress []nic.Interface
	for _, name := range slices.Compact(names) {
		link, err := netlink.LinkByName(name)
		if found, findErr := nic.Find(name); err == nil && findErr == nil {
			l := surveyLink(link.Attrs(), cfg.Gateway.Controlling.Address)
			l.TakesFrames = found.TakesFrames
			h.Links[name] = l
			if slices.Contains(receiving, name) {
				ingress = append(ingress, found)
			}
		}
	}
	h.Bypassed = policy.Check(ingress)
	return h
}

func surveyLink(attrs *netlink.LinkAttrs, address netip.Addr) Link {
	rpFilter := func(name string) int { return readNumber("/proc/sys/net/ipv4/conf/" + name + "/rp_filter") }
	l := Link{
		Name: attrs.Name, Enabled: attrs.RawFlags&unix.IFF_UP != 0, Carrier: attrs.RawFlags&unix.IFF_LOWER_UP != 0, MTU: attrs.MTU,
		RPFilter: max(rpFilter("all"), rpFilter(attrs.Name)), HasProgram: attrs.Xdp != nil && attrs.Xdp.Attached,
		driver: askDriver(attrs.Name, attrs.Index, address.Is4()), Node: unknown,
	}
	// sysfs shows the network namespace that mounted it, which may not be this process's.
	// Comparing the hardware address makes sure that the directory is this interface's.
	if dir := "/sys/class/net/" + attrs.Name; readText(dir+"/address") == attrs.HardwareAddr.String() {
		l.surveyDevice(dir+"/device", "/proc/irq")
	}
	return l
}

func (l *Link) surveyDevice(device, irqDir string) {
	device, err := filepath.EvalSymlinks(device)
	if err != nil {
		return
	}
	irqs, err := os.ReadDir(device + "/msi_irqs")
	if err != nil { // a virtio device is the child of its PCI device
		device = filepath.Dir(device)
		irqs, _ = os.ReadDir(device + "/msi_irqs")
	}
	l.Node, l.LocalCPUs, l.IRQs = readNumber(device+"/numa_node"), parseNumbers(readText(device+"/local_cpulist")), map[int]numbers{}
	for _, entry := range irqs {
		dir := filepath.Join(irqDir, entry.Name())
		cpus := parseNumbers(cmp.Or(readText(dir+"/effective_affinity_list"), readText(dir+"/smp_affinity_list")))
		if irq, err := strconv.Atoi(entry.Name()); err == nil && len(cpus) > 0 {
			l.IRQs[irq] = cpus
		}
	}
}

func readText(file string) string {
	text, _ := os.ReadFile(file) // what cannot be read is unknown
	return strings.TrimSpace(string(text))
}

func readNumber(file string) int {
	n, err := strconv.Atoi(readText(file))
	if err != nil {
		return unknown
	}
	return n
}
