package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// runLine runs a command line, and returns the exit status with standard output and standard error.
func runLine(line, in string) (status int, out, errOut string) {
	var stdout, stderr strings.Builder
	status = run(strings.Fields(line), streams{strings.NewReader(in), &stdout, &stderr})
	return status, stdout.String(), stderr.String()
}

func TestReleasedSpellings(t *testing.T) {
	const floorIdle, example = "85cc0003000000014d43505408020001", "../../deploy/mbmsgw.example.yaml"
	for _, c := range []struct {
		line   string
		status int
		want   string // on standard output after success, and otherwise on standard error
	}{
		{"check -file-only -config " + example, exitOK, "is valid"},
		{"check -file-only=true -config=" + example, exitOK, "is valid"},
		{"check --config=" + example + " --file-only", exitOK, "is valid"},
		{"decode -json " + floorIdle, exitOK, `{"`},
		{"decode -json -json=false " + floorIdle, exitOK, "Floor Idle (MCPT"},
		{"decode -json -", exitOK, `{"`},
		{"decode -- -", exitOK, "Floor Idle"},
		{"decode -- " + floorIdle + " -json", exitOK, `{"`},
		{"demo -- -bmsc", exitUsage, `unexpected argument "-bmsc"`},
		{"check -config -h", exitFailure, "open -h:"},
		{"check --config --", exitFailure, "open --:"},
		{"check -config", exitUsage, "flag needs an argument: -config"},
		{"status -limit -1", exitUsage, "out of range"},
		{"bmsc -host h -tmgis -1", exitUsage, "--tmgis is out of range"},
		{"-version", exitOK, " linux/"},
		{"--version", exitOK, " linux/"},
		{"-version now", exitUsage, `unexpected argument "now"`},
		{"-h", exitOK, "\n  mbmsgw serve "},
		{"-help", exitOK, "\n  mbmsgw serve "},
		{"--help", exitOK, "\n  mbmsgw serve "},
		{"help help", exitOK, "\n  mbmsgw help "},
		{"-h serve", exitOK, "\n  --config FILE"},
		{"serve -help", exitOK, "\n  --config FILE"},
		{"serve -h -port", exitOK, "\n  --config FILE"},
		{"help serve more", exitOK, "\n  --config FILE"},
		{"help nothing", exitUsage, `mbmsgw: there is no command "nothing"`},
		{"-json version", exitUsage, `there is no command "-json"`},
		{"completion", exitOK, "complete -o default -F _mbmsgw mbmsgw"},
		{"completion csh", exitUsage, `unexpected argument "csh"`},
		{"completion bash zsh", exitUsage, `unexpected argument "zsh"`},
	} {
		status, got, other := runLine(c.line, floorIdle)
		if status != exitOK {
			got, other = other, got
		}
		if status != c.status || !strings.Contains(got, c.want) || other != "" {
			t.Errorf("%q: got status %d, %q and on the other stream %q, want %d and %q", c.line, status, got, other, c.status, c.want)
		}
	}
}

func TestAMistypedCommandGetsSuggestions(t *testing.T) {
	for line, want := range map[string]string{
		"stauts":     "did you mean status?",
		"move":       "did you mean move-state?",
		"help chekc": "did you mean check?",
		"de":         "did you mean demo or decode?",
		"transmit":   "\"transmit\"\n\n",
		"mann":       "\"mann\"\n\n", // a hidden command is not suggested
	} {
		if status, _, got := runLine(line, ""); status != exitUsage || !strings.Contains(got, want) {
			t.Errorf("%q: got status %d and %q, want %q", line, status, got, want)
		}
	}
}

func TestTheManualHasEveryCommandAndFlag(t *testing.T) {
	dir := t.TempDir()
	if status, _, errOut := runLine("man "+dir, ""); status != exitOK {
		t.Fatal(errOut)
	}
	expect := func(page, want string) {
		t.Helper()
		text, err := os.ReadFile(filepath.Join(dir, page+".1"))
		if !strings.Contains(string(text), want) {
			t.Errorf("%s lacks %q (%v):\n%s", page, want, err, text)
		}
	}
	for _, cmd := range visibleCommands(newRoot()) {
		expect("mbmsgw", cmd.Short)
		if cmd.Name() != "help" {
			expect("mbmsgw-"+cmd.Name(), cmd.UseLine())
		}
		for _, f := range declaredFlags(cmd) {
			expect("mbmsgw-"+cmd.Name(), `\fB--`+f.Name+`\fP`)
			expect("mbmsgw-"+cmd.Name(), f.Usage)
		}
	}
	for line, want := range map[string]int{"man": exitUsage, "man " + dir + "/missing": exitFailure} {
		if status, _, _ := runLine(line, ""); status != want {
			t.Errorf("%q: got status %d, want %d", line, status, want)
		}
	}
}

func TestCompletingALineReadsNoKeyFile(t *testing.T) {
	if _, got, _ := runLine("__completeNoDesc decode --keys missing --j", ""); !strings.HasPrefix(got, "--json\n") {
		t.Errorf("got %q, want --json", got)
	}
}
