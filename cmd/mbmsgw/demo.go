package main

import (
	"flag"

	"mbmsgw/internal/demo"
)

func runDemo(flags *flag.FlagSet, args []string, std streams) error {
	if err := parseOnlyFlags(flags, args); err != nil {
		return err
	}
	ctx, cancel := untilStopped()
	defer cancel()
	return demo.Run(ctx, std.out)
}
