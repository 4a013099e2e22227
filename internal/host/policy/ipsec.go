package policy

import (
	"errors"
	"fmt"
	"net"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// These are from the kernel's linux/xfrm.h.
const (
	xfrmMsgGetDefault   = 0x28
	xfrmUserPolicyBlock = 1
)

// directions has the kernel's order. It numbers per-socket policies after these.
var directions = []string{"in", "out", "fwd"}

func (k kernel) checkIPsec() error {
	if !k.mayHaveIPsec() {
		return nil
	}
	reason, err := findIPsecPolicy()
	if reason == nil && err == nil {
		reason, err = findBlockingDefault()
	}
	if errors.Is(err, unix.EPROTONOSUPPORT) && !k.mayHavePFKey() {
		return nil
	}
	if err != nil {
		return cannotTell("IPsec has policies", err)
	}
	return reason
}

func findIPsecPolicy() (reason, err error) {
	policies := request{protocol: unix.NETLINK_XFRM, messageType: nl.XFRM_MSG_GETPOLICY, dump: true}
	err = policies.each(func(body []byte) bool {
		if len(body) < nl.SizeofXfrmUserpolicyInfo {
			reason = cannotTell("IPsec has policies", errMalformed)
		} else if p := nl.DeserializeXfrmUserpolicyInfo(body); int(p.Dir) < len(directions) {
			reason = fmt.Errorf("there is an IPsec policy from %s to %s in direction %q",
				selectorPrefix(p.Sel.Family, p.Sel.Saddr, p.Sel.PrefixlenS),
				selectorPrefix(p.Sel.Family, p.Sel.Daddr, p.Sel.PrefixlenD), directions[p.Dir])
		}
		return reason == nil
	})
	return reason, err
}

func selectorPrefix(family uint16, address nl.XfrmAddress, bits uint8) string {
	ip := net.IP(address[:])
	if family == unix.AF_INET {
		ip = ip[:net.IPv4len]
	}
	return fmt.Sprintf("%s/%d", ip, bits)
}

func findBlockingDefault() (reason, err error) {
	order := []string{"in", "fwd", "out"} // the fields of struct xfrm_userpolicy_default
	body, err := request{protocol: unix.NETLINK_XFRM, messageType: xfrmMsgGetDefault, body: make([]byte, 4)}.first()
	switch {
	case errors.Is(err, unix.EINVAL):
		return nil, nil // the kernel is too old to have default policies
	case err != nil:
		return nil, err
	case len(body) < len(order):
		return nil, errMalformed
	}
	for i, direction := range order {
		if body[i] == xfrmUserPolicyBlock {
			return fmt.Errorf("the default IPsec policy in direction %q is to block", direction), nil
		}
	}
	return nil, nil
}
