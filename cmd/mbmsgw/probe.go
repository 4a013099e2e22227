package main

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"io"
	"net"
	"net/netip"

	"github.com/spf13/cobra"

	"mbmsgw/internal/tools/probe"
	"mbmsgw/mbms"
)

func defineProbe(flags *flag.FlagSet) action {
	name := flags.String(interfaceFlag, "", "the `LINK` on which this host hears the bearer")
	var general, tunnel netip.AddrPort
	flags.TextVar(&tunnel, "tunnel", netip.AddrPort{}, "or the `ADDRESS:PORT` at which to end its MB2-U tunnel, in place of a BM-SC")
	flags.TextVar(&general, "general-purpose", netip.AddrPort{}, "the general purpose subchannel's `GROUP:PORT`")
	duration := flags.Duration("duration", 0, "the `TIME` for which to listen (default until interrupted)")
	asJSON := flags.Bool("json", false, "print the report as JSON")
	var keys []mbms.Key
	keysFlag(flags, &keys, "with the bearer's MSCCK and its groups' MuSiKs")

	return func(cmd *cobra.Command, _ []string) error {
		switch {
		case (*name == "") != tunnel.IsValid():
			return usageError("give either --interface or --tunnel")
		case !general.Addr().IsMulticast() || general.Port() == 0:
			return usageError("--general-purpose needs a multicast group and a port, as in 239.10.0.1:20000")
		case *duration < 0:
			return usageError("--duration is negative")
		}

		ctx, cancel := untilStopped()
		defer cancel()
		if *duration > 0 {
			ctx, cancel = context.WithTimeout(ctx, *duration)
			defer cancel()
		}
		p, err := startProbe(*name, tunnel, general, keys)
		if err != nil {
			return err
		}
		fmt.Fprintf(cmd.ErrOrStderr(), "Listening to %s on %s\n", general, cmp.Or(*name, tunnel.String()))
		if isTerminal(cmd.ErrOrStderr()) {
			err = watch(ctx, cmd.ErrOrStderr(), true, func(w io.Writer) error { return p.Report().WriteTable(w) })
			fmt.Fprintln(cmd.ErrOrStderr())
		}
		<-ctx.Done()
		p.Stop()

		report := p.Report()
		if *asJSON {
			return errors.Join(err, json.NewEncoder(cmd.OutOrStdout()).Encode(report), report.Err())
		}
		return errors.Join(err, report.WriteTable(cmd.OutOrStdout()), report.Err())
	}
}

func startProbe(name string, tunnel, general netip.AddrPort, keys []mbms.Key) (*probe.Probe, error) {
	if tunnel.IsValid() {
		return probe.StartAtTunnel(tunnel, general, keys...)
	}
	iface, err := net.InterfaceByName(name)
	if err != nil {
		return nil, fmt.Errorf("this host has no link %q: give the one that hears the bearer", name)
	}
	return probe.Start(iface, general, keys...)
}
