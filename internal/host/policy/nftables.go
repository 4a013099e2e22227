package policy

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"mbmsgw/internal/host/nic"
)

// These are from the kernel's headers, and package unix lacks them.
const (
	sizeofNfgenmsg   = 4
	nfDrop           = 0
	nfBrPreRouting   = 0
	nfBrLocalIn      = 1
	nftaHookDevs     = 4
	nftaDeviceName   = 1
	nftaDevicePrefix = 2
)

var familyNames = map[byte]string{
	unix.NFPROTO_IPV4: "ip", unix.NFPROTO_IPV6: "ip6", unix.NFPROTO_INET: "inet",
	unix.NFPROTO_BRIDGE: "bridge", unix.NFPROTO_NETDEV: "netdev",
}

type table struct {
	family byte
	name   string
}

type chain struct {
	table table
	name  string
	drops bool // its policy is to drop
}

func (c chain) String() string {
	return fmt.Sprintf("the nftables chain %q of table %q", c.name, familyNames[c.table.family]+" "+c.table.name)
}

func (k kernel) checkNftables(links []nic.Interface) error {
	if !k.mayHaveNftables() {
		return nil
	}
	var reason error
	err := retry(func() error {
		before, err := nftGeneration()
		if errors.Is(err, unix.EPROTONOSUPPORT) || errors.Is(err, unix.EINVAL) {
			return nil // the kernel lacks nfnetlink, or its nftables subsystem
		} else if err != nil {
			return err
		}
		if reason, err = findBypassedChain(links); reason != nil || err != nil {
			return err
		}
		// A rule set that was replaced between two dumps could look empty.
		after, err := nftGeneration()
		if err == nil && !bytes.Equal(before, after) {
			return errInterrupted
		}
		return err
	})
	if err != nil {
		return cannotTell("nftables has rules", err)
	}
	return reason
}

func nftRequest(messageType int, family byte) request {
	return request{
		protocol:    unix.NETLINK_NETFILTER,
		messageType: unix.NFNL_SUBSYS_NFTABLES<<8 | messageType,
		dump:        messageType != unix.NFT_MSG_GETGEN,
		body:        []byte{family, unix.NFNETLINK_V0, 0, 0},
	}
}

// nftGeneration returns a value that changes with each transaction.
func nftGeneration() ([]byte, error) {
	body, err := nftRequest(unix.NFT_MSG_GETGEN, unix.NFPROTO_UNSPEC).first()
	return attributesAfter(sizeofNfgenmsg, body).value(unix.NFTA_GEN_ID), err
}

// findBypassedChain returns a reason if a bypassed chain could act on a packet.
func findBypassedChain(links []nic.Interface) (reason, err error) {
	chains, err := bypassedChains(links)
	if err != nil {
		return nil, err
	}
	for _, c := range chains {
		if c.drops {
			return fmt.Errorf("%s has a drop policy", c), nil
		}
		rules := nftRequest(unix.NFT_MSG_GETRULE, c.table.family)
		rules.body = withText(withText(rules.body, unix.NFTA_RULE_TABLE, c.table.name), unix.NFTA_RULE_CHAIN, c.name)
		rule, err := rules.first()
		if err != nil {
			return nil, err
		}
		if rule != nil {
			return fmt.Errorf("%s has rules", c), nil
		}
	}
	return nil, nil
}

// bypassedChains lists the active base chains that forwarded packets would skip.
func bypassedChains(links []nic.Interface) ([]chain, error) {
	dormant := map[table]bool{}
	err := nftRequest(unix.NFT_MSG_GETTABLE, unix.NFPROTO_UNSPEC).each(func(body []byte) bool {
		a := attributesAfter(sizeofNfgenmsg, body)
		if a.bigEndian(unix.NFTA_TABLE_FLAGS)&unix.NFT_TABLE_F_DORMANT != 0 {
			dormant[table{body[0], a.text(unix.NFTA_TABLE_NAME)}] = true
		}
		return true
	})
	if err != nil {
		return nil, err
	}
	var chains []chain
	err = nftRequest(unix.NFT_MSG_GETCHAIN, unix.NFPROTO_UNSPEC).each(func(body []byte) bool {
		a := attributesAfter(sizeofNfgenmsg, body)
		hook := a.value(unix.NFTA_CHAIN_HOOK)
		if hook == nil {
			return true // only base chains have a hook
		}
		t := table{body[0], a.text(unix.NFTA_CHAIN_TABLE)}
		if !dormant[t] && bypassesHook(t.family, hook, links) {
			chains = append(chains, chain{t, a.text(unix.NFTA_CHAIN_NAME), a.bigEndian(unix.NFTA_CHAIN_POLICY) == nfDrop})
		}
		return true
	})
	return chains, err
}

func bypassesHook(family byte, hook attributes, links []nic.Interface) bool {
	number := hook.bigEndian(unix.NFTA_HOOK_HOOKNUM)
	switch family {
	case unix.NFPROTO_IPV4, unix.NFPROTO_IPV6, unix.NFPROTO_INET:
		return number != unix.NF_INET_FORWARD
	case unix.NFPROTO_BRIDGE:
		return number == nfBrPreRouting || number == nfBrLocalIn
	case unix.NFPROTO_NETDEV:
		// A redirected packet skips the egress hook too, and may leave by any interface.
		return number != unix.NF_NETDEV_INGRESS ||
			slices.ContainsFunc(links, func(link nic.Interface) bool { return hooksDevice(hook, link.Name) })
	}
	return false
}

// hooksDevice reports whether a hook names an interface, in full or by a wildcard.
func hooksDevice(hook attributes, name string) bool {
	for attributeType, value := range attributes(hook.value(nftaHookDevs)).all {
		device := unix.ByteSliceToString(value)
		if attributeType == nftaDeviceName && name == device || attributeType == nftaDevicePrefix && strings.HasPrefix(name, device) {
			return true
		}
	}
	return hook.text(unix.NFTA_HOOK_DEV) == name
}
