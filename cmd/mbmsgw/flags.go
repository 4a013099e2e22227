package main

import (
	"errors"
	"flag"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// parseFlags reads flags wherever they stand among the words, and returns the other words. Its
// error is a usageError, or pflag.ErrHelp, at which cobra prints the command's help.
//
// The standard library does the parsing because a long flag may be written with one dash, as in
// -config FILE. Cobra's parser would read that as the short flags -c, -o, -n and so on.
func parseFlags(flags *flag.FlagSet, words []string) (args []string, err error) {
	for {
		err := flags.Parse(words)
		switch {
		case errors.Is(err, flag.ErrHelp):
			return nil, pflag.ErrHelp
		case err != nil:
			return nil, usageError(err.Error())
		case flags.NArg() == 0:
			return args, nil
		}
		args, words = append(args, flags.Arg(0)), flags.Args()[1:]
	}
}

// describeFlags tells cobra of a command's flags, for the help, the manual and the completions.
func describeFlags(cmd *cobra.Command, flags *flag.FlagSet) {
	flags.VisitAll(func(f *flag.Flag) {
		valueName, usage := flag.UnquoteUsage(f)
		described := cmd.Flags().VarPF(placeholder(valueName), f.Name, "", usage)
		if valueName == "" { // a boolean flag, which the manual shows as --name[=false]
			described.NoOptDefVal, described.DefValue = "true", "false"
		}
		if f.Name == interfaceFlag {
			// Registering fails only for a flag that is unknown or already registered.
			_ = cmd.RegisterFlagCompletionFunc(f.Name, completeInterface)
		}
	})
}

// A placeholder is the word that stands for a flag's value in the help, such as FILE. It ignores
// the values that cobra parses during completion, so that completing a line never reads a key file.
type placeholder string

func (p placeholder) String() string { return string(p) }
func (p placeholder) Type() string   { return string(p) }
func (placeholder) Set(string) error { return nil }
