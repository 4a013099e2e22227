package gateway_test

import (
	"fmt"
	"log"
	"net"
	"net/netip"
	"time"

	"mbmsgw/gateway"
	"mbmsgw/unicast"
)

// A program embeds the gateway, gives it a call, and sees a packet relayed. With
// Config.Bearers, legs that report listening are served by multicast instead.
func Example() {
	local := netip.MustParseAddr("127.0.0.1")
	g := orPanic(gateway.Open(gateway.Config{
		Controlling: unicast.Config{Address: local},
		Client:      unicast.Config{Address: local},
		Ports:       unicast.PortRange{First: 21000, Last: 21999},
	}))
	defer g.Close()

	// These stand for the controlling function and a handset.
	server := orPanic(net.ListenUDP("udp", &net.UDPAddr{IP: local.AsSlice()}))
	defer server.Close()
	handset := orPanic(net.ListenUDP("udp", &net.UDPAddr{IP: local.AsSlice()}))
	defer handset.Close()

	if _, _, err := g.PutSession("fire", gateway.SessionSpec{Group: "sip:fire@example.org"}); err != nil {
		log.Panic(err)
	}
	leg, _, err := g.PutLeg("fire", "alice", gateway.LegSpec{
		User:        "sip:alice@example.org",
		Controlling: unicast.Endpoints{Media: netip.MustParseAddrPort(server.LocalAddr().String())},
		Client:      unicast.Endpoints{Media: netip.MustParseAddrPort(handset.LocalAddr().String())},
	})
	if err != nil {
		log.Panic(err)
	}

	const rtpHeader = "\x80\x60\x00\x01\x00\x00\x00\xa0\x00\x00\x00\x07"
	orPanic(server.WriteToUDPAddrPort([]byte(rtpHeader+"mayday"), leg.LocalControlling.Media))
	packet := make([]byte, 1500)
	_ = handset.SetReadDeadline(time.Now().Add(20 * time.Second))
	fmt.Printf("%s\n", packet[len(rtpHeader):orPanic(handset.Read(packet))])
	// Output: mayday
}

func orPanic[T any](value T, err error) T {
	if err != nil {
		log.Panic(err)
	}
	return value
}
