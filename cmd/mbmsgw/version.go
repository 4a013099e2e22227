package main

import (
	"flag"
	"fmt"
	"runtime"
	"runtime/debug"
)

// version is set by a release build, with -ldflags "-X main.version=1.2.3".
var version string

// buildVersion falls back on what the Go tool knew of the source.
func buildVersion() string {
	if version != "" {
		return version
	}
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" {
		return info.Main.Version
	}
	return "(devel)"
}

func runVersion(flags *flag.FlagSet, args []string, std streams) error {
	if err := parseOnlyFlags(flags, args); err != nil {
		return err
	}
	_, err := fmt.Fprintf(std.out, "mbmsgw %s %s %s/%s\n", buildVersion(), runtime.Version(), runtime.GOOS, runtime.GOARCH)
	return err
}
