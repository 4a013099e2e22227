package config

import (
	"net/netip"
	"regexp"

	"mbmsgw/gateway"
	"mbmsgw/internal/config/schema"
	"mbmsgw/internal/config/strict"
	"mbmsgw/internal/signalling/ng"
	"mbmsgw/internal/signalling/sdp"
	"mbmsgw/internal/signalling/sip"
	"mbmsgw/mbms"
)

const maxPrefixes = 256

// mcopPayloadType is that of the codec which MCOP clients prefer: AMR-WB, bandwidth-efficient.
const mcopPayloadType = 114

// readNG and readSIP return nil if their section is absent.
func readNG(v strict.Value, announcing *sip.Config, g *gateway.Config) *ng.Config {
	if !v.Present() {
		return nil
	}
	listen := v.Require("listen", "an address and port, as in 127.0.0.1:2223")
	cfg := &ng.Config{Listen: schema.Endpoint(listen), Allow: strict.List(v.Get("allow"), maxPrefixes, schema.Prefix)}
	cfg.Addresses = [...]netip.Addr{gateway.Controlling: g.Controlling.Address, gateway.Client: g.Client.Address}
	if cfg.Allow == nil {
		cfg.Allow = []netip.Prefix{netip.MustParsePrefix("127.0.0.0/8"), netip.MustParsePrefix("::1/128")}
	}
	if announcing != nil {
		cfg.Codec = &announcing.Codec
	}
	return cfg
}

var (
	sipURI   = regexp.MustCompile(`^sips?:[\w.~%!$&'()*+,;=:@\[\]-]{1,250}$`)
	sdpValue = regexp.MustCompile(`^[ -~]{0,255}$`)
)

func readSIP(v strict.Value, g *gateway.Config) *sip.Config {
	if !v.Present() {
		return nil
	}
	codec, dialect, payloadType, parameters := v.Get("codec"), sip.Standard, uint8(96), "octet-align=1"
	if g.ClientDialect == mbms.MCOPClient {
		dialect = sip.MCOP
		if !codec.Get("payload_type").Present() || strict.Int[uint8](codec.Get("payload_type"), 0, 0, 127) == mcopPayloadType {
			payloadType, parameters = mcopPayloadType, "octet-align=0"
		}
	}
	return &sip.Config{
		Listen:   oneEndpoint(v.Require("listen", "an address of this host and a port, as in 192.0.2.2:5070")),
		Core:     oneEndpoint(v.Require("core", "the address and port of the SIP core, as in 192.0.2.5:5060")),
		Trusted:  strict.List(v.Get("trusted"), maxPrefixes, schema.Prefix),
		OverUDP:  strict.Choice[int](v.Get("transport"), []string{"tcp", "udp"}) == 1,
		Identity: matching(v.Require("identity", "the URI that clients report to, as in sip:mbms@example.org"), sipURI, "", "sip:mbms@example.org"),
		Dialect:  dialect,
		Rate:     strict.Int(v.Get("rate"), 200, 1, 10_000),
		Users:    g.Limits.Users,
		Codec: sdp.Codec{
			PayloadType: strict.Int[uint8](codec.Get("payload_type"), payloadType, 0, 127),
			Encoding:    matching(codec.Get("rtpmap"), sdpValue, "AMR-WB/16000/1", "AMR-WB/16000/1"),
			Parameters:  matching(codec.Get("fmtp"), sdpValue, parameters, "octet-align=1"),
		},
	}
}

func oneEndpoint(v strict.Value) netip.AddrPort {
	e := schema.Endpoint(v)
	if e.IsValid() && (e.Addr().IsUnspecified() || e.Addr().IsMulticast() || e.Port() == 0) {
		v.Failf("%s is not the endpoint of one host: give a unicast address, and a port from 1", e)
	}
	return e
}

func matching(v strict.Value, form *regexp.Regexp, fallback, example string) string {
	if !v.Present() {
		return fallback
	}
	if !form.MatchString(v.Text()) {
		v.Failf("%s will not do: write it as in %s", strict.Quote(v.Text()), example)
	}
	return v.Text()
}
