package main

import (
	"errors"
	"flag"
	"fmt"

	"mbmsgw/internal/config"
	"mbmsgw/internal/daemon"
	"mbmsgw/internal/tools/check"
	"mbmsgw/internal/tools/term"
)

func runCheck(flags *flag.FlagSet, args []string, std streams) error {
	file := flags.String("config", "", "the configuration `FILE`, in YAML")
	fileOnly := flags.Bool("file-only", false, "do not look at the host")
	if err := parseOnlyFlags(flags, args); err != nil {
		return err
	}
	if *file == "" {
		return usageError("--config is missing")
	}
	cfg, err := config.Load(*file)
	if err != nil {
		return err
	}
	_, err = daemon.ReadAccess(cfg)
	if err = errors.Join(err, cfg.Check()); err != nil {
		return err
	}
	fmt.Fprintf(std.out, "%-5s %s is valid\n", check.OK, term.Printable(*file))
	if *fileOnly {
		return nil
	}
	return check.Judge(cfg, check.Survey(cfg)).Write(std.out)
}
