package config

import (
	"mbmsgw/gateway"
	"mbmsgw/internal/config/schema"
	"mbmsgw/internal/config/strict"
	"mbmsgw/internal/network/mb2"
	"mbmsgw/mbms"
)

// readBearers separates the bearers that have a TMGI from the named bearers, which
// the gateway requests from the network's broadcast centre (BM-SC).
func (c *Config) readBearers(v strict.Value) {
	items := v.Items(gateway.MaxBearers)
	var all []mbms.BearerConfig
	for i, item := range items {
		name := item.Get("name")
		b := schema.ReadBearer(item, name.Present(), c.Gateway.Client.SendBuffer).ForDialect(c.Gateway.ClientDialect)
		if name.Present() {
			b.Name = schema.BearerName(name)
			c.Declared, c.Gateway.BearerNames = append(c.Declared, declare(item, b)), append(c.Gateway.BearerNames, b.Name)
			if len(c.MB2.Peers) == 0 {
				name.Failf("is for a bearer that a BM-SC hands out: add the section mb2, or give tmgi in its place")
			}
		} else {
			b.TMGI = schema.TMGI(item.Require("tmgi", "12 hex digits, as in 00000100f110"))
			c.Gateway.Bearers, c.bearerIndexes = append(c.Gateway.Bearers, b), append(c.bearerIndexes, i)
		}
		all = append(all, b)
	}
	checkBearersApart(items, all)
}

// declare reads and checks the keys that are particular to a named bearer.
func declare(v strict.Value, b mbms.BearerConfig) mb2.Declared {
	for _, key := range []string{"tmgi", "tunnel", "frequency"} {
		if given := v.Get(key); given.Present() {
			given.Failf("comes from the BM-SC for a bearer with a name: remove one or the other")
		}
	}
	v.Require("bitrate_kbps", "the bit rate to ask the BM-SC for")
	if areas := v.Require("service_areas", "a list of their numbers, as in [1, 2]"); len(b.Areas) == 0 {
		areas.Failf("is empty: list the areas in which to broadcast")
	}
	arp := v.Get("arp")
	return mb2.Declared{BearerConfig: b, ARP: mb2.ARP{
		Priority: strict.Int[uint8](arp.Get("priority"), 5, 1, 15), MayPreempt: arp.Get("may_preempt").Bool(), Preemptable: arp.Get("preemptable").Bool(),
	}}
}

// checkBearersApart refuses bearers that share a name, or on which a client
// could take one stream for another. items are the bearers as written.
func checkBearersApart(items []strict.Value, bearers []mbms.BearerConfig) {
	for i, b := range bearers {
		for j, other := range bearers {
			ours, theirs := b.Subchannels, other.Subchannels
			line := items[j].Get("subchannels").Line()
			if theirs.Contains(b.GeneralPurpose) {
				items[i].Get("general_purpose").Failf("%s is also one of the subchannels %s on line %d: use another group or port", b.GeneralPurpose, theirs.Groups, line)
			}
			if j >= i {
				continue
			}
			if b.TMGI.IsValid() && b.TMGI == other.TMGI {
				items[i].Get("tmgi").Failf("%s is also the bearer on line %d: give each its own TMGI", b.TMGI, items[j].Line())
			}
			if b.Name != "" && b.Name == other.Name {
				items[i].Get("name").Failf("%s is also the bearer on line %d: give each its own", b.Name, items[j].Line())
			}
			if port := ours.SharedPort(theirs); port != 0 {
				items[i].Get("subchannels").Get("groups").Failf("%s overlaps %s on line %d, and both use port %d: use other groups or ports", ours.Groups, theirs.Groups, line, port)
			}
		}
	}
}
