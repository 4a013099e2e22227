package check

import (
	"fmt"
	"maps"
	"slices"

	"mbmsgw/gateway"
	"mbmsgw/internal/config"
)

const (
	ethernetMTU = 1500
	// xdpMTU is about the largest MTU that fits in a memory page with XDP's headroom. The exact
	// limit depends on the driver.
	xdpMTU = 3000
	// enoughRing is a receive ring size that holds a packet's copies for a few large groups, which
	// all arrive at once.
	enoughRing = 4096
)

func (f *Findings) link(l Link) {
	switch {
	case !l.Enabled:
		f.add(Fail, "ip link set dev "+shellWord(l.Name)+" up", "%s is down", l.Name)
	case !l.Carrier:
		f.add(Fail, "see to the cable and the far end; ethtool "+shellWord(l.Name)+" shows the result", "%s has no carrier", l.Name)
	default:
		f.add(OK, "", "%s is up, with carrier", l.Name)
	}
	if l.MTU < ethernetMTU {
		f.add(Warn, fmt.Sprintf("ip link set dev %s mtu %d", shellWord(l.Name), ethernetMTU), "%s: with MTU %d, long floor control messages are fragmented", l.Name, l.MTU)
	} else {
		f.add(OK, "", "%s: MTU %d", l.Name, l.MTU)
	}
}

func (f *Findings) reversePath(l Link) {
	switch l.RPFilter {
	case unknown:
		f.add(Unknown, "", "%s: rp_filter cannot be read", l.Name)
	case 1:
		f.add(Warn, "sysctl -w "+shellWord("net/ipv4/conf/"+l.Name+"/rp_filter=2"), "%s: strict rp_filter silently drops peers whose route is by another link", l.Name)
	default:
		f.add(OK, "", "%s: rp_filter is not strict", l.Name)
	}
}

func (f *Findings) queues(l Link, g gateway.Config, h Host) {
	if want := min(l.MaxRing, enoughRing); want == 0 {
		f.add(Unknown, "", "%s: the driver does not give its ring size", l.Name)
	} else {
		f.add(Warn.when(l.Ring < want), fmt.Sprintf("ethtool -G %s rx %d", shellWord(l.Name), want), "%s: the receive ring holds %d packets, of a possible %d", l.Name, l.Ring, l.MaxRing)
	}

	kind := "rx"
	if l.Combined {
		kind = "combined"
	}
	if want := min(l.MaxQueues, g.Workers, max(len(h.CPUs), 1)); want == 0 {
		f.add(Unknown, "", "%s: the driver does not give its queues", l.Name)
	} else {
		f.add(Warn.when(l.Queues < want), fmt.Sprintf("ethtool -L %s %s %d", shellWord(l.Name), kind, want),
			"%s: receive queues: %d, of a possible %d; workers: %d", l.Name, l.Queues, l.MaxQueues, g.Workers)
	}

	flow := "udp6"
	if g.Controlling.Address.Is4() {
		flow = "udp4"
	}
	switch {
	case l.Queues == 1:
		f.add(OK, "", "%s: with one queue, hashing does not matter", l.Name)
	case l.HashesPorts == unreported:
		f.add(Unknown, "", "%s: the driver does not say how it hashes UDP", l.Name)
	case l.HashesPorts == yes:
		f.add(OK, "", "%s: UDP is hashed by ports too", l.Name)
	default:
		f.add(Warn, fmt.Sprintf("ethtool -N %s rx-flow-hash %s sdfn", shellWord(l.Name), flow),
			"%s: UDP is hashed by addresses alone, so all of a controlling function's copies take one queue", l.Name)
	}
}

// placement checks that the workers run on the NIC's NUMA node, but not on the CPUs that handle
// its interrupts.
func (f *Findings) placement(l Link, pinned numbers, h Host) {
	local := h.CPUs
	if len(l.LocalCPUs) > 0 {
		local = l.LocalCPUs
	}
	switch far := pinned.without(local); {
	case l.Node == unknown || len(h.CPUs.without(local)) == 0:
		f.add(OK, "", "%s: no CPU is nearer to it than another", l.Name)
	case len(pinned) == 0:
		f.add(Warn, "set cpus to some of "+local.String(), "%s is on NUMA node %d, and the workers are not pinned", l.Name, l.Node)
	case len(far) > 0:
		f.add(Warn, "set cpus to some of "+local.String(), "%s is on NUMA node %d, and the workers on CPUs %s are not", l.Name, l.Node, far)
	default:
		f.add(OK, "", "%s and the workers are on NUMA node %d", l.Name, l.Node)
	}

	if len(l.IRQs) == 0 {
		f.add(Unknown, "", "%s: it has no interrupts that can be found", l.Name)
		return
	}
	good := local.without(pinned)
	var misplaced numbers
	for _, irq := range slices.Sorted(maps.Keys(l.IRQs)) {
		if len(good) > 0 && len(l.IRQs[irq].without(good)) > 0 {
			misplaced = append(misplaced, irq)
		}
	}
	if len(misplaced) > 0 {
		f.add(Warn, fmt.Sprintf("stop irqbalance, and: mbmsgw-tune --irq-cpus %s %s", good, shellWord(l.Name)),
			"%s: IRQs %s go to a worker's CPU, or to another NUMA node", l.Name, misplaced)
	} else {
		f.add(OK, "", "%s: its %d IRQs are on its own node, and off the workers' CPUs if there are others", l.Name, len(l.IRQs))
	}
}

func (f *Findings) xdp(l Link, setting config.Fastpath) {
	lacking := Warn
	if setting == config.FastpathOn {
		lacking = Fail
	}
	switch {
	case setting == config.FastpathOff:
	case !l.TakesFrames:
		f.add(lacking, "name in fastpath_interfaces the NIC by which the copies arrive, or set fastpath to off", "%s: no Ethernet frames arrive by it", l.Name)
	case l.XDP == no:
		f.add(Warn, "if it is a bridge or a bond, name its ports in fastpath_interfaces", "%s: the driver has no XDP, so copies are discarded later, at TC ingress", l.Name)
	case l.HasProgram:
		f.add(Warn, "unless it is a running gateway's, find its owner with: bpftool net show dev "+shellWord(l.Name), "%s already has an XDP program", l.Name)
	case l.MTU > xdpMTU:
		f.add(Warn, fmt.Sprintf("ip link set dev %s mtu %d", shellWord(l.Name), ethernetMTU), "%s: with MTU %d, most drivers refuse XDP", l.Name, l.MTU)
	case l.XDP == unreported:
		f.add(Unknown, "", "%s: this kernel does not say whether the driver has XDP", l.Name)
	default:
		f.add(OK, "", "%s: the driver has XDP", l.Name)
	}
}
