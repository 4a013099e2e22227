package main

import (
	"flag"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"

	"github.com/spf13/cobra"
)

// interfaceFlag names the flag whose value is completed with this host's network interfaces.
const interfaceFlag = "interface"

var shells = []string{"bash", "zsh", "fish"}

func defineCompletion(*flag.FlagSet) action {
	return func(cmd *cobra.Command, args []string) error {
		root, out := cmd.Root(), cmd.OutOrStdout()
		switch {
		case len(args) > 1:
			return unexpectedArgument(args[1])
		case len(args) == 0 || args[0] == "bash":
			return writeBashCompletion(out, root)
		case args[0] == "zsh":
			return root.GenZshCompletion(out)
		case args[0] == "fish":
			return root.GenFishCompletion(out, true)
		}
		return unexpectedArgument(args[0])
	}
}

// bashScript is used in place of cobra's script for bash, which fails on a host that lacks the
// bash-completion package. Where it offers nothing, as after a flag, bash falls back on file names.
const bashScript = `_mbmsgw() {
	local word=${COMP_WORDS[COMP_CWORD]} choice choices=
	if ((COMP_CWORD == 1)) || [[ ${COMP_WORDS[1]} == help ]]; then
		choices="%s"
	elif [[ ${COMP_WORDS[COMP_CWORD - 1]} == --interface ]]; then
		choices=$(ls /sys/class/net)
	elif [[ $word == -* ]]; then
		case ${COMP_WORDS[1]} in
%s		esac
	elif ((COMP_CWORD == 2)); then
		case ${COMP_WORDS[1]} in
%s		esac
	fi
	COMPREPLY=()
	for choice in $choices; do
		if [[ $choice == "$word"* ]]; then COMPREPLY+=("$choice"); fi
	done
}
complete -o default -F _mbmsgw mbmsgw
`

func writeBashCompletion(w io.Writer, root *cobra.Command) error {
	const caseLine = "\t\t%s) choices=%q ;;\n"
	var names []string
	var flagCases, argumentCases strings.Builder
	for _, cmd := range visibleCommands(root) {
		names = append(names, cmd.Name())
		flags := []string{"--help"}
		for _, f := range declaredFlags(cmd) {
			flags = append(flags, "--"+f.Name)
		}
		fmt.Fprintf(&flagCases, caseLine, cmd.Name(), strings.Join(flags, " "))
		if len(cmd.ValidArgs) > 0 {
			fmt.Fprintf(&argumentCases, caseLine, cmd.Name(), strings.Join(cmd.ValidArgs, " "))
		}
	}
	_, err := fmt.Fprintf(w, bashScript, strings.Join(names, " "), flagCases.String(), argumentCases.String())
	return err
}

// prepareCompletion readies the commands for a request from the zsh or fish script, and returns
// the words to pass to cobra. Cobra has to parse the line itself to know what the last word is, so
// long flags that were written with one dash are given a second.
func prepareCompletion(root *cobra.Command, words []string) []string {
	for _, cmd := range root.Commands() {
		cmd.DisableFlagParsing = false
	}
	words = slices.Clone(words)
	for i := range len(words) - 1 {
		if word := words[i]; len(word) > 2 && word[0] == '-' && word[1] != '-' {
			words[i] = "-" + word
		}
	}
	return words
}

// completeCommand offers the names of the commands, as the argument of help.
func completeCommand(cmd *cobra.Command, args []string, prefix string) (names []cobra.Completion, _ cobra.ShellCompDirective) {
	for _, sub := range visibleCommands(cmd.Root()) {
		if len(args) == 0 && strings.HasPrefix(sub.Name(), prefix) {
			names = append(names, cobra.CompletionWithDesc(sub.Name(), sub.Short))
		}
	}
	return names, cobra.ShellCompDirectiveNoFileComp
}

// completeInterface offers the names of this host's network interfaces.
func completeInterface(_ *cobra.Command, _ []string, prefix string) (names []cobra.Completion, _ cobra.ShellCompDirective) {
	interfaces, err := net.Interfaces()
	if err != nil {
		return nil, cobra.ShellCompDirectiveError
	}
	for _, i := range interfaces {
		if strings.HasPrefix(i.Name, prefix) {
			names = append(names, i.Name)
		}
	}
	return names, cobra.ShellCompDirectiveNoFileComp
}
