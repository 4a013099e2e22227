package policy

import (
	"errors"
	"io/fs"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// The kernel loads a subsystem's module when a process opens its netlink protocol, sends
// it a request or joins its group. A subsystem that is not loaded has no rules, so these
// methods find that out from files first. In doubt they report true.

func (k kernel) mayHaveNftables() bool {
	if !k.mayHaveProtocol(unix.NETLINK_NETFILTER) {
		return false
	}
	// Only a loadable module has an initstate. If nfnetlink is one, so is nf_tables, which
	// depends on it. Otherwise nf_tables may be built in, which no file shows.
	return k.lacks("sys/module/nfnetlink/initstate") || !k.lacks("sys/module/nf_tables")
}

func (k kernel) mayHaveIPsec() bool {
	return k.mayHaveProtocol(unix.NETLINK_XFRM) || k.mayHavePFKey()
}

// mayHavePFKey reports on PF_KEY, which can add IPsec policies without netlink.
func (k kernel) mayHavePFKey() bool { return !k.lacks(netDirectory + "/pfkey") }

// mayHaveProtocol looks for the socket that the kernel keeps for each loaded protocol.
func (k kernel) mayHaveProtocol(protocol int) bool {
	// The list can skip a socket if another closes meanwhile, so a miss is confirmed.
	for range 2 {
		sockets, err := fs.ReadFile(k.files, netDirectory+"/netlink")
		if err != nil {
			return true
		}
		for line := range strings.Lines(string(sockets)) {
			// The columns start with the socket, its protocol and its port. Port 0 is the kernel.
			if f := strings.Fields(line); len(f) > 2 && f[1] == strconv.Itoa(protocol) && f[2] == "0" {
				return true
			}
		}
	}
	return false
}

// lacks reports that a file is known not to exist.
func (k kernel) lacks(name string) bool {
	_, err := fs.Stat(k.files, name)
	return errors.Is(err, fs.ErrNotExist)
}
