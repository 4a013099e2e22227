package policy

import (
	"errors"
	"fmt"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"mbmsgw/internal/host/nic"
)

// checkFilters looks for classic tc filters. TCX programs are not listed among them.
func checkFilters(links []nic.Interface) error {
	for _, link := range links {
		// This parent selects the ingress side of a clsact qdisc, and all of an ingress qdisc.
		header := nl.TcMsg{Ifindex: int32(link.Index), Parent: netlink.HANDLE_MIN_INGRESS}
		filter, err := request{protocol: unix.NETLINK_ROUTE, messageType: unix.RTM_GETTFILTER, dump: true, body: header.Serialize()}.first()
		switch {
		case errors.Is(err, unix.EOPNOTSUPP):
			return nil // the kernel has no classifiers
		case err != nil:
			return cannotTell(fmt.Sprintf("the interface %q has tc filters", link.Name), err)
		case filter != nil:
			kind := attributesAfter(nl.SizeofTcMsg, filter).text(nl.TCA_KIND)
			return fmt.Errorf("the interface %q has a tc ingress filter of kind %q", link.Name, kind)
		}
	}
	return nil
}
