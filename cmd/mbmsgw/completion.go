package main

import (
	"flag"
	"fmt"
	"io"
	"strings"
)

// Where nothing is offered, as after a flag, bash falls back on file names.
const completionScript = `_mbmsgw() {
	local word=${COMP_WORDS[COMP_CWORD]} choice choices=
	if ((COMP_CWORD == 1)) || [[ ${COMP_WORDS[1]} == help ]]; then
		choices="%s help"
	elif [[ ${COMP_WORDS[COMP_CWORD - 1]} == --interface ]]; then
		choices=$(ls /sys/class/net)
	elif [[ $word == -* ]]; then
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

func runCompletion(flags *flag.FlagSet, args []string, std streams) error {
	if err := parseOnlyFlags(flags, args); err != nil {
		return err
	}
	var names []string
	var cases strings.Builder
	for _, c := range commands() {
		declared, words := flag.NewFlagSet(c.name, flag.ContinueOnError), []string{"--help"}
		declared.SetOutput(io.Discard)
		_ = c.run(declared, words, std) // it declares its flags, and stops at --help
		declared.VisitAll(func(f *flag.Flag) { words = append(words, "--"+f.Name) })
		names = append(names, c.name)
		fmt.Fprintf(&cases, "\t\t%s) choices=%q ;;\n", c.name, strings.Join(words, " "))
	}
	_, err := fmt.Fprintf(std.out, completionScript, strings.Join(names, " "), cases.String())
	return err
}
