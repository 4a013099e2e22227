package ng

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"mbmsgw/gateway"
	"mbmsgw/mbms"
	"mbmsgw/unicast"
)

// options are what the proxy's routing script has asked for, as keys with their values. A flag is
// a key without values. Kamailio either sorts the script's words into the request's keys, lists
// and flags, or sends them unparsed as rtpp-flags; optionsOf makes both forms the same.
type options map[string][]string

// families are the options whose values may be written as flags: "replace-origin" means
// "replace=origin".
var families = []string{"replace", "rtcp-mux", "codec", "transcode", "sdes", "t38", "t.38"}

func optionsOf(request dictionary) options {
	o := options{}
	for key, v := range request {
		if inner, isDictionary := v.(dictionary); isDictionary && len(inner) > 0 {
			o[key] = append(o[key], "…")
		} else if words := request.words(key); key != "flags" && key != "rtpp-flags" && key != "sdp" && words != nil {
			o[key] = append(o[key], words...)
		}
	}
	for _, flag := range request.words("flags") {
		o.add(flag)
	}
	for _, word := range split(request.text("rtpp-flags")) {
		o.add(word)
	}
	return o
}

// split cuts at the spaces that are not within brackets.
func split(script string) []string {
	depth := 0
	return strings.FieldsFunc(script, func(r rune) bool {
		depth = max(depth+map[rune]int{'[': 1, ']': -1}[r], 0)
		return r == ' ' && depth == 0
	})
}

func (o options) add(word string) {
	key, given, hasValue := strings.Cut(word, "=")
	key = plain(key)
	for _, family := range families {
		if rest, ok := strings.CutPrefix(key, family+"-"); ok {
			o[family] = append(o[family], rest)
			return
		}
	}
	values := []string{given}
	if strings.HasPrefix(given, "[") {
		values = strings.Fields(strings.Trim(given, "[]"))
	}
	switch {
	case key == "flags":
		for _, flag := range values {
			if !strings.HasPrefix(plain(flag), "flags") {
				o.add(flag)
			}
		}
	case hasValue:
		o[key] = append(o[key], values...)
	case strings.Contains(key, "/") || slices.Contains([]string{"srtp", "rtp", "avp", "avpf"}, key):
		o["transport-protocol"] = []string{word}
	default:
		o[key] = append([]string{}, o[key]...)
	}
}

// value returns a key's last value, so that a value from the script overrides Kamailio's own.
func (o options) value(key string) string {
	if values := o[key]; len(values) > 0 {
		return values[len(values)-1]
	}
	return ""
}

func (o options) has(key string) bool { return o[key] != nil }

// lists reports whether any of the words is among a key's values.
func (o options) lists(key string, words ...string) bool {
	return slices.ContainsFunc(o[key], func(v string) bool { return slices.Contains(words, plain(v)) })
}

// offerer returns the side that a dialog's first offer comes from.
func (o options) offerer() (gateway.Peer, error) {
	named := o["direction"]
	if in, out := cmp.Or(o.value("in-iface"), o.value("from-interface")), cmp.Or(o.value("out-iface"), o.value("to-interface")); in+out != "" {
		named = []string{in, out}
	}
	switch direction := plain(strings.Join(named, ",")); {
	case direction == "" && !o.has("internal") && !o.has("external"), direction == "client,controlling":
		return gateway.Client, nil
	case direction == "controlling,client":
		return gateway.Controlling, nil
	}
	return 0, fmt.Errorf("the direction %.60q is not known: give direction=client direction=controlling, with the offerer first", named)
}

// dialect returns the client's dialect, which stays as it was unless the options name one.
func (o options) dialect(before mbms.ClientDialect) (mbms.ClientDialect, error) {
	switch name := plain(o.value("mcptt-dialect")); {
	case !o.has("mcptt-dialect"):
		return before, nil
	case name == "standard":
		return mbms.StandardClient, nil
	case name == "mcop":
		return mbms.MCOPClient, nil
	}
	return 0, fmt.Errorf("mcptt-dialect=%.40q is not known: give standard or mcop", o.value("mcptt-dialect"))
}

// latchFrom returns the senders that may latch the client's side, which stay as they were unless the
// options name others.
func (o options) latchFrom(before netip.Prefix) (netip.Prefix, error) {
	given := o.value("mcptt-latch-from")
	if !o.has("mcptt-latch-from") {
		return before, nil
	}
	if address, err := parseAddress(given); err == nil {
		return netip.PrefixFrom(address, address.BitLen()), nil
	}
	if prefix, err := netip.ParsePrefix(given); err == nil {
		return prefix.Masked(), nil
	}
	return before, fmt.Errorf("mcptt-latch-from=%.60q is not an address or a prefix", given)
}

func parseAddress(text string) (netip.Addr, error) {
	address, err := netip.ParseAddr(strings.Trim(text, "[]"))
	return address.Unmap().WithZone(""), err
}

// atSIPSource moves a peer's endpoints to the address from which its SIP message came.
func (o options) atSIPSource(e unicast.Endpoints) (unicast.Endpoints, error) {
	source, err := parseAddress(o.value("received-from"))
	if err != nil {
		return e, errors.New("SIP-source-address needs received-from, with the address that the SIP message came from")
	}
	for _, endpoint := range []*netip.AddrPort{&e.Media, &e.RTCP, &e.Floor} {
		if endpoint.IsValid() {
			*endpoint = netip.AddrPortFrom(source, endpoint.Port())
		}
	}
	return e, nil
}

// checkAddresses refuses what the options ask of an SDP that is to have one of the gateway's addresses.
func (o options) checkAddresses(ours netip.Addr) error {
	if o.has("media-address") {
		given, err := parseAddress(o.value("media-address"))
		if err != nil || given.IsUnspecified() || given.IsMulticast() {
			return fmt.Errorf("media-address=%.60q is not the IP address of one host", o.value("media-address"))
		}
		ours = given
	}
	family := map[bool]string{true: "ip4", false: "ip6"}[ours.Is4()]
	if asked := plain(o.value("address-family")); o.has("address-family") && ours.IsValid() && strings.Replace(asked, "ipv", "ip", 1) != family {
		return fmt.Errorf("address-family=%.20q is not supported on that side, which has the address %s: remove that option", o.value("address-family"), ours)
	}
	return nil
}

// takeKeys copies the SRTCP keys in the options to the call's two sides, and returns the session's
// multicast signalling key (MuSiK) if one is given. A side keeps its key until it is given
// another.
func (c *call) takeKeys(o options) (musik mbms.Key, err error) {
	for option, key := range map[string]*mbms.Key{
		"mcptt-client-key": &c.Keys[gateway.Client].Key, "mcptt-client-next-key": &c.Keys[gateway.Client].Next,
		"mcptt-controlling-key": &c.Keys[gateway.Controlling].Key, "mcptt-controlling-next-key": &c.Keys[gateway.Controlling].Next,
		"mcptt-musik": &musik,
	} {
		if o.has(option) {
			if *key, err = mbms.ParseKey(o.value(option)); err != nil {
				return musik, fmt.Errorf("%s: %w", option, err)
			}
		}
	}
	for p, keys := range c.Keys {
		if keys.Next.ID == keys.Key.ID {
			c.Keys[p].Next = mbms.Key{}
		}
	}
	return musik, nil
}
