package main

import (
	"fmt"
	"io"
	"text/tabwriter"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// A usageError is a mistake on the command line.
type usageError string

func (e usageError) Error() string { return string(e) }

func unexpectedArgument(word string) usageError {
	return usageError(fmt.Sprintf("unexpected argument %q", word))
}

// newHelpCommand replaces cobra's help command, which exits with status 0 for an unknown command.
func newHelpCommand() *cobra.Command {
	return &cobra.Command{
		Use:                   "help [COMMAND]",
		Short:                 "List the commands, or one command's flags",
		DisableFlagsInUseLine: true,
		DisableFlagParsing:    true,
		ValidArgsFunction:     completeCommand,
		RunE: func(help *cobra.Command, args []string) (err error) {
			topic := help.Root()
			if len(args) > 0 && args[0] != help.Name() {
				topic, err = findCommand(topic, args[0])
				if err != nil {
					return err
				}
			}
			return topic.Help()
		},
	}
}

// printUsage lists the commands of the root, or the flags of any other command.
func printUsage(w io.Writer, cmd *cobra.Command) {
	table := tabwriter.NewWriter(w, 0, 0, 3, ' ', 0)
	defer table.Flush()
	if !cmd.HasParent() {
		fmt.Fprintf(w, "%s\n\nUsage:\n", cmd.Long)
		for _, sub := range visibleCommands(cmd) {
			fmt.Fprintf(table, "  %s\t%s\n", sub.UseLine(), sub.Short)
		}
		return
	}
	fmt.Fprintf(w, "Usage: %s\n%s\n", cmd.UseLine(), cmd.Long)
	for _, f := range declaredFlags(cmd) {
		fmt.Fprintf(table, "  --%s %s\t%s\n", f.Name, f.Value, f.Usage)
	}
}

func visibleCommands(root *cobra.Command) (visible []*cobra.Command) {
	for _, cmd := range root.Commands() {
		if !cmd.Hidden {
			visible = append(visible, cmd)
		}
	}
	return visible
}

// declaredFlags returns a command's flags in alphabetical order, without the --help that cobra adds.
func declaredFlags(cmd *cobra.Command) (flags []*pflag.Flag) {
	cmd.Flags().VisitAll(func(f *pflag.Flag) {
		if f.Name != "help" {
			flags = append(flags, f)
		}
	})
	return flags
}
