// Package demo plays a whole group call through the real gateway, on loopback.
package demo

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"time"

	"mbmsgw/gateway"
	"mbmsgw/internal/protect"
	"mbmsgw/internal/tools/sim"
	"mbmsgw/internal/wire"
	"mbmsgw/mbms"
	"mbmsgw/unicast"
)

var (
	gatewayAddress = netip.MustParseAddr("127.0.0.2")
	peerAddress    = netip.MustParseAddr("127.0.0.1")
)

// Options vary the demo.
type Options struct {
	// BMSC puts a simulated BM-SC between the gateway and the clients.
	BMSC bool
	// Protected gives every hop, the session and the bearer a key.
	Protected bool
	// MCOP gives the clients the habits of the MCOP SDK, and the gateway that dialect.
	MCOP bool
}

// Run plays the call, and writes its timeline and counts to w. It fails if any
// client missed a packet, or if the bearer did not carry each packet once.
func Run(ctx context.Context, w io.Writer, options Options) (err error) {
	link, err := loopbackLink()
	if err != nil {
		return err
	}
	bearer, err := newBearer(link)
	if err != nil {
		return err
	}
	if options.Protected {
		bearer.MSCCK = protect.NewKey(wire.MSCCK)
		fmt.Fprintln(w, "Control messages are SRTCP: under a key for each client, one for the controlling function, and two on the bearer.")
	}
	dialect := mbms.StandardClient
	if options.MCOP {
		dialect = mbms.MCOPClient
	}
	gw, err := gateway.Open(gateway.Config{
		ClientDialect: dialect,
		Controlling:   unicast.Config{Address: gatewayAddress},
		Client:        unicast.Config{Address: gatewayAddress},
		Ports:         unicast.PortRange{First: 21000, Last: 31999},
		MBMS:          mbms.Settings{Timers: mbms.Timers{T15: 900 * time.Millisecond}},
		Workers:       1,
	})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, gw.Close()) }()
	if options.BMSC {
		var giveBack func()
		if bearer, giveBack, err = fromBMSC(ctx, gw, bearer); err != nil {
			return err
		}
		defer giveBack()
		fmt.Fprintf(w, "The BM-SC has allocated TMGI %s, and activated a bearer of %d kbit/s whose tunnel ends at %s.\n", bearer.TMGI, bearer.Bitrate, bearer.Link)
	} else if _, err := gw.PutBearer(bearer); err != nil {
		return err
	}

	fmt.Fprintf(w, "A group call through the gateway on %s, with bearer %s on %s. T15 is cut to 0.9 s.\n\n", gatewayAddress, bearer.TMGI, link.Name)
	world, err := sim.New(sim.Setup{
		Gateway: gw, TMGI: bearer.TMGI, GeneralPurpose: bearer.GeneralPurpose, Link: link, Protected: options.Protected, Keys: []mbms.Key{bearer.MSCCK},
		ControllingAddress: peerAddress, ClientAddress: peerAddress, ReportDelay: 60 * time.Millisecond, Seed: rand.Uint64(),
		MCOP: options.MCOP, BearerForMCOP: options.MCOP,
		Narrate: func(at time.Duration, who, what string) {
			fmt.Fprintf(w, "%6.2f s  %-8s %s\n", at.Seconds(), who, what)
		},
	})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, world.Close()) }()
	if err := play(ctx, world); err != nil {
		return err
	}

	report, err := world.Finish(ctx)
	fmt.Fprintln(w)
	if err := errors.Join(err, report.WriteTable(w), report.Err()); err != nil {
		return err
	}
	_, err = fmt.Fprintln(w, "\nEvery client got every packet. A few came twice, as a client changed between unicast and the bearer.")
	return err
}

func loopbackLink() (*net.Interface, error) {
	links, err := net.Interfaces()
	if err != nil {
		return nil, err
	}
	i := slices.IndexFunc(links, func(l net.Interface) bool { return l.Flags&net.FlagLoopback != 0 && l.Flags&net.FlagUp != 0 })
	if i < 0 {
		return nil, errors.New("the loopback link is down: raise it with `ip link set lo up`")
	}
	return &links[i], nil
}

// newBearer picks its multicast groups at random, so that two demos do not hear each other.
func newBearer(link *net.Interface) (mbms.BearerConfig, error) {
	tmgi, err := mbms.ParseTMGI("00000100f110")
	general := netip.AddrFrom4([4]byte{239, 192 + rand.N[byte](4), rand.N[byte](255), 2 * rand.N[byte](127)})
	return mbms.BearerConfig{
		TMGI:           tmgi,
		Link:           mbms.Link{Name: link.Name, Index: link.Index, Source: gatewayAddress, TTL: 1},
		GeneralPurpose: netip.AddrPortFrom(general, 20000),
		Subchannels: mbms.SubchannelRange{
			Groups: netip.PrefixFrom(general.Next(), 32), MediaPort: 20002, FloorPort: 20004, AudioMLine: 1, FloorMLine: 2,
		},
	}, err
}
