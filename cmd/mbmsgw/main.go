// Command mbmsgw is an MBMS gateway for mission-critical push-to-talk
// (3GPP TS 24.380), and the tools that go with it.
package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"mbmsgw/internal/tools/term"
)

// The exit statuses.
const (
	exitOK = iota
	exitFailure
	exitUsage
)

// streams are standard input, output and error.
type streams struct {
	in       io.Reader
	out, err io.Writer
}

func main() {
	os.Exit(run(os.Args[1:], streams{os.Stdin, os.Stdout, os.Stderr}))
}

// run executes a command line, given without the program's name, and returns the exit status.
func run(args []string, std streams) (status int) {
	root := newRoot()
	root.SetIn(std.in)
	root.SetOut(std.out)
	root.SetErr(std.err)
	if len(args) == 0 {
		printUsage(std.err, root)
		return exitUsage
	}

	name, args := args[0], args[1:]
	switch name {
	case "-h", "-help", "--help":
		name = "help"
	case "-version", "--version":
		name = "version"
	case cobra.ShellCompRequestCmd, cobra.ShellCompNoDescRequestCmd:
		return execute(root, name, prepareCompletion(root, args))
	}
	// The command is always the first word. Cobra alone would also look for it behind flags.
	if _, err := findCommand(root, name); err != nil {
		return report(root, err)
	}
	return execute(root, name, args)
}

func execute(root *cobra.Command, name string, args []string) (status int) {
	root.SetArgs(append([]string{name}, args...))
	return report(root.ExecuteC())
}

// report prints the error with which a command ended, if any, and returns the exit status.
// A mistake on the command line is followed by the usage.
func report(cmd *cobra.Command, err error) (status int) {
	if err == nil {
		return exitOK
	}
	if errors.As(err, new(unknownCommandError)) {
		cmd = cmd.Root()
	}
	w := cmd.ErrOrStderr()
	for line := range strings.SplitSeq(err.Error(), "\n") {
		// An error may quote input, which must not be able to control the terminal.
		fmt.Fprintf(w, "%s: %s\n", cmd.CommandPath(), term.Printable(line))
	}
	if cmd.HasParent() && !errors.As(err, new(usageError)) {
		return exitFailure
	}
	fmt.Fprintln(w)
	printUsage(w, cmd)
	return exitUsage
}
