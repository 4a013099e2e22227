package ng

import (
	"fmt"
	"slices"
	"strings"

	"mbmsgw/gateway"
	"mbmsgw/mbms"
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
	case strings.Contains(key, "/") || key == "srtp" || key == "rtp":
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

// unsupported returns an error for options that the gateway lacks, and that would make a call fail
// silently if they were ignored.
func (o options) unsupported() error {
	for _, asked := range []struct {
		is   bool
		what string
	}{
		{o.has("codec") || o.has("transcode") || o.has("always-transcode") || o.has("repacketize") || o.has("ptime") || o.has("t38") || o.has("t.38"), "transcoding and editing codecs are"},
		{o.lists("ice", "force", "force-relay", "optional") || o.has("ice-lite") && !o.lists("ice-lite", "off", "no"), "ICE is"},
		{o.has("dtls") && !o.lists("dtls", "off", "no", "disable", "disabled"), "DTLS is"},
		{o.has("record-call") && !o.lists("record-call", "off", "no"), "recording is"},
	} {
		if asked.is {
			return fmt.Errorf("%s not supported: mbmsgw relays packets as they are, so remove that option", asked.what)
		}
	}
	return nil
}

// offerer returns the side that a dialog's first offer comes from.
func (o options) offerer() (gateway.Peer, error) {
	switch direction := plain(strings.Join(o["direction"], ",")); {
	case direction == "" && !o.has("internal") && !o.has("external"), direction == "client,controlling":
		return gateway.Client, nil
	case direction == "controlling,client":
		return gateway.Controlling, nil
	}
	return 0, fmt.Errorf("the direction %.60q is not known: give direction=client direction=controlling, with the offerer first", o["direction"])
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
