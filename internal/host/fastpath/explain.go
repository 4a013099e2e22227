package fastpath

import (
	"errors"
	"fmt"

	"github.com/cilium/ebpf"
	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"mbmsgw/internal/host/nic"
)

// Netlink errors then carry the kernel's explanation, where it gives one.
func init() { nl.EnableErrorMessageReporting = true }

// explainXDP says why a driver has refused the XDP program. The bpf system call gives only an
// error number, so it asks again through netlink, where a driver can give its reason.
func explainXDP(i nic.Interface, program *ebpf.Program, refusal error) error {
	if errors.Is(refusal, unix.EBUSY) || errors.Is(refusal, unix.EEXIST) {
		return fmt.Errorf("link %q already has an XDP program", i.Name)
	}
	device := &netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: i.Index}}
	err := netlink.LinkSetXdpFdWithFlags(device, program.FD(), unix.XDP_FLAGS_DRV_MODE|unix.XDP_FLAGS_UPDATE_IF_NOEXIST)
	if err == nil { // No descriptor holds this attachment, so it would outlast the process.
		err = errors.Join(refusal, netlink.LinkSetXdpFdWithFlags(device, -1, unix.XDP_FLAGS_DRV_MODE))
	}
	return fmt.Errorf("the driver of link %q refuses XDP: %w", i.Name, err)
}
