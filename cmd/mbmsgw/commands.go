package main

import (
	"flag"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"
)

// A command describes one subcommand. The help, the manual pages and the completions are all
// generated from this description.
type command struct {
	// use is the command's name, followed by a synopsis of its arguments.
	use     string
	summary string
	// define declares the command's flags, and returns the action that runs once they have been
	// parsed. It is called for every command at every start, so it must do nothing else.
	define func(*flag.FlagSet) action
	// takesArguments lets the action receive words that are not flags. Otherwise they are refused.
	takesArguments bool
	// choices are the arguments that completion offers.
	choices []string
	// hidden leaves the command out of the help, the manual and the completions.
	hidden bool
}

// An action does a command's work. args holds the words of the command line that are not flags.
type action func(cmd *cobra.Command, args []string) error

// commands lists the subcommands in the order in which the help shows them.
func commands() []command {
	return []command{
		{use: "serve --config FILE", summary: "Run the gateway, until SIGTERM or SIGINT; SIGHUP reloads", define: defineServe},
		{use: "check --config FILE", summary: "Validate the file and diagnose this host, changing nothing", define: defineCheck},
		{use: "status [flags]", summary: "Show a running gateway's bearers, sessions and legs", define: defineStatus},
		{use: "probe [flags]", summary: "Listen to a bearer, and count what each group has on it", define: defineProbe},
		{use: "sim [flags]", summary: "Test a running gateway with simulated calls", define: defineSim},
		{use: "move-state [flags]", summary: "Move a stopped gateway's state between state_dir and etcd", define: defineMoveState},
		{use: "bmsc [flags]", summary: "Simulate a BM-SC: MB2-C in, and MB2-U to multicast out", define: defineBMSC},
		{use: "demo [flags]", summary: "Play a whole group call on loopback", define: defineDemo},
		{use: "decode [--json] HEX | --pcap FILE", summary: "Explain packets; - is standard input", define: defineDecode, takesArguments: true},
		{use: "completion [bash|zsh|fish]", summary: "Print the completion script for a shell, by default bash", define: defineCompletion, takesArguments: true, choices: shells},
		{use: "version", summary: "Print the version", define: defineVersion},
		{use: "man DIRECTORY", summary: "Write the manual pages, for a package to install", define: defineMan, takesArguments: true, hidden: true},
	}
}

func init() { cobra.EnableCommandSorting = false }

// newRoot builds the tree of commands. A tree holds the values of its flags, so it is executed only once.
func newRoot() *cobra.Command {
	root := &cobra.Command{
		Use:                        "mbmsgw COMMAND [flags]",
		Short:                      "MBMS gateway for mission-critical push-to-talk",
		Long:                       "mbmsgw is an MBMS gateway for mission-critical push-to-talk (3GPP TS 24.380).",
		SuggestionsMinimumDistance: 2,
		DisableAutoGenTag:          true,
		// The function report prints errors and the usage.
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.SetHelpFunc(func(cmd *cobra.Command, _ []string) { printUsage(cmd.OutOrStdout(), cmd) })
	for _, c := range commands() {
		root.AddCommand(c.build())
	}
	root.SetHelpCommand(newHelpCommand())
	root.InitDefaultHelpCmd()
	return root
}

func (c command) build() *cobra.Command {
	flags := flag.NewFlagSet(c.use, flag.ContinueOnError)
	flags.SetOutput(io.Discard)
	act := c.define(flags)
	cmd := &cobra.Command{
		Use:                   c.use,
		Short:                 c.summary,
		Long:                  c.summary + ".",
		ValidArgs:             c.choices,
		Hidden:                c.hidden,
		DisableFlagsInUseLine: true,
		DisableFlagParsing:    true, // parseFlags explains why
		RunE: func(cmd *cobra.Command, words []string) error {
			args, err := parseFlags(flags, words)
			switch {
			case err != nil:
				return err
			case len(args) > 0 && !c.takesArguments:
				return unexpectedArgument(args[0])
			}
			return act(cmd, args)
		},
	}
	describeFlags(cmd, flags)
	return cmd
}

// findCommand returns the subcommand with exactly this name, or an unknownCommandError.
func findCommand(root *cobra.Command, name string) (*cobra.Command, error) {
	for _, cmd := range root.Commands() {
		if cmd.Name() == name {
			return cmd, nil
		}
	}
	err := unknownCommandError{name: name}
	if name != "" { // every command begins with the empty string
		err.suggestions = root.SuggestionsFor(name)
	}
	return nil, err
}

// An unknownCommandError reports a word that names no command.
type unknownCommandError struct {
	name        string
	suggestions []string // the commands with similar names
}

func (e unknownCommandError) Error() string {
	text := fmt.Sprintf("there is no command %q", e.name)
	if len(e.suggestions) > 0 {
		text += "\ndid you mean " + strings.Join(e.suggestions, " or ") + "?"
	}
	return text
}
