// Package term writes other people's text to a terminal.
package term

import (
	"fmt"
	"io"
	"strconv"
	"strings"
	"text/tabwriter"
)

// Printable returns s with Go's escapes for the characters that are not.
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
		if cells[i] = Printable(fmt.Sprint(value)); cells[i] == "" {
			cells[i] = "-"
		}
	}
	fmt.Fprintln(t.writer, strings.Join(cells, "\t"))
}

// Flush writes the table.
func (t Table) Flush() error { return t.writer.Flush() }
