// Package shape reads sessions, legs and bearers as they are written, alike, in requests
// to the API and in the configuration file. It checks their form; whether they
// make sense is for the gateway to say.
package shape

import (
	"fmt"
	"net/netip"

	"mbmsgw/gateway"
	"mbmsgw/internal/config/strict"
	"mbmsgw/mbms"
	"mbmsgw/unicast"
)

// The spellings of options, indexed by their values.
var (
	Roles = []string{gateway.RoleParticipating: "participating", gateway.RoleControlling: "controlling", gateway.RoleNonControlling: "non-controlling"}
	Calls = []string{
		gateway.GroupCall: "group", gateway.PrivateCall: "private", gateway.AmbientListeningCall: "ambient_listening", gateway.BroadcastCall: "broadcast",
	}
	DualFloors = []string{gateway.NoDualFloor: "off", gateway.DualFloorHeardByAll: "heard_by_all", gateway.DualFloorHeardBySome: "heard_by_some"}
)

// Session reads a session, without its id and legs.
func Session(v strict.Value) gateway.SessionSpec {
	tmgis, names := Pins(v.Get("bearers"))
	return gateway.SessionSpec{
		Group:           v.Get("group").Text(),
		Bearers:         tmgis,
		BearerNames:     names,
		Emergency:       v.Get("emergency").Bool(),
		Call:            strict.Choice[gateway.Call](v.Get("call"), Calls),
		DualFloor:       strict.Choice[gateway.DualFloor](v.Get("dual_floor"), DualFloors),
		Role:            strict.Choice[gateway.Role](v.Get("role"), Roles),
		Floor:           floorPolicy(v.Get("floor")),
		FloorTimers:     FloorTimers(v.Get("timers")),
		Controlling:     side(v.Get("controlling")),
		ControllingKeys: sideKeys(v.Get("controlling")),
		MuSiK:           Key(v.Get("musik")),
	}
}

// Pins reads a list of bearers, each by its TMGI or its name.
func Pins(v strict.Value) (tmgis []mbms.TMGI, names []string) {
	List(v, gateway.MaxBearers, func(item strict.Value) string {
		if isBearerName(item.Text()) {
			names = append(names, item.Text())
			return item.Text()
		}
		tmgis = append(tmgis, TMGI(item))
		return tmgis[len(tmgis)-1].String()
	})
	return tmgis, names
}

// Leg reads a leg, without its id.
func Leg(v strict.Value) gateway.LegSpec {
	return gateway.LegSpec{
		User:            v.Require("user", "the client's URI, as in sip:alice@example.org").Text(),
		PublicIdentity:  v.Get("public_identity").Text(),
		SessionIdentity: v.Get("session_identity").Text(),
		Controlling:     side(v.Get("controlling")),
		Client:          side(v.Get("client")),
		Keys:            [...]gateway.SideKeys{gateway.Controlling: sideKeys(v.Get("controlling")), gateway.Client: sideKeys(v.Get("client"))},
		AlwaysListening: v.Get("always_listening").Bool(),
		ReceiveOnly:     v.Get("receive_only").Bool(),
		UnicastOnly:     v.Get("unicast_only").Bool(),
		Floor:           floorOptions(v),
		ImplicitRequest: v.Get("implicit_request").Bool(),
	}
}

func side(v strict.Value) unicast.Endpoints {
	return unicast.Endpoints{Media: Endpoint(v.Get("media")), Floor: Endpoint(v.Get("floor")), RTCP: Endpoint(v.Get("rtcp")), Latch: v.Get("latch").Bool()}
}

// Endpoint reads an address and a port. An IPv4-mapped address becomes IPv4.
func Endpoint(v strict.Value) netip.AddrPort {
	return strict.Parse(v, netip.AddrPort{}, func(s string) (netip.AddrPort, error) {
		e, err := netip.ParseAddrPort(s)
		if err != nil || e.Addr().Zone() != "" {
			return e, fmt.Errorf("%s is not an IP address and port: write it as in 192.0.2.1:5000 or [2001:db8::1]:5000, with no name or zone", strict.Quote(s))
		}
		return netip.AddrPortFrom(e.Addr().Unmap(), e.Port()), nil
	})
}

// TMGI reads a TMGI in hex.
func TMGI(v strict.Value) mbms.TMGI { return strict.Parse(v, mbms.TMGI{}, parseTMGI) }

func parseTMGI(s string) (mbms.TMGI, error) {
	tmgi, err := mbms.ParseTMGI(s)
	if err != nil {
		return tmgi, fmt.Errorf("%s is not a TMGI: write 12 hex digits, as in 00000100f110, or 6 for a service ID alone", strict.Quote(s))
	}
	return tmgi, nil
}

// TMGIs reads a list of up to limit different TMGIs.
func TMGIs(v strict.Value, limit int) []mbms.TMGI { return List(v, limit, TMGI) }
