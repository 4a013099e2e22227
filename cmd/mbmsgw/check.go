package main

import (
	"errors"
	"flag"
	"fmt"

	"github.com/spf13/cobra"

	"mbmsgw/internal/config"
	"mbmsgw/internal/daemon"
	"mbmsgw/internal/tools/check"
	"mbmsgw/internal/tools/term"
)

func defineCheck(flags *flag.FlagSet) action {
	file := flags.String("config", "", "the configuration `FILE`, in YAML")
	fileOnly := flags.Bool("file-only", false, "do not look at the host")

	return func(cmd *cobra.Command, _ []string) error {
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
		fmt.Fprintf(cmd.OutOrStdout(), "%-5s %s is valid\n", check.OK, term.Printable(*file))
		if *fileOnly {
			return nil
		}
		return check.Judge(cfg, check.Survey(cfg)).Write(cmd.OutOrStdout())
	}
}
