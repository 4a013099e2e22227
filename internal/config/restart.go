package config

import (
	"reflect"
	"slices"
)

// NeedRestart returns the keys in which next differs from c, and which a running
// gateway cannot apply.
func (c *Config) NeedRestart(next *Config) (keys []string) {
	g, n := &c.Gateway, &next.Gateway
	for key, same := range map[string]bool{
		"api.listen":            c.API.Listen == next.API.Listen,
		"api.tls":               (c.API.CertFile == "") == (next.API.CertFile == ""),
		"log.format":            c.Log.Format == next.Log.Format,
		"unicast or buffers":    g.Controlling == n.Controlling && g.Client == n.Client && g.Ports == n.Ports,
		"mbms.ssrc":             g.MBMS.SSRC == n.MBMS.SSRC,
		"controlling_functions": slices.Equal(g.Dialects, n.Dialects),
		"workers":               g.Workers == n.Workers,
		"cpus":                  slices.Equal(g.CPUs, n.CPUs),
		"fastpath":              c.Fastpath == next.Fastpath,
		"fastpath_forward":      c.FastpathForward == next.FastpathForward,
		"fastpath_interfaces":   slices.Equal(c.FastpathInterfaces, next.FastpathInterfaces),
		"mb2":                   reflect.DeepEqual(c.MB2, next.MB2),
		"ng":                    reflect.DeepEqual(c.NG, next.NG),
		"sip":                   reflect.DeepEqual(c.SIP, next.SIP),
		"cluster":               reflect.DeepEqual(c.Cluster, next.Cluster),
		"state_dir":             c.StateDir == next.StateDir,
		"sessions":              reflect.DeepEqual(c.Sessions, next.Sessions),
	} {
		if !same {
			keys = append(keys, key)
		}
	}
	slices.Sort(keys)
	return keys
}
