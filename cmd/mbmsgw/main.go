// Command mbmsgw is an MBMS gateway for mission-critical push-to-talk
// (3GPP TS 24.380), and the tools that go with it.
package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"mbmsgw/internal/tools/term"
)

// The exit statuses.
const (
	exitOK = iota
	exitFailure
	exitUsage
)

// A command is one of the program's first words.
type command struct {
	name, arguments, summary string
	// run declares its flags on the set, and then calls parse.
	run func(flags *flag.FlagSet, args []string, std streams) error
}

func commands() []command {
	return []command{
		{"serve", "--config FILE", "Run the gateway, until SIGTERM or SIGINT; SIGHUP reloads", runServe},
		{"check", "--config FILE", "Validate the file and diagnose this host, changing nothing", runCheck},
		{"status", "[flags]", "Show a running gateway's bearers, sessions and legs", runStatus},
		{"probe", "[flags]", "Listen to a bearer, and count what each group has on it", runProbe},
		{"sim", "[flags]", "Test a running gateway with simulated calls", runSim},
		{"move-state", "[flags]", "Move a stopped gateway's state between state_dir and etcd", runMoveState},
		{"bmsc", "[flags]", "Simulate a BM-SC: MB2-C in, and MB2-U to multicast out", runBMSC},
		{"demo", "[flags]", "Play a whole group call on loopback", runDemo},
		{"decode", "[--json] HEX | --pcap FILE", "Explain packets; - is standard input", runDecode},
		{"completion", "", "Print the completion script for bash", runCompletion},
		{"version", "", "Print the version", runVersion},
	}
}

type streams struct {
	in       io.Reader
	out, err io.Writer
}

func main() {
	os.Exit(run(os.Args[1:], streams{os.Stdin, os.Stdout, os.Stderr}))
}

func run(args []string, std streams) (status int) {
	if len(args) == 0 {
		printUsage(std.err)
		return exitUsage
	}
	name, args := args[0], args[1:]
	switch name {
	case "help", "-h", "-help", "--help":
		if len(args) == 0 || args[0] == "help" {
			printUsage(std.out)
			return exitOK
		}
		name, args = args[0], []string{"--help"}
	case "-version", "--version":
		name = "version"
	}
	i := slices.IndexFunc(commands(), func(c command) bool { return c.name == name })
	if i < 0 {
		fmt.Fprintf(std.err, "mbmsgw: there is no command %q\n\n", name)
		printUsage(std.err)
		return exitUsage
	}
	return commands()[i].execute(args, std)
}

func (c command) execute(args []string, std streams) (status int) {
	flags := flag.NewFlagSet(c.name, flag.ContinueOnError)
	flags.SetOutput(io.Discard)
	switch err := c.run(flags, args, std); {
	case err == nil:
		return exitOK
	case errors.Is(err, flag.ErrHelp):
		c.printUsage(std.out, flags)
		return exitOK
	case errors.As(err, new(usageError)):
		c.printError(std.err, err)
		fmt.Fprintln(std.err)
		c.printUsage(std.err, flags)
		return exitUsage
	default:
		c.printError(std.err, err)
		return exitFailure
	}
}

// printError escapes whatever in an error could control the terminal.
func (c command) printError(w io.Writer, err error) {
	for line := range strings.SplitSeq(err.Error(), "\n") {
		fmt.Fprintf(w, "mbmsgw %s: %s\n", c.name, term.Printable(line))
	}
}
