package main

import (
	"flag"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"mbmsgw/internal/host/nic"
	"mbmsgw/internal/network/mb2/bmsc"
)

func defineBMSC(flags *flag.FlagSet) action {
	setup := bmsc.Usual()
	var listen netip.AddrPort
	flags.TextVar(&listen, "listen", netip.MustParseAddrPort("127.0.0.1:3868"), "the `ADDRESS:PORT` for MB2-C; tunnels end at that address too (default 127.0.0.1:3868)")
	interfaceName := flags.String(interfaceFlag, "lo", "the `LINK` on which to send the multicast (default lo)")
	flags.StringVar(&setup.Host, "host", setup.Host, "its Diameter `IDENTITY` (default bmsc.example.org)")
	flags.StringVar(&setup.Realm, "realm", setup.Realm, "its `REALM` (default example.org)")
	flags.DurationVar(&setup.Lifetime, "lifetime", setup.Lifetime, "the `TIME` for which a TMGI lasts unless it is refreshed (default 1h)")
	flags.IntVar(&setup.TMGIs, "tmgis", setup.TMGIs, "allocate at most `N` TMGIs (default 256)")
	flags.IntVar(&setup.Bitrate, "bitrate-kbps", setup.Bitrate, "refuse a bearer of more than `N` kbit/s (default 100000)")

	return func(cmd *cobra.Command, _ []string) (err error) {
		switch {
		case listen.Addr().IsUnspecified() || listen.Addr().IsMulticast() || !listen.IsValid():
			return usageError("--listen needs one address of this host, since gateways are told to send there")
		case setup.Lifetime < time.Second || setup.Lifetime > bmsc.LongestLifetime || setup.Lifetime%time.Second != 0:
			return usageError(fmt.Sprintf("--lifetime is out of range: use whole seconds, from 1s to %s", bmsc.LongestLifetime))
		case setup.TMGIs < 0 || setup.TMGIs > bmsc.MaxTMGIs:
			return usageError(fmt.Sprintf("--tmgis is out of range: use 0 to %d", bmsc.MaxTMGIs))
		}
		if setup.Link, err = nic.Find(*interfaceName); err != nil {
			return err
		}
		listener, err := net.ListenTCP("tcp", net.TCPAddrFromAddrPort(listen))
		if err != nil {
			return err
		}
		faults := make(chan os.Signal, 1)
		signal.Notify(faults, syscall.SIGUSR1, syscall.SIGUSR2)
		ctx, cancel := untilStopped()
		defer cancel()

		setup.Address, setup.Log = listen.Addr(), slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), nil))
		simulator := bmsc.Start(listener, setup)
		defer simulator.Close()
		setup.Log.Info("ready: SIGUSR1 expires every TMGI, and SIGUSR2 ends every bearer", "listen", listener.Addr().String(), "interface", *interfaceName)
		for {
			select {
			case <-ctx.Done():
				return nil
			case fault := <-faults:
				if fault == syscall.SIGUSR1 {
					simulator.Expire()
				} else {
					simulator.Terminate()
				}
			}
		}
	}
}
