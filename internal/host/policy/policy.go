// Package policy tells the daemon whether the kernel may forward packets for it, and when
// to ask again. Forwarded packets reuse the headers of an earlier packet, so they skip
// netfilter, IPsec policies, tc ingress filters, routing and neighbour lookup.
//
// The package needs CAP_NET_ADMIN, and changes nothing on the host. It looks at the
// network namespace of the calling thread.
package policy

import (
	"fmt"
	"io/fs"
	"os"

	"mbmsgw/internal/host/nic"
)

// A kernel is the running kernel. Tests replace its files, to stand in for a kernel that
// has other modules.
type kernel struct {
	files fs.FS // the root directory, for /proc and /sys
}

// netDirectory is not /proc/net, which shows the namespace of the main thread.
const netDirectory = "proc/thread-self/net"

func runningKernel() kernel { return kernel{files: os.DirFS("/")} }

// Check returns nil if packets that are forwarded from these interfaces would bypass none
// of the host's rules. Otherwise its error is a reason for the operator's log. A failure
// to find out is such a reason too.
func Check(links []nic.Interface) error { return runningKernel().check(links) }

func (k kernel) check(links []nic.Interface) error {
	if err := k.checkNftables(links); err != nil {
		return err
	}
	if err := k.checkIptables(); err != nil {
		return err
	}
	if err := k.checkIPsec(); err != nil {
		return err
	}
	return checkFilters(links)
}

func cannotTell(whether string, err error) error {
	return fmt.Errorf("the gateway cannot tell whether %s: %w", whether, err)
}
