package main

import (
	"flag"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"mbmsgw/internal/config"
	"mbmsgw/internal/daemon"
	"mbmsgw/internal/host/systemd"
)

func defineServe(flags *flag.FlagSet) action {
	file := flags.String("config", "", "the configuration `FILE`, in YAML")

	return func(cmd *cobra.Command, _ []string) error {
		if *file == "" {
			return usageError("--config is missing")
		}

		hangup := make(chan os.Signal, 1)
		signal.Notify(hangup, syscall.SIGHUP)
		signal.Ignore(syscall.SIGPIPE) // losing the log's reader must not end the calls
		cfg, err := config.Load(*file)
		if err != nil {
			return err
		}
		ctx, cancel := untilStopped()
		defer cancel()
		return daemon.Run(ctx, cfg, daemon.Options{Version: buildVersion(), Log: cmd.ErrOrStderr(), Hangup: hangup, Supervisor: systemd.FromEnvironment()})
	}
}
