package main

import (
	"flag"

	"github.com/spf13/cobra"

	"mbmsgw/internal/tools/demo"
)

func defineDemo(flags *flag.FlagSet) action {
	var options demo.Options
	flags.BoolVar(&options.BMSC, "bmsc", false, "get the bearer from a simulated BM-SC, and send through its tunnel")
	flags.BoolVar(&options.Protected, "protect", false, "protect floor control and subchannel control with SRTCP")
	dialectFlag(flags, &options.MCOP)

	return func(cmd *cobra.Command, _ []string) error {
		ctx, cancel := untilStopped()
		defer cancel()
		return demo.Run(ctx, cmd.OutOrStdout(), options)
	}
}
