package main

import (
	"cmp"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"mbmsgw/internal/tools/sim"
	"mbmsgw/mbms"
)

func defineSim(flags *flag.FlagSet) action {
	var setup sim.Setup
	var plan sim.Plan
	loopback := netip.MustParseAddr("127.0.0.1")
	connect := apiFlags(flags)
	flags.Func("tmgi", "the bearer's TMGI, in `HEX` (default the gateway's first)", func(s string) (err error) {
		setup.TMGI, err = mbms.ParseTMGI(s)
		return err
	})
	interfaceName := flags.String(interfaceFlag, "", "the `LINK` on which this host hears the bearer (default the one that the gateway sends on)")
	flags.TextVar(&setup.ControllingAddress, "controlling-address", loopback, "this host's `ADDRESS` for the controlling function (default 127.0.0.1)")
	flags.TextVar(&setup.ClientAddress, "client-address", loopback, "this host's `ADDRESS` for the clients (default 127.0.0.1)")
	twoChoiceFlag(flags, &setup.Arbitrated, "role", "participating", "controlling", "the gateway's `ROLE`")
	twoChoiceFlag(flags, &setup.PerLegNumbering, "numbering", "per_call", "per_leg", "the simulated controlling function's `STYLE` of numbering")
	dialectFlag(flags, &setup.MCOP)
	flags.IntVar(&plan.Groups, "groups", 2, "`N` group calls (default 2)")
	flags.IntVar(&plan.Members, "members", 5, "`N` clients in each (default 5)")
	flags.IntVar(&plan.OnUnicast, "unicast", 1, "`N` of those are outside the bearer's area (default 1)")
	flags.DurationVar(&plan.Duration, "duration", 10*time.Second, "the `TIME` for which they talk (default 10s)")
	flags.DurationVar(&plan.Burst, "burst", 2*time.Second, "the `TIME` of one talk burst (default 2s)")
	flags.DurationVar(&plan.Pause, "pause", 500*time.Millisecond, "the `TIME` between bursts (default 500ms)")
	flags.StringVar(&plan.Pattern, "pattern", sim.Patterns[0], "the `WAY` of taking turns: "+strings.Join(sim.Patterns, ", "))
	loss := flags.Float64("loss", 0, "the `PERCENT` of datagrams and listening reports to lose")
	flags.DurationVar(&setup.ReportDelay, "report-delay", 50*time.Millisecond, "the `TIME` that a listening report takes (default 50ms)")
	flags.Uint64Var(&setup.Seed, "seed", uint64(time.Now().UnixNano()), "the `N` that losses and turns are drawn from (default the time)")
	flags.BoolVar(&setup.Protected, "protect", false, "protect floor control, under keys that are drawn for the run")
	keysFlag(flags, &setup.Keys, "with the bearer's MSCCK")
	asJSON := flags.Bool("json", false, "print the report as JSON")

	return func(cmd *cobra.Command, _ []string) error {
		setup.Loss = *loss / 100
		if err := plan.Validate(setup); err != nil {
			return usageError(err.Error())
		}

		client, err := connect()
		if err != nil {
			return err
		}
		remote := &sim.Remote{Client: client}
		bearer, err := remote.Bearer(setup.TMGI)
		if err != nil {
			return err
		}
		if bearer.MSCCK != 0 && !slices.ContainsFunc(setup.Keys, func(k mbms.Key) bool { return k.ID == bearer.MSCCK }) {
			return usageError(fmt.Sprintf("bearer %s has the MSCCK %s: give it in --keys", bearer.TMGI, bearer.MSCCK))
		}
		setup.Gateway, setup.TMGI, setup.GeneralPurpose = remote, bearer.TMGI, bearer.GeneralPurpose
		setup.BearerForMCOP = bearer.Dialect == mcopDialect
		if *interfaceName == "" && bearer.Interface == "" {
			return usageError(fmt.Sprintf("bearer %s goes through a tunnel: give --interface, the link on which this host hears it", bearer.TMGI))
		}
		if setup.Link, err = net.InterfaceByName(cmp.Or(*interfaceName, bearer.Interface)); err != nil {
			return fmt.Errorf("this host has no link %q: give the one that hears the bearer with --interface", cmp.Or(*interfaceName, bearer.Interface))
		}

		ctx, cancel := untilStopped()
		defer cancel()
		report, err := sim.Accept(ctx, setup, plan, cmd.ErrOrStderr())
		switch {
		case err != nil:
			return err
		case *asJSON:
			err = json.NewEncoder(cmd.OutOrStdout()).Encode(report)
		default:
			err = report.WriteTable(cmd.OutOrStdout())
		}
		return errors.Join(err, report.Err())
	}
}

const mcopDialect = "mcop"

// dialectFlag declares the flag that gives simulated clients the habits of the MCOP SDK.
func dialectFlag(flags *flag.FlagSet, isMCOP *bool) {
	twoChoiceFlag(flags, isMCOP, "dialect", "standard", mcopDialect, "the clients' `DIALECT`")
}

// twoChoiceFlag declares a flag whose value is first, the default, or second. It sets *isSecond to
// say which was given.
func twoChoiceFlag(flags *flag.FlagSet, isSecond *bool, name, first, second, usage string) {
	flags.Func(name, fmt.Sprintf("%s: %s (default) or %s", usage, first, second), func(s string) error {
		*isSecond = s == second
		if s != first && s != second {
			return fmt.Errorf("use %s or %s", first, second)
		}
		return nil
	})
}
