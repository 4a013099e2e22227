package demo

import (
	"context"
	"fmt"
	"net"
	"sync"
	"time"

	"mbmsgw/gateway"
	"mbmsgw/internal/host/nic"
	"mbmsgw/internal/network/mb2"
	"mbmsgw/internal/network/mb2/bmsc"
	"mbmsgw/internal/network/mb2/diameter"
	"mbmsgw/mbms"
)

// fromBMSC has the gateway obtain a bearer from a simulated BM-SC, and returns it
// once it is usable. The caller calls giveBack, unless there is an error.
func fromBMSC(ctx context.Context, gw *gateway.Gateway, b mbms.BearerConfig) (granted mbms.BearerConfig, giveBack func(), err error) {
	setup := bmsc.Usual()
	setup.Address, setup.Link = peerAddress, nic.Interface{Name: b.Link.Name, Index: b.Link.Index}
	b.TMGI, b.Link = mbms.TMGI{}, mbms.Link{Source: gatewayAddress, TTL: 1}
	b.Service = mbms.Service{Name: "demo", Areas: []uint16{1}, QCI: 65, Bitrate: 128, TalkerBitrate: 56, MSCCK: b.MSCCK}
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: peerAddress.AsSlice()})
	if err != nil {
		return b, nil, err
	}
	simulator := bmsc.Start(listener, setup)
	controller, err := mb2.New(mb2.Config{
		Origin: diameter.Identity{Host: "gw.example.org", Realm: setup.Realm}, Peers: []mb2.Peer{{Address: listener.Addr().String(), Identity: setup.Identity}},
		Heartbeat: time.Second, Timeout: 3 * time.Second, OutageLimit: 10 * time.Second, Features: 1, HeartbeatFeature: 1,
	}, []mb2.Declared{{BearerConfig: b, ARP: mb2.ARP{Priority: 5}}}, gw, setup.Log)
	if err != nil {
		simulator.Close()
		return b, nil, err
	}
	ctx, stop := context.WithCancel(ctx)
	var running sync.WaitGroup
	running.Go(func() { controller.Run(ctx, true) })
	giveBack = func() {
		stop()
		running.Wait()
		simulator.Close()
	}
	for deadline := time.Now().Add(5 * time.Second); time.Now().Before(deadline) && ctx.Err() == nil; time.Sleep(10 * time.Millisecond) {
		if _, added := gw.BearerConfigs(); len(added) > 0 {
			return *added[0], giveBack, nil
		}
	}
	giveBack()
	status := controller.Status()
	return b, nil, fmt.Errorf("the simulated BM-SC has given no bearer: %s%s", status.Fault, status.Bearers[0].Fault)
}
