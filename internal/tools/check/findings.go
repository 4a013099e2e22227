// Package check diagnoses a host against a configuration. Survey reads the host and changes
// nothing; Judge says what is wrong with the host, and how to fix it.
package check

import (
	"fmt"
	"io"
	"regexp"
	"strings"

	"mbmsgw/internal/tools/term"
)

// A Level is how bad a finding is.
type Level uint8

// The levels.
const (
	OK      Level = iota
	Unknown       // the host does not report this
	Warn          // the gateway will work, but will lose packets or speed sooner than it need
	Fail          // the gateway will not start, or a bearer will not work
)

func (l Level) String() string { return [...]string{"ok", "n/a", "warn", "FAIL"}[l] }

// A Finding is the result of one check, with the fix if something is wrong.
type Finding struct {
	Level     Level
	Text, Fix string
}

// Findings are listed in the order in which they are printed.
type Findings []Finding

// add appends a finding. The fix is kept only for a warning or a failure.
func (f *Findings) add(level Level, fix, format string, args ...any) {
	if level < Warn {
		fix = ""
	}
	*f = append(*f, Finding{level, fmt.Sprintf(format, args...), fix})
}

// when returns l if something is wrong, and otherwise OK.
func (l Level) when(wrong bool) Level {
	if wrong {
		return l
	}
	return OK
}

// Write prints the findings, and returns an error if any is a failure.
func (f Findings) Write(w io.Writer) error {
	var counts [Fail + 1]int
	for _, finding := range f {
		counts[finding.Level]++
		fmt.Fprintf(w, "%-5s %s\n", finding.Level, term.Printable(finding.Text))
		if finding.Fix != "" {
			fmt.Fprintf(w, "        cure: %s\n", term.Printable(finding.Fix))
		}
	}
	if counts[Fail] > 0 {
		return fmt.Errorf("failures: %d; warnings: %d", counts[Fail], counts[Warn])
	}
	_, err := fmt.Fprintf(w, "No failures; warnings: %d\n", counts[Warn])
	return err
}

var plainWord = regexp.MustCompile(`^[\w./=-]+$`)

// shellWord quotes text for a shell, since operators paste the fixes into one.
func shellWord(text string) string {
	if plainWord.MatchString(text) {
		return text
	}
	return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'"
}
