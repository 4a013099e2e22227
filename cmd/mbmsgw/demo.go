package main

import (
	"flag"

	"mbmsgw/internal/tools/demo"
)

func runDemo(flags *flag.FlagSet, args []string, std streams) error {
	var options demo.Options
	flags.BoolVar(&options.BMSC, "bmsc", false, "get the bearer from a simulated BM-SC, and send through its tunnel")
	flags.BoolVar(&options.Protected, "protect", false, "protect floor control and subchannel control with SRTCP")
	if err := parseOnlyFlags(flags, args); err != nil {
		return err
	}
	ctx, cancel := untilStopped()
	defer cancel()
	return demo.Run(ctx, std.out, options)
}
