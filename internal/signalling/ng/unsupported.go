package ng

import (
	"fmt"
	"maps"
	"slices"
	"strings"
)

// This file sorts rtpengine's options. One that would change where media goes or how it is coded is
// either honoured or refused, because a call would otherwise fail in silence.

// refusedOptions has what each option asks for. A name that ends in a hyphen stands for all that
// begin with it.
var refusedOptions = map[string][]string{
	"transcoding and editing codecs are": {
		"codec", "transcode", "always-transcode", "repacketize", "ptime", "ptime-reverse", "reverse-ptime", "t38", "t.38", "single-codec",
		"asymmetric-codecs", "symmetric-codecs", "reorder-codecs", "reuse-codecs", "static-codecs", "no-codec-renegotiation",
		"allow-asymmetric-codecs", "force-transcoding", "no-passthrough", "audio-player",
	},
	"changing, delaying or making packets is": {
		"strip-extmap", "extmap", "extmap-", "inject-dtmf", "dtmf-", "delay-buffer", "generate-rtcp", "rtcp-mirror", "mirror-rtcp",
		"media-echo", "moh", "pierce-nat", "drop-traffic", "block-", "silence-",
	},
	"that way to find a peer is":      {"asymmetric", "unidirectional", "media-handover", "endpoint-learning", "nat-wait", "no-port-latching", "reset"},
	"editing the SDP in that way is":  {"sdp-attr", "sdp-attr-", "sdp-media-remove", "bundle", "fragment", "template"},
	"ICE is":                          {"ice-lite", "webrtc"},
	"DTLS is":                         {"dtls", "dtls-reverse"},
	"adding or changing SRTP keys is": {"sdes", "osrtp", "osrtp-", "pad-crypto"},
	"recording is":                    {"record-call", "recording-", "siprec"},
}

// offValues turn an option off, which is how the gateway works in any case.
var offValues = []string{"off", "no", "none", "false", "disable", "disabled", "stop"}

// knownOptions are honoured, or ask for what the gateway does in any case. So are those of refusedOptions
// that are off.
var knownOptions = strings.Fields(`command call-id from-tag to-tag via-branch sip-code sip-message-type received-from supports fatal
	direction internal external in-iface out-iface from-interface to-interface media-address address-family sip-source-address trust-address
	replace rtcp-mux transport-protocol ice no-rtcp-attribute full-rtcp-attribute symmetric strict-source port-latching original-sendrecv
	passthrough label from-label to-label set-label no-redis-update no-jitter-buffer mbmsgw-passed
	mcptt-group mcptt-user mcptt-public-identity mcptt-session mcptt-dialect mcptt-latch mcptt-latch-from mcptt-musik
	mcptt-client-key mcptt-client-next-key mcptt-controlling-key mcptt-controlling-next-key`)

func askedBy(option string) string {
	for what, names := range refusedOptions {
		if slices.ContainsFunc(names, func(name string) bool {
			return name == option || strings.HasSuffix(name, "-") && strings.HasPrefix(option, name)
		}) {
			return what
		}
	}
	return ""
}

// hasOther reports whether an option has a value that is not among some words.
func (o options) hasOther(key string, words ...string) bool {
	return slices.ContainsFunc(o[key], func(value string) bool { return !slices.Contains(words, plain(value)) })
}

// unsupported returns an error that names an option which the gateway lacks.
func (o options) unsupported() error {
	for _, option := range slices.Sorted(maps.Keys(o)) {
		what := askedBy(option)
		switch {
		case what != "" && len(o[option]) > 0 && !o.hasOther(option, offValues...):
			continue
		case option == "ice" && o.hasOther(option, "remove", "default"):
			what = "ICE is"
		case option == "rtcp-mux" && o.hasOther(option, "offer", "require", "accept", "demux", "reject"):
			what = "that use of RTCP is"
		case option == "replace" && o.lists(option, "zero-address"):
			option, what = "replace-zero-address", "editing the SDP in that way is"
		case option == "interface":
			what = "choosing an interface but by direction is"
		}
		if what != "" {
			return fmt.Errorf("%s not supported: mbmsgw relays packets as they are, so remove the option %.40q", what, option)
		}
	}
	return nil
}

// ignored returns the names of the options that are neither honoured nor refused.
func (o options) ignored() []string {
	ignored := slices.DeleteFunc(slices.Sorted(maps.Keys(o)), func(option string) bool {
		return slices.Contains(knownOptions, option) || askedBy(option) != ""
	})
	if len(ignored) == 0 {
		return nil
	}
	return ignored
}
