package bench

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"os/exec"
	"strings"

	"github.com/vishvananda/netlink"
)

// natRules gives each leg a port, as a relay does. Only a flow's first packet meets the rules and
// the map; conntrack translates the rest.
const natRules = `
table ip relay {
	map clients {
		type inet_service : ipv4_addr . inet_service
		elements = { %s }
	}
	chain prerouting {
		type nat hook prerouting priority dstnat
		ip daddr %s dnat ip to udp dport map @clients
	}
	chain postrouting {
		type nat hook postrouting priority srcnat
		ip daddr %s snat to %s
	}
}
`

// natSettings spare NAT all the work that a relay does not need. They hold only in its namespace.
var natSettings = map[string]int{
	"ipv4/ip_forward":                    1,
	"ipv4/ip_early_demux":                0,    // No packet is for a local socket.
	"netfilter/nf_conntrack_checksum":    0,    // A NIC would have checked it.
	"netfilter/nf_conntrack_acct":        0,    // Nobody reads the flows' counters.
	"netfilter/nf_conntrack_udp_timeout": 3600, // No flow lapses between trials.
}

// A nat is nftables NAT that relays every copy to its leg's client. It stands in for rtpengine's
// kernel module.
type nat struct {
	workload
	rig *rig
}

func startNAT(ctx context.Context, r *rig, s workload) (system, error) {
	elements := make([]string, s.legs())
	for leg := range elements {
		elements[leg] = fmt.Sprintf("%d : %s . %d", natPort(leg), client(leg).Addr(), client(leg).Port())
	}
	return &nat{s, r}, r.test.Do(func() error {
		if err := nft(ctx, fmt.Sprintf(natRules, strings.Join(elements, ", "), testIn, clientRange, testOut)); err != nil {
			return err
		}
		for name, value := range natSettings {
			if err := setSysctl(name, value); err != nil {
				return err
			}
		}
		return checkConntrackSize(s.legs())
	})
}

// checkConntrackSize requires a bucket for each direction of each flow. The table belongs to the
// whole machine, so the benchmark does not resize it.
func checkConntrackSize(flows int) error {
	for _, name := range []string{"nf_conntrack_buckets", "nf_conntrack_max"} {
		size, err := sysctl("netfilter/" + name)
		if err != nil {
			return err
		}
		if size < 2*flows {
			return fmt.Errorf("conntrack is too small for %d legs: set net.netfilter.%s to at least %d", flows, name, 2*flows)
		}
	}
	return nil
}

// nft runs a script in the calling thread's network namespace.
func nft(ctx context.Context, script string) error {
	cmd := exec.CommandContext(ctx, "nft", "-f", "-")
	cmd.Stdin = strings.NewReader(script)
	if out, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("run nft, from the package nftables: %w: %.500s", err, out)
	}
	return nil
}

func natPort(leg int) uint16 { return uint16(20000 + 2*leg) }

func (n *nat) addGroup(group int) (targets []target, err error) {
	for leg := group * n.listeners; leg < (group+1)*n.listeners; leg++ {
		targets = append(targets, target{Media: netip.AddrPortFrom(testIn, natPort(leg))})
	}
	return targets, nil
}

func (n *nat) pid() int { return 0 }

// stop removes the hooks and the flows at once. The kernel would remove them with the namespace,
// but perhaps during the next system's trial.
func (n *nat) stop() error {
	return n.rig.test.Do(func() error {
		return errors.Join(nft(context.Background(), "delete table ip relay"), netlink.ConntrackTableFlush(netlink.ConntrackTable))
	})
}
