package main

import (
	"encoding/json"
	"flag"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"mbmsgw/gateway"
	"mbmsgw/internal/tools/status"
	"mbmsgw/internal/tools/term"
)

func defineStatus(flags *flag.FlagSet) action {
	connect := apiFlags(flags)
	session := flags.String("session", "", "show only the session with this `ID`")
	limit := flags.Int("limit", 50, "show the first `N` sessions (default 50)")
	asJSON := flags.Bool("json", false, "print JSON, one object a line")
	watching := flags.Bool("watch", false, "show it again every second")

	return func(cmd *cobra.Command, _ []string) error {
		if *limit < 1 || *limit > gateway.MaxPage {
			return usageError(fmt.Sprintf("--limit is out of range: use 1 to %d", gateway.MaxPage))
		}
		client, err := connect()
		if err != nil {
			return err
		}
		show := func(w io.Writer) error {
			s, err := status.Read(client, *session, *limit)
			switch {
			case err != nil && *watching && *asJSON: // the gateway may be restarting
				return json.NewEncoder(w).Encode(map[string]string{"error": err.Error()})
			case err != nil && *watching:
				_, err = fmt.Fprintln(w, term.Printable(err.Error()))
				return err
			case err != nil:
				return err
			case *asJSON:
				return json.NewEncoder(w).Encode(s)
			}
			return s.WriteTables(w)
		}
		if !*watching {
			return show(cmd.OutOrStdout())
		}
		ctx, cancel := untilStopped()
		defer cancel()
		return watch(ctx, cmd.OutOrStdout(), !*asJSON, show)
	}
}
