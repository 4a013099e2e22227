package main

import (
	"flag"

	"github.com/spf13/cobra"
	"github.com/spf13/cobra/doc"
)

// defineMan writes mbmsgw.1, and a page for each command, into a directory that already exists.
// SOURCE_DATE_EPOCH, if it is set, gives the date of the pages.
func defineMan(*flag.FlagSet) action {
	return func(cmd *cobra.Command, args []string) error {
		if len(args) != 1 {
			return usageError("give one directory")
		}
		root := cmd.Root()
		root.Long += "\n\n# COMMANDS\n"
		for _, sub := range visibleCommands(root) {
			root.Long += "**" + sub.Use + "**\n: " + sub.Short + ".\n\n"
		}
		root.Long += "# EXIT STATUS\n0 after success, 1 after a failure, and 2 after a mistake on the command line."
		return doc.GenManTree(root, &doc.GenManHeader{Section: "1", Source: "mbmsgw " + buildVersion(), Manual: "mbmsgw manual"}, args[0])
	}
}
