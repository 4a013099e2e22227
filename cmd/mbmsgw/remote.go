package main

import (
	"flag"

	"mbmsgw/internal/signalling/remote"
)

// apiFlags declares the flags that say how to reach a gateway's API. Call connect only after the
// flags have been parsed.
func apiFlags(flags *flag.FlagSet) (connect func() (*remote.Client, error)) {
	api := flags.String("api", "http://127.0.0.1:8380", "the gateway's `URL` (default http://127.0.0.1:8380)")
	tokenFile := flags.String("token-file", "", "the `FILE` with its bearer token")
	caFile := flags.String("ca-file", "", "a PEM `FILE` of certificates to trust in place of the system's")
	return func() (*remote.Client, error) { return remote.New(*api, *tokenFile, *caFile) }
}
