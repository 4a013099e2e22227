package main

import (
	"flag"

	"mbmsgw/internal/protect"
	"mbmsgw/mbms"
)

// keysFlag declares --keys. Keys are never given on the command line, which every user can see.
func keysFlag(flags *flag.FlagSet, keys *[]mbms.Key, usage string) {
	flags.Func("keys", "a `FILE` of keys, "+usage, func(name string) (err error) {
		*keys, err = protect.ReadKeys(name)
		return err
	})
}
