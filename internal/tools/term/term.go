// Package term writes untrusted text to a terminal, escaped so that it cannot control the
// terminal.
package term

import (
	"fmt"
	"io"
	"strconv"
	"strings"
	"text/tabwriter"
)

// Printable returns s with each unprintable character replaced by its Go escape sequence.
func Printable(s string) string {
	var b strings.Builder
	for _, r := range s {
		if strconv.IsPrint(r) {
			b.WriteRune(r)
		} else {
			b.WriteString(strings.Trim(strconv.QuoteRune(r), "'"))
		}
	}
	return b.String()
}

// A Table lines up rows of printable cells.
type Table struct{ writer *tabwriter.Writer }

// NewTable starts a table. The caller flushes it.
func NewTable(w io.Writer, headings ...any) Table {
	t := Table{tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)}
	t.Row(headings...)
	return t
}

// Row adds a row, with a dash for each empty cell.
func (t Table) Row(values ...any) {
	cells := make([]string, len(values))
	for i, value := range values {
		cells[i] = Printable(fmt.Sprint(value))
		if cells[i] == "" {
			cells[i] = "-"
		}
	}
	fmt.Fprintln(t.writer, strings.Join(cells, "\t"))
}

// Flush writes the table.
func (t Table) Flush() error { return t.writer.Flush() }
