package main

import (
	"flag"

	"mbmsgw/internal/protect"
	"mbmsgw/mbms"
)

// keysFlag declares --keys. The flag names a file, because every user of the host can read a
// command line.
func keysFlag(flags *flag.FlagSet, keys *[]mbms.Key, usage string) {
	flags.Func("keys", "a `FILE` of keys, "+usage, func(name string) (err error) {
		*keys, err = protect.ReadKeys(name)
		return err
	})
}
