package e2e

import (
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"testing"

	"mbmsgw/internal/host/udp"
	"mbmsgw/internal/testenv"
	"mbmsgw/internal/testenv/netlab"
)

// A plan is the addresses of a lab, in one IP version.
type plan struct {
	core, gateway      netip.Prefix // on cf0
	source, radio      netip.Prefix // on mb0
	decoy, elsewhere   netip.Prefix // on decoy0
	general, subgroup  netip.Addr
	everywhere, groups netip.Prefix
}

var (
	prefix, addr = netip.MustParsePrefix, netip.MustParseAddr

	ipv4 = plan{
		prefix("198.18.0.1/24"), prefix("198.18.0.2/24"), prefix("198.18.2.2/24"), prefix("198.18.2.1/24"),
		prefix("198.18.3.2/24"), prefix("198.18.3.1/24"), addr("239.10.0.1"), addr("239.10.1.0"), prefix("0.0.0.0/0"), prefix("239.0.0.0/8"),
	}
	ipv6 = plan{
		prefix("2001:db8::1/64"), prefix("2001:db8::2/64"), prefix("2001:db8:2::2/64"), prefix("2001:db8:2::1/64"),
		prefix("2001:db8:3::2/64"), prefix("2001:db8:3::1/64"), addr("ff15::10:1"), addr("ff15::11:0"), prefix("::/0"), prefix("ff15::/16"),
	}
)

// A lab is four hosts. The test itself runs on the gateway's.
//
//	core (controlling function, clients) ── cf0 [gateway] mb0 ── radio
//	                                                      decoy0 ── decoy, where the routes lead
type lab struct {
	plan
	t                                    *testing.T
	self, coreHost, radioHost, decoyHost *netlab.Host
	generalPeer, mediaPeer, floorPeer    *testenv.Peer
	*daemon
}

func newLab(t *testing.T, p plan) *lab {
	t.Helper()
	host := func(open func() (*netlab.Host, error)) *netlab.Host {
		h, err := open()
		if err != nil {
			testenv.Lacking(t, "needs network namespaces: %v", err)
		}
		t.Cleanup(func() { h.Close() })
		return h
	}
	l := &lab{plan: p, t: t, self: host(netlab.Self), coreHost: host(netlab.NewHost), radioHost: host(netlab.NewHost), decoyHost: host(netlab.NewHost)}
	l.connect("decoy0", p.decoy, l.decoyHost, p.elsewhere)
	l.connect("cf0", p.gateway, l.coreHost, p.core)
	l.connectRadio()
	must(t, l.self.Route(p.everywhere, "decoy0"))
	must(t, l.self.Route(p.groups, "decoy0"))
	return l
}

func (l *lab) connectRadio() {
	l.connect("mb0", l.source, l.radioHost, l.radio)
	l.generalPeer, l.mediaPeer, l.floorPeer = l.join(l.general, 20000), l.join(l.subgroup, 20002), l.join(l.subgroup, 20004)
}

func (l *lab) connect(name string, near netip.Prefix, host *netlab.Host, far netip.Prefix) {
	err := netlab.Connect(netlab.End{Host: l.self, Name: name, Addresses: []string{near.String()}},
		netlab.End{Host: host, Name: "eth0", Addresses: []string{far.String()}})
	if err != nil {
		testenv.Lacking(l.t, "needs veth links: %v", err)
	}
}

func (l *lab) join(group netip.Addr, port uint16) *testenv.Peer {
	var conn *net.UDPConn
	err := l.radioHost.Do(func() error {
		link, err := net.InterfaceByName("eth0")
		if err == nil {
			conn, err = udp.Join(link, netip.AddrPortFrom(group, port))
		}
		return err
	})
	return testenv.NewPeer(l.t, conn, err)
}

// listen opens a socket on the core host.
func (l *lab) listen() *testenv.Peer {
	return l.listenOn(l.coreHost, netip.AddrPortFrom(l.core.Addr(), 0))
}

func (l *lab) listenOn(host *netlab.Host, local netip.AddrPort) *testenv.Peer {
	var conn *net.UDPConn
	err := host.Do(func() (err error) {
		conn, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(local))
		return err
	})
	return testenv.NewPeer(l.t, conn, err)
}

const (
	tmgi  = "00000100f110"
	group = "sip:fire@example.org"
)

func (l *lab) config(extra string) string {
	return fmt.Sprintf(`
api: {listen: "127.0.0.1:8380"}
unicast:
  controlling: {address: "%[1]s"}
  client: {address: "%[1]s"}
  ports: 21000-31999
bearers:
  - tmgi: %[2]s
    interface: mb0
    ttl: 7
    dscp: 34
    general_purpose: "%[3]s"
    subchannels: {groups: "%[4]s", media_port: 20002, floor_port: 20004}
%[5]s
`, l.gateway.Addr(), tmgi, netip.AddrPortFrom(l.general, 20000), netip.PrefixFrom(l.subgroup, l.subgroup.BitLen()-4), extra)
}

// start runs the gateway, and gives it a session that is pinned to the bearer.
func (l *lab) start(extraConfig string) {
	l.t.Helper()
	l.daemon = serve(l.t, l.config(extraConfig))
	l.putSession()
}

func (l *lab) putSession() {
	l.t.Helper()
	l.call(http.MethodPut, "/v1/sessions/fire", fmt.Sprintf(`{"group": %q, "bearers": [%q]}`, group, tmgi), http.StatusCreated)
}

// A leg is the peers' sockets, and the gateway's ports for the controlling function.
type leg struct {
	path                                   string
	media, floor, clientMedia, clientFloor *testenv.Peer
	Local                                  struct{ Controlling, Client endpoints }
}

type endpoints struct{ Media, Floor netip.AddrPort }

func (g *leg) sendMedia(packet []byte) { g.media.Send(g.Local.Controlling.Media, packet) }
func (g *leg) sendFloor(packet []byte) { g.floor.Send(g.Local.Controlling.Floor, packet) }

func (l *lab) addLegs(n int, alwaysListening bool) []*leg {
	l.t.Helper()
	legs := make([]*leg, n)
	for i := range legs {
		legs[i] = l.addLeg(fmt.Sprint("/v1/sessions/fire/legs/", i), alwaysListening)
	}
	return legs
}

func (l *lab) addLeg(path string, alwaysListening bool) *leg {
	l.t.Helper()
	g := l.newLeg(path)
	l.putLeg(g, alwaysListening)
	return g
}

func (l *lab) newLeg(path string) *leg {
	return &leg{path: path, media: l.listen(), floor: l.listen(), clientMedia: l.listen(), clientFloor: l.listen()}
}

func (l *lab) putLeg(g *leg, alwaysListening bool) {
	l.t.Helper()
	answer := l.call(http.MethodPut, g.path, fmt.Sprintf(`{"user": "sip:%d@example.org", "always_listening": %t,
		"controlling": {"media": %q, "floor": %q}, "client": {"media": %q, "floor": %q}}`,
		g.clientMedia.Addr().Port(), alwaysListening, g.media.Addr(), g.floor.Addr(), g.clientMedia.Addr(), g.clientFloor.Addr()), http.StatusCreated)
	must(l.t, json.Unmarshal(answer, g))
}

func (l *lab) report(g *leg, listening bool, status int) {
	l.t.Helper()
	l.call(http.MethodPut, g.path+"/listening", fmt.Sprintf(`{"tmgi": %q, "listening": %t}`, tmgi, listening), status)
}
