package main

import (
	"flag"
	"os"
	"os/signal"
	"syscall"

	"mbmsgw/internal/config"
	"mbmsgw/internal/daemon"
	"mbmsgw/internal/host/systemd"
)

func runServe(flags *flag.FlagSet, args []string, std streams) error {
	file := flags.String("config", "", "the configuration `FILE`, in YAML")
	if err := parseOnlyFlags(flags, args); err != nil {
		return err
	}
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
	return daemon.Run(ctx, cfg, daemon.Options{Version: buildVersion(), Log: std.err, Hangup: hangup, Supervisor: systemd.FromEnvironment()})
}
