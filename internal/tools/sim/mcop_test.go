package sim

import (
	"errors"
	"net"
	"net/netip"
	"testing"
	"time"

	"mbmsgw/gateway"
	"mbmsgw/internal/floor/participant"
	"mbmsgw/internal/testenv"
	"mbmsgw/mbms"
	"mbmsgw/unicast"
)

// A client that joins in mid-burst answers the next Map Group To Bearer, which is another group's,
// and the gateway stops its unicast. T16 is so long that only the report can bring its own in time.
func TestAnMCOPClientThatReportsTooSoonIsMappedAtOnce(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	loopback := netip.MustParseAddr("127.0.0.1")
	link, err := net.InterfaceByName("lo")
	must(err)
	tmgi, err := mbms.ParseTMGI("00000100f110")
	must(err)
	gw, err := gateway.Open(gateway.Config{
		Controlling: unicast.Config{Address: loopback}, Client: unicast.Config{Address: loopback}, Ports: unicast.PortRange{First: 21000, Last: 21999},
		MBMS: mbms.Settings{Timers: mbms.Timers{T16: time.Minute}}, ClientDialect: mbms.MCOPClient, Workers: 1,
	})
	must(err)
	defer func() { must(gw.Close()) }()
	bearer := mbms.BearerConfig{
		TMGI: tmgi, Link: mbms.Link{Name: link.Name, Index: link.Index, Source: loopback, TTL: 1}, GeneralPurpose: netip.MustParseAddrPort("239.10.0.1:20000"),
		Subchannels: mbms.SubchannelRange{Groups: netip.MustParsePrefix("239.10.1.0/31"), MediaPort: 20002, FloorPort: 20004, AudioMLine: 1, FloorMLine: 2},
	}
	_, err = gw.PutBearer(bearer)
	must(err)
	w, err := New(Setup{
		Gateway: gw, MCOP: true, BearerForMCOP: true,
		TMGI: tmgi, GeneralPurpose: bearer.GeneralPurpose, Link: link, ControllingAddress: loopback, ClientAddress: loopback,
	})
	must(err)
	defer func() { must(w.Close()) }()

	join := func(g *Group, name string) *Client {
		c := g.Join(name, gateway.FloorOptions{})
		must(w.err)
		c.EnterCoverage()
		return c
	}
	talkIn := func(id string) *Group {
		g := w.AddGroup(id, gateway.FloorPolicy{})
		must(w.err)
		join(g, "listener")
		join(g, "talker").Talk(5*time.Second, participant.Request{})
		must(w.Run(t.Context(), 500*time.Millisecond))
		return g
	}
	late := join(talkIn("fire"), "late")
	talkIn("police")
	_, err = w.Finish(t.Context())
	must(err)

	// A packet or two may go to the bearer while the Map Group To Bearer is on its way.
	if r := late.report(); r.FalseReports != 1 || r.TimeToBearer == 0 || r.Bearer.Packets == 0 || r.Missing+r.Clipped > 10 {
		t.Errorf("the late client: %+v", r)
	}
}

// A dialectRecorder is a gateway that notes the dialect of the latest leg.
type dialectRecorder struct {
	*gateway.Gateway
	dialect mbms.ClientDialect
}

func (r *dialectRecorder) PutLeg(sessionID, id string, spec gateway.LegSpec) (gateway.Leg, bool, error) {
	r.dialect = spec.Dialect
	return r.Gateway.PutLeg(sessionID, id, spec)
}

// A gateway that knows no dialects refuses a leg that names one.
func TestALegNamesItsDialectOnlyIfTheGatewayMayAssumeAnother(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	loopback := netip.MustParseAddr("127.0.0.1")
	link, err := net.InterfaceByName("lo")
	if err != nil {
		t.Fatal(err)
	}
	gw, err := gateway.Open(gateway.Config{
		Controlling: unicast.Config{Address: loopback}, Client: unicast.Config{Address: loopback}, Ports: unicast.PortRange{First: 21000, Last: 21999}, Workers: 1,
	})
	if err != nil {
		t.Fatal(err)
	}
	defer gw.Close()
	for bearerForMCOP, want := range map[bool]mbms.ClientDialect{false: 0, true: mbms.StandardClient} {
		recorder := &dialectRecorder{Gateway: gw, dialect: mbms.MCOPClient}
		w, err := New(Setup{
			Gateway: recorder, BearerForMCOP: bearerForMCOP,
			GeneralPurpose: netip.MustParseAddrPort("239.10.0.1:20000"), Link: link, ControllingAddress: loopback, ClientAddress: loopback,
		})
		if err != nil {
			t.Fatal(err)
		}
		w.AddGroup("fire", gateway.FloorPolicy{}).Join("listener", gateway.FloorOptions{})
		if err := errors.Join(w.err, w.Close()); err != nil || recorder.dialect != want {
			t.Errorf("with BearerForMCOP %t the leg has dialect %d, not %d: %v", bearerForMCOP, recorder.dialect, want, err)
		}
	}
}
