// Package check diagnoses a host against a configuration. Survey reads the host and
// changes nothing; Judge says what is wrong with it, and how to cure that.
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
	Unknown       // the host would not say
	Warn          // it works, but will lose packets or speed sooner than it need
	Fail          // it will not start, or a bearer will not work
)

func (l Level) String() string { return [...]string{"ok", "n/a", "warn", "FAIL"}[l] }

// A Finding is one thing about the host.
type Finding struct {
	Level      Level
	Text, Cure string
}

// Findings are in the order in which they are read.
type Findings []Finding

// add makes a finding, whose cure is kept only if it is needed.
func (f *Findings) add(level Level, cure, format string, args ...any) {
	if level < Warn {
		cure = ""
	}
	*f = append(*f, Finding{level, fmt.Sprintf(format, args...), cure})
}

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
		if finding.Cure != "" {
			fmt.Fprintf(w, "        cure: %s\n", term.Printable(finding.Cure))
		}
	}
	if counts[Fail] > 0 {
		return fmt.Errorf("failures: %d; warnings: %d", counts[Fail], counts[Warn])
	}
	_, err := fmt.Fprintf(w, "No failures; warnings: %d\n", counts[Warn])
	return err
}

var plainWord = regexp.MustCompile(`^[\w./=-]+$`)

// word quotes text for a shell, since cures get pasted into one.
func word(text string) string {
	if plainWord.MatchString(text) {
		return text
	}
	return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'"
}
