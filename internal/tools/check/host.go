package check

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"net/netip"
	"slices"

	"mbmsgw/gateway"
	"mbmsgw/internal/config"
)

// spareFiles is the allowance of file descriptors for the API's connections, the store and the
// pollers.
const spareFiles = 1024

// Judge checks a surveyed host against a configuration.
func Judge(cfg *config.Config, h Host) (f Findings) {
	g := cfg.Gateway.WithDefaults()
	ingress := cfg.FastpathInterfaces
	if holder, held := h.Holders[g.Controlling.Address]; len(ingress) == 0 && held {
		ingress = []string{holder}
	}
	f.addresses(cfg, h)
	for _, name := range slices.Sorted(maps.Keys(h.Links)) {
		l := h.Links[name]
		f.link(l)
		if h.Holders[g.Controlling.Address] == name && g.Controlling.Address.Is4() || h.Holders[g.Client.Address] == name && g.Client.Address.Is4() {
			f.reversePath(l)
		}
		if slices.Contains(ingress, name) {
			f.queues(l, g, h)
			f.placement(l, sorted(g.CPUs), h)
			f.xdp(l, cfg.Fastpath)
		}
	}
	f.forwarding(cfg, h)
	f.buffer("net.core.rmem_max", h.ReceiveMax, g.Controlling.ReceiveBuffer)
	f.buffer("net.core.wmem_max", h.SendMax, g.Controlling.SendBuffer)
	f.files(g, h)
	f.ports(g, h)
	if offline := sorted(g.CPUs).without(h.CPUs); len(offline) > 0 && len(h.CPUs) > 0 {
		f.add(Fail, "choose cpus from "+h.CPUs.String(), "cpus: %s not online", offline)
	}
	return f
}

func (f *Findings) forwarding(cfg *config.Config, h Host) {
	switch {
	case cfg.Fastpath == config.FastpathOff || cfg.FastpathForward != config.FastpathAuto:
	case errors.Is(h.Bypassed, fs.ErrPermission):
		f.add(Unknown, "", "it takes root to find out whether the fast path would forward")
	case h.Bypassed != nil:
		f.add(Warn, "set fastpath_forward to on if speech may skip that, or else to off", "the fast path would not forward: %v", h.Bypassed)
	default:
		f.add(OK, "", "the fast path would go round no firewall or IPsec policy")
	}
}

func (f *Findings) addresses(cfg *config.Config, h Host) {
	for _, address := range slices.Compact([]netip.Addr{cfg.Gateway.Controlling.Address, cfg.Gateway.Client.Address}) {
		if name, held := h.Holders[address]; held {
			f.add(OK, "", "%s is received on %s", address, name)
		} else if cfg.Cluster != nil {
			f.add(OK, "", "no link has the address %s, so this host would stand by", address)
		} else {
			f.add(Fail, fmt.Sprintf("ip address add %s/PREFIX dev LINK", address), "no link has the address %s", address)
		}
	}
	for _, name := range cfg.FastpathInterfaces {
		if _, exists := h.Links[name]; !exists {
			f.add(Fail, "name in fastpath_interfaces one that is listed by: ip link show", "there is no link %s", name)
		}
	}
	for i, b := range cfg.Gateway.Bearers {
		switch _, exists := h.Links[b.Link.Name]; {
		case b.Link.Name == "" && h.SourceFaults[i] != nil:
			f.add(Fail, fmt.Sprintf("ip route add %s via ROUTER", b.Link.Tunnel.Addr()), "bearer %s: %v", b.TMGI, h.SourceFaults[i])
		case b.Link.Name == "":
			f.add(OK, "", "bearer %s has a route to its tunnel, %s", b.TMGI, b.Link.Tunnel)
		case !exists:
			f.add(Fail, "create it, or name in interface one that is listed by: ip link show", "bearer %s: there is no link %s", b.TMGI, b.Link.Name)
		case h.SourceFaults[i] != nil:
			f.add(Fail, "ip address add ADDRESS/PREFIX dev "+shellWord(b.Link.Name), "bearer %s: %v", b.TMGI, h.SourceFaults[i])
		default:
			f.add(OK, "", "bearer %s has an address to send from on %s", b.TMGI, b.Link.Name)
		}
	}
}

func (f *Findings) buffer(setting string, most, asked int) {
	if most == unknown {
		f.add(Unknown, "", "%s cannot be read", setting)
		return
	}
	f.add(Warn.when(most < asked), fmt.Sprintf("sysctl -w %s=%d", setting, asked),
		"%s, the cap without CAP_NET_ADMIN, is %d; buffers asks for %d", setting, most, asked)
}

func (f *Findings) files(g gateway.Config, h Host) {
	const socketsInBlock = 3
	addresses := len(slices.Compact([]netip.Addr{g.Controlling.Address, g.Client.Address}))
	need := addresses*g.Ports.Blocks()*socketsInBlock + g.Workers*len(g.Bearers) + spareFiles
	f.add(Warn.when(h.OpenFiles < need), fmt.Sprintf("ulimit -n %d, or LimitNOFILE=%[1]d in the unit", need),
		"the open-file limit of this shell is %d; all of unicast.ports would take %d", h.OpenFiles, need)
}

func (f *Findings) ports(g gateway.Config, h Host) {
	ours := parseNumbers(fmt.Sprintf("%d-%d", g.Ports.First, g.Ports.Last))
	switch exposed := ours.within(h.Ephemeral).without(h.Reserved); {
	case len(h.Ephemeral) == 0:
		f.add(Unknown, "", "the ephemeral port range cannot be read")
	case len(exposed) > 0:
		f.add(Warn, "sysctl -w net.ipv4.ip_local_reserved_ports="+sorted(slices.Concat(h.Reserved, ours)).String(),
			"ports %s are also ephemeral: another program may take a call's port during a restart", exposed)
	default:
		f.add(OK, "", "ports %s are not given to other programs", ours)
	}
}
