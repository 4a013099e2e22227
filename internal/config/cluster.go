package config

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"net/url"
	"os"
	"regexp"
	"slices"
	"strings"
	"time"

	"mbmsgw/internal/config/strict"
	"mbmsgw/internal/state/cluster"
)

const maxEndpoints = 16

// Cluster is the configuration of a host that belongs to a cluster.
type Cluster struct {
	// Config lacks etcd's TLS settings, which ClusterSettings loads.
	cluster.Config
	// EtcdTLS is for etcd, and PeerTLS for the other pairs' APIs. Either may be nil.
	EtcdTLS, PeerTLS *ClientTLS
}

// ClusterSettings returns the cluster's configuration, after reading the files that it names.
func (c *Config) ClusterSettings() (cfg cluster.Config, err error) {
	cfg = c.Cluster.Config
	if cfg.Etcd.TLS, err = c.Cluster.EtcdTLS.Load(); err != nil {
		return cfg, c.Locate("cluster.etcd.tls", err)
	}
	if _, err = c.Cluster.PeerTLS.Load(); err != nil {
		return cfg, c.Locate("cluster.tls", err)
	}
	_, err = cfg.Etcd.Password()
	return cfg, c.Locate("cluster.etcd.password_file", err)
}

// Addresses returns the IP addresses that a host must hold to be active.
func (c *Config) Addresses() []netip.Addr {
	addresses := []netip.Addr{c.Gateway.Controlling.Address, c.Gateway.Client.Address}
	if c.NG != nil && !c.NG.Listen.Addr().IsUnspecified() {
		addresses = append(addresses, c.NG.Listen.Addr())
	}
	if c.SIP != nil {
		addresses = append(addresses, c.SIP.Listen.Addr())
	}
	slices.SortFunc(addresses, netip.Addr.Compare)
	return slices.Compact(addresses)
}

var memberName, keyPrefix = regexp.MustCompile(`^[\w.-]{1,64}$`), regexp.MustCompile(`^[\w./-]{1,128}$`)

func (c *Config) readCluster(root strict.Value, dir string) {
	v := root.Get("cluster")
	if !v.Present() {
		return
	}
	if stateDir := root.Get("state_dir"); stateDir.Present() {
		stateDir.Failf("is not for a host of a cluster, whose state is in etcd: remove it, after mbmsgw move-state if it has calls")
	}
	hostname, _ := os.Hostname() // Without a host name, the check below asks for the key host.
	etcd := v.Require("etcd", "the way to it, as in {endpoints: [http://192.0.2.7:2379]}")
	c.Cluster = &Cluster{EtcdTLS: readClientTLS(etcd.Get("tls"), dir), PeerTLS: readClientTLS(v.Get("tls"), dir), Config: cluster.Config{
		Pair:    matching(v.Require("pair", "a name for this host's pair, as in north"), memberName, "", "north"),
		Host:    matching(v.Get("host"), memberName, hostname, "north-1"),
		Pairs:   strict.Int(v.Get("pairs"), 4, 1, cluster.MaxPairs),
		Contact: c.contact(v.Get("url")),
		Trust:   strict.Duration(v.Get("trust_listeners_for"), 2*time.Second, 0),
		Etcd: cluster.Etcd{
			Prefix: strings.TrimRight(matching(etcd.Get("prefix"), keyPrefix, "/mbmsgw", "/mbmsgw"), "/"),
			User:   etcd.Get("user").Text(), PasswordFile: fileName(etcd.Get("password_file"), dir),
		},
	}}
	if c.Cluster.Host == "" {
		v.Require("host", "a name for this host")
	}
	if (c.Cluster.Etcd.User == "") != (c.Cluster.Etcd.PasswordFile == "") {
		etcd.Failf("has only one of user and password_file: give both, or neither")
	}
	endpoints := etcd.Require("endpoints", "a list of its members' URLs")
	c.Cluster.Etcd.Endpoints = strict.List(endpoints, maxEndpoints, func(item strict.Value) string {
		if strings.HasPrefix(item.Text(), "http://") && c.Cluster.EtcdTLS != nil {
			item.Failf("would not use the tls that is given: write https://")
		}
		return baseURL(item)
	})
	if len(c.Cluster.Etcd.Endpoints) == 0 {
		endpoints.Failf("is empty: list etcd's members")
	}
}

func (c *Config) contact(given strict.Value) (contact cluster.Contact) {
	scheme := map[bool]string{false: "http", true: "https"}[c.API.CertFile != ""]
	contact.URL = cmp.Or(baseURL(given), fmt.Sprintf("%s://%s", scheme, netip.AddrPortFrom(c.Gateway.Controlling.Address, c.API.Listen.Port())))
	if c.NG != nil {
		contact.NG = c.NG.Listen
		if contact.NG.Addr().IsUnspecified() {
			contact.NG = netip.AddrPortFrom(c.Gateway.Controlling.Address, contact.NG.Port())
		}
	}
	if c.SIP != nil {
		contact.SIP = c.SIP.Listen
	}
	return contact
}

func baseURL(v strict.Value) string {
	return strict.Parse(v, "", func(text string) (string, error) {
		u, err := url.Parse(text)
		if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Host == "" || strings.TrimSuffix(text, "/") != u.Scheme+"://"+u.Host {
			return "", errors.New("is not a URL of a host and port alone: write it as in https://192.0.2.7:2379")
		}
		return u.Scheme + "://" + u.Host, nil
	})
}
