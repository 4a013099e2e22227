package main

import (
	"errors"
	"flag"
	"fmt"
	"log/slog"

	"github.com/spf13/cobra"

	"mbmsgw/gateway"
	"mbmsgw/internal/config"
	"mbmsgw/internal/state/cluster"
	"mbmsgw/internal/state/store"
)

func defineMoveState(flags *flag.FlagSet) action {
	file := flags.String("config", "", "the configuration `FILE` of a host of the pair, with its section cluster")
	fromDir := flags.String("from-dir", "", "move the state of this `DIRECTORY` into etcd")
	toDir := flags.String("to-dir", "", "or move the pair's state out of etcd, into this `DIRECTORY`")

	return func(cmd *cobra.Command, _ []string) (err error) {
		if *file == "" || (*fromDir == "") == (*toDir == "") {
			return usageError("give --config, and either --from-dir or --to-dir")
		}
		cfg, err := config.Load(*file)
		if err != nil {
			return err
		}
		if cfg.Cluster == nil {
			return fmt.Errorf("%s has no section cluster, which says where etcd is", *file)
		}
		if *fromDir != "" && !store.Exists(*fromDir) {
			return fmt.Errorf("%s holds no state: give the gateway's state_dir", *fromDir)
		}
		settings, err := cfg.ClusterSettings()
		if err != nil {
			return err
		}
		ctx, cancel := untilStopped()
		defer cancel()
		member, err := cluster.Join(ctx, settings, slog.New(slog.DiscardHandler))
		if err != nil {
			return err
		}
		defer member.Close()
		if inUse, err := member.Mirror().InUse(ctx); err != nil {
			return err
		} else if inUse {
			return fmt.Errorf("pair %s has an active host: stop both", settings.Pair)
		}
		directory, err := store.Open(*fromDir + *toDir)
		if err != nil {
			return err
		}
		defer func() { err = errors.Join(err, directory.Close()) }()

		var from, to gateway.Store = directory, member.Mirror().Claim(ctx, store.Claim{Host: settings.Host, Patience: store.Timeout})
		if *toDir != "" {
			from, to = to, from
		}
		state, err := store.Move(from, to)
		if err == nil {
			fmt.Fprintf(cmd.OutOrStdout(), "%d sessions and %d legs have been copied. Remove the source once the gateway runs: to go back to it could repeat SRTCP indices.\n", len(state.Sessions), len(state.Legs))
		}
		return err
	}
}
