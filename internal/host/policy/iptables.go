package policy

import (
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strings"
)

// A legacyFirewall is legacy iptables, for one IP version.
type legacyFirewall struct {
	program      string
	namesFile    string
	modulePrefix string
}

var (
	legacyFirewalls = []legacyFirewall{
		{"iptables", "ip_tables_names", "iptable_"},
		{"ip6tables", "ip6_tables_names", "ip6table_"},
	}
	legacyTables = []string{"filter", "mangle", "nat", "raw", "security"}
)

// checkIptables declines for any legacy table. An empty table counts too, because Watch
// would not learn of its first rule.
func (k kernel) checkIptables() error {
	for _, firewall := range legacyFirewalls {
		names, err := k.legacyTableNames(firewall)
		if err != nil {
			return cannotTell("legacy "+firewall.program+" has rules", err)
		}
		if len(names) > 0 {
			return fmt.Errorf("the legacy %s table %q is in use", firewall.program, names[0])
		}
	}
	return nil
}

// legacyState returns a text that changes whenever what checkIptables reads does.
func (k kernel) legacyState() string {
	var state strings.Builder
	for _, firewall := range legacyFirewalls {
		names, err := k.legacyTableNames(firewall)
		fmt.Fprintln(&state, names, err)
	}
	return state.String()
}

// legacyTableNames returns the sorted names of the namespace's tables. It does not use
// the socket options that iptables does, since asking for a table creates it.
func (k kernel) legacyTableNames(firewall legacyFirewall) ([]string, error) {
	text, err := fs.ReadFile(k.files, netDirectory+"/"+firewall.namesFile)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		// The kernel lacks this firewall, unless all of /proc is missing.
		_, err = fs.Stat(k.files, netDirectory)
		return nil, err
	case errors.Is(err, fs.ErrPermission):
		if _, err := fs.Stat(k.files, "sys/module"); err != nil {
			return nil, err
		}
		// Only a firewall that is a module shows by its modules which tables it may have.
		if k.lacks("sys/module/" + strings.TrimSuffix(firewall.namesFile, "_names") + "/initstate") {
			return nil, fmt.Errorf("it is built into the kernel, and only root can read %q", "/proc/net/"+firewall.namesFile)
		}
		for _, name := range legacyTables {
			if module := firewall.modulePrefix + name; !k.lacks("sys/module/" + module) {
				return nil, fmt.Errorf("the module %q is loaded, and only root can read %q", module, "/proc/net/"+firewall.namesFile)
			}
		}
		return nil, nil
	}
	return slices.Sorted(strings.FieldsSeq(string(text))), err
}
