package bench

import (
	"errors"
	"fmt"
	"os"
	"strconv"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"mbmsgw/internal/testenv/netlab"
)

const queueLength = 4096 - 256

// A NAPI thread polls its ring this many times in vain before it waits to be woken. The load host's
// threads poll throughout a trial, so that the system under test never pays for waking them.
const testIdlePolls, loadIdlePolls = 5, 100

// behaveLikeANIC makes one direction of a veth link a ring that a thread of the
// receiver's polls, with interrupts moderated to 200 µs. A plain veth link does
// the receiver's work on the sender's CPU, and charges it to the sender. The ring also
// takes the frames that XDP redirects to the link, though those go past the qdisc.
func behaveLikeANIC(sender *netlab.Host, name string, receiver *netlab.Host, farName string, idlePolls int) error {
	link, err := linkOn(sender, name)
	if err != nil {
		return err
	}
	// veth's ring has only 256 slots. Since Linux 6.16 a qdisc holds what does not
	// fit, which gives the link the depth of a NIC's ring.
	queue := &netlink.GenericQdisc{QdiscType: "pfifo", QdiscAttrs: netlink.QdiscAttrs{LinkIndex: link.Index, Parent: netlink.HANDLE_ROOT}}
	if err := sender.Do(func() error {
		// veth uses its ring only for packets that GRO could merge: not those of a sender with TSO.
		return errors.Join(netlab.Ethtool(name, unix.ETHTOOL_STSO, 0),
			netlink.LinkSetGSOMaxSegs(&netlink.Veth{LinkAttrs: *link}, 1), // so that a batch crosses as single packets
			netlink.LinkSetTxQLen(&netlink.Veth{LinkAttrs: *link}, queueLength), netlink.QdiscAdd(queue))
	}); err != nil {
		return err
	}
	return receiver.Do(func() error {
		return errors.Join(
			netlab.Ethtool(farName, unix.ETHTOOL_SGRO, 1),
			setSysfs(farName, "threaded", "1"),
			setSysfs(farName, "gro_flush_timeout", "200000"),
			setSysfs(farName, "napi_defer_hard_irqs", strconv.Itoa(idlePolls)),
		)
	})
}

// setSysfs sets an interface's attribute in the calling thread's network namespace. /sys shows the
// machine's own interfaces, so this opens a private sysfs that is not mounted anywhere.
func setSysfs(link, attribute, value string) error {
	fs, err := unix.Fsopen("sysfs", unix.FSOPEN_CLOEXEC)
	if err != nil {
		return os.NewSyscallError("fsopen", err)
	}
	defer unix.Close(fs)
	if err := unix.FsconfigCreate(fs); err != nil {
		return os.NewSyscallError("fsconfig", err)
	}
	root, err := unix.Fsmount(fs, unix.FSMOUNT_CLOEXEC, 0)
	if err != nil {
		return os.NewSyscallError("fsmount", err)
	}
	defer unix.Close(root)
	return os.WriteFile(fmt.Sprintf("/proc/self/fd/%d/class/net/%s/%s", root, link, attribute), []byte(value), 0)
}
