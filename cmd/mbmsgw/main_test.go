package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestCommandLine(t *testing.T) {
	const floorIdle = "85cc0003000000014d43505408020001"
	wrong := filepath.Join(t.TempDir(), "gw.yaml")
	if err := os.WriteFile(wrong, []byte("workers: 0\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct {
		args, in string
		status   int
		want     string // on standard output after success, and else on standard error
	}{
		{"help", "", exitOK, "mbmsgw serve --config FILE"},
		{"help decode", "", exitOK, "--pcap FILE"},
		{"serve -h", "", exitOK, "--config FILE"},
		{"version", "", exitOK, " linux/"},
		{"decode " + floorIdle, "", exitOK, "Floor Idle"},
		{"decode --json " + floorIdle, "", exitOK, `{"`},
		{"decode " + floorIdle[:8] + " " + floorIdle[8:] + " --json", "", exitOK, `{"`},
		{"decode -", floorIdle + "\n", exitOK, "Floor Idle"},
		{"check --file-only --config ../../deploy/mbmsgw.example.yaml", "", exitOK, "is valid"},
		{"check --config " + wrong, "", exitFailure, "gw.yaml:1: workers"},
		{"probe --interface lo --general-purpose 192.0.2.1:5", "", exitUsage, "needs a multicast group"},
		{"status --limit 0", "", exitUsage, "out of range"},
		{"", "", exitUsage, "Usage:"},
		{"server", "", exitUsage, `there is no command "server"`},
		{"serve", "", exitUsage, "--config is missing"},
		{"serve --port 1", "", exitUsage, "not defined: -port"},
		{"demo now", "", exitUsage, `unexpected argument "now"`},
		{"decode", "", exitUsage, "give either"},
		{"decode 00 --pcap f", "", exitUsage, "give either"},
		{"decode " + floorIdle[:24], "", exitFailure, "malformed"},
		{"decode --pcap -", "not a capture", exitFailure, "pcap"},
		{"serve --config " + wrong, "", exitFailure, "gw.yaml:1: workers: 0 is out of range"},
		{"serve --config \x1b[2J", "", exitFailure, `open \x1b[2J: no such file`},
	} {
		var out, errOut strings.Builder
		status := run(strings.Fields(c.args), streams{strings.NewReader(c.in), &out, &errOut})
		got := errOut.String()
		if status == exitOK {
			got = out.String()
		}
		if status != c.status || !strings.Contains(got, c.want) {
			t.Errorf("%q: got status %d and %q, want %d and %q", c.args, status, got, c.status, c.want)
		}
	}
}
