package config

import (
	"math"
	"time"

	"mbmsgw/gateway"
	"mbmsgw/internal/config/schema"
	"mbmsgw/internal/config/strict"
	"mbmsgw/mbms"
	"mbmsgw/unicast"
)

const (
	minBuffer, maxBuffer = 256 << 10, 512 << 20
	maxDialects          = 256
	maxLimit             = 10_000_000 // of sessions, legs, users or packets a second
	minRate              = 100        // packets a second: twice the rate of speech
)

type buffers struct{ receive, send int }

// readGateway reads the top-level keys that make up a gateway.Config, except for its bearers.
func readGateway(root strict.Value) gateway.Config {
	sizes := readBuffers(root.Get("buffers"))
	sides := root.Require("unicast", "this host's addresses, as in {controlling: {address: 192.0.2.1}, client: {address: 192.0.2.1}}")
	return gateway.Config{
		Controlling: readUnicastSide(sides, "controlling", sizes),
		Client:      readUnicastSide(sides, "client", sizes),
		Ports:       strict.Parse(sides.Get("ports"), unicast.PortRange{First: 21000, Last: 31999}, parsePortRange),
		MBMS:        readSettings(root.Get("mbms"), readTimers(root.Get("timers"))),
		FloorTimers: schema.ReadFloorTimers(root.Get("timers")),
		ExpireAfter: strict.Duration(root.Get("timers").Get("session_expiry"), 24*time.Hour, 0),
		Dialects:    readDialects(root.Get("controlling_functions")),
		Workers:     strict.Int(root.Get("workers"), 0, 1, gateway.MaxWorkers),
		CPUs:        strict.List(root.Get("cpus"), gateway.MaxWorkers, func(v strict.Value) int { return strict.Int(v, 0, 0, gateway.MaxCPU) }),
		Limits:      readLimits(root.Get("limits")),
	}
}

func readBuffers(v strict.Value) buffers {
	return buffers{
		receive: size(v.Get("receive"), gateway.DefaultReceiveBuffer, minBuffer, maxBuffer),
		send:    size(v.Get("send"), gateway.DefaultSendBuffer, minBuffer, maxBuffer),
	}
}

func readUnicastSide(sides strict.Value, key string, sizes buffers) unicast.Config {
	v := sides.Require(key, "an address of this host, as in {address: 192.0.2.1}")
	return unicast.Config{
		Address:         schema.HostAddress(v.Require("address", "an address of this host")),
		Advertised:      schema.HostAddress(v.Get("advertised_address")),
		DSCP:            schema.DSCP(v.Get("dscp")),
		UniqueEndpoints: v.Get("unique_endpoints").Bool(),
		ReceiveBuffer:   sizes.receive,
		SendBuffer:      sizes.send,
	}
}

func readTimers(v strict.Value) mbms.Timers {
	d := mbms.DefaultTimers()
	return mbms.Timers{
		T15: strict.Duration(v.Get("t15"), d.T15, time.Millisecond),
		T16: strict.Duration(v.Get("t16"), d.T16, time.Millisecond),
		T17: strict.Duration(v.Get("t17"), d.T17, time.Millisecond),
		C17: strict.Int(v.Get("c17"), d.C17, 1, schema.MaxCounter),
	}
}

func readSettings(v strict.Value, timers mbms.Timers) mbms.Settings {
	return mbms.Settings{
		Timers:           timers,
		SSRC:             strict.Int[uint32](v.Get("ssrc"), 0, 1, math.MaxUint32),
		StampSSRC:        v.Get("stamp_ssrc").Bool(),
		MinListeners:     strict.Int(v.Get("min_listeners"), 1, 1, maxLimit),
		AcceptLowerAfter: strict.Duration(v.Get("accept_lower_after"), 0, 0),
		IgnoreClientAcks: v.Get("ignore_client_acks").Bool(),
		EvictAfter:       strict.Duration(v.Get("evict_after"), 0, 0),
	}
}

func readDialects(v strict.Value) (dialects []gateway.Dialect) {
	items := v.Items(maxDialects)
	for _, item := range items {
		address := item.Require("address", "the controlling function's address, or a prefix")
		d := gateway.Dialect{Prefix: schema.Prefix(address), Dialect: mbms.Dialect{
			PerLegNumbering: strict.Choice[int](item.Get("numbering"), []string{"per_call", "per_leg"}) == 1,
			LeadLeg:         strict.Choice[int](item.Get("media"), []string{"deduplicate", "lead_leg"}) == 1,
		}}
		for i, earlier := range dialects {
			if earlier.Prefix.Overlaps(d.Prefix) && earlier.Prefix.Bits() <= d.Prefix.Bits() {
				address.Failf("%s would never match, as %s on line %d comes first: put the narrower one first, or remove one", d.Prefix, earlier.Prefix, items[i].Line())
			}
		}
		dialects = append(dialects, d)
	}
	return dialects
}

func readLimits(v strict.Value) gateway.Limits {
	d := gateway.DefaultLimits()
	return gateway.Limits{
		Sessions:        strict.Int(v.Get("sessions"), d.Sessions, 1, maxLimit),
		Legs:            strict.Int(v.Get("legs"), d.Legs, 1, maxLimit),
		LegsPerSession:  strict.Int(v.Get("legs_per_session"), d.LegsPerSession, 1, maxLimit),
		Users:           strict.Int(v.Get("users"), d.Users, 1, maxLimit),
		ClientRate:      strict.Int(v.Get("client_packet_rate"), d.ClientRate, minRate, maxLimit),
		ControllingRate: strict.Int(v.Get("controlling_packet_rate"), d.ControllingRate, minRate, maxLimit),
	}
}
