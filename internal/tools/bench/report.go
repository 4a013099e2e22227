package bench

import (
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
)

// A series is the results of one measurement, round by round.
type series []result

func (s series) values(of func(result) float64) (values []float64) {
	for _, r := range s {
		values = append(values, of(r))
	}
	slices.Sort(values)
	return values
}

func (s series) median(of func(result) float64) float64 { return median(s.values(of)) }

func median(sorted []float64) float64 { return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2 }

func (s series) sum(of func(result) int) string {
	total := 0
	for _, r := range s {
		total += of(r)
	}
	return thousands(float64(total))
}

func lossOf(r result) float64 { return 100 * r.loss }

func (s series) loss() string      { return fmt.Sprintf("%.3f %%", s.median(lossOf)) }
func (s series) worstLoss() string { return fmt.Sprintf("%.3f %%", slices.Max(s.values(lossOf))) }

func (s series) latency(q float64) string {
	return thousands(s.median(func(r result) float64 { return r.latency(q) }))
}

func (s series) memory() string {
	if bytes := s.median(func(r result) float64 { return float64(r.memory) }); bytes > 0 {
		return fmt.Sprintf("%.0f MB", bytes/1e6)
	}
	return ""
}

// thousands rounds a number, and groups its digits.
func thousands(n float64) string {
	digits := strconv.FormatFloat(n, 'f', 0, 64)
	for at := len(digits) - 3; at > 0 && digits[at-1] != '-'; at -= 3 {
		digits = digits[:at] + "," + digits[at:]
	}
	return digits
}

type table struct {
	title string
	rows  [][]string
}

func newTable(title string, headings ...string) *table {
	return &table{title, [][]string{headings, slices.Repeat([]string{"---"}, len(headings))}}
}

func (t *table) add(cells ...string) { t.rows = append(t.rows, cells) }

// write prints the table, unless it has nothing but its headings.
func (t *table) write(w io.Writer) {
	if len(t.rows) == 2 {
		return
	}
	fmt.Fprintf(w, "### %s\n\n", t.title)
	for _, row := range t.rows {
		fmt.Fprintf(w, "| %s |\n", strings.Join(row, " | "))
	}
	fmt.Fprintln(w)
}
