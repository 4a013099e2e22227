package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"strings"
	"text/tabwriter"
)

// A usageError is a mistake on the command line.
type usageError string

func (e usageError) Error() string { return string(e) }

// parse reads flags wherever they stand, and returns the other arguments.
func parse(flags *flag.FlagSet, args []string) (rest []string, err error) {
	for {
		switch err := flags.Parse(args); {
		case errors.Is(err, flag.ErrHelp):
			return nil, err
		case err != nil:
			return nil, usageError(err.Error())
		case flags.NArg() == 0:
			return rest, nil
		}
		rest, args = append(rest, flags.Arg(0)), flags.Args()[1:]
	}
}

// parseOnlyFlags is parse for a command that takes nothing else.
func parseOnlyFlags(flags *flag.FlagSet, args []string) error {
	rest, err := parse(flags, args)
	if len(rest) > 0 {
		return usageError(fmt.Sprintf("unexpected argument %q", rest[0]))
	}
	return err
}

func printUsage(w io.Writer) {
	fmt.Fprint(w, "mbmsgw is an MBMS gateway for mission-critical push-to-talk (3GPP TS 24.380).\n\nUsage:\n")
	table := tabwriter.NewWriter(w, 0, 0, 3, ' ', 0)
	for _, c := range commands() {
		fmt.Fprintf(table, "  %s\t%s\n", c.synopsis(), c.summary)
	}
	fmt.Fprint(table, "  mbmsgw help [COMMAND]\tPrint this, or a command's flags\n")
	table.Flush()
}

func (c command) synopsis() string { return strings.TrimSpace("mbmsgw " + c.name + " " + c.arguments) }

func (c command) printUsage(w io.Writer, flags *flag.FlagSet) {
	fmt.Fprintf(w, "Usage: %s\n%s.\n", c.synopsis(), c.summary)
	table := tabwriter.NewWriter(w, 0, 0, 3, ' ', 0)
	flags.VisitAll(func(f *flag.Flag) {
		value, usage := flag.UnquoteUsage(f)
		fmt.Fprintf(table, "  --%s %s\t%s\n", f.Name, value, usage)
	})
	table.Flush()
}
