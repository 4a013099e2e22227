package bench

import (
	"fmt"
	"io"
	"slices"
	"strings"
)

// A goal is a bound that a figure should keep.
type goal struct {
	bound   float64
	atLeast bool
}

// These are the project's performance targets. docs/performance.md has the figures themselves.
var (
	unicastAgainstNAT       = goal{bound: 1.1, atLeast: true}
	unicastAgainstRtpengine = goal{bound: 1.8, atLeast: true}
	listenersAgainstDropAll = goal{bound: 1.35}
	latencyAgainstNAT       = goal{bound: 1.1}
	costAfterBearerLoss     = goal{bound: 1.5}
	lostAfterDetection      = goal{bound: 0}
	megabytesAtScale        = goal{bound: 300}
)

// legsOfMemoryGoal is the number of legs at which megabytesAtScale applies.
const legsOfMemoryGoal = 100_000

func (g goal) String() string {
	if g.atLeast {
		return fmt.Sprint("≥ ", g.bound)
	}
	return fmt.Sprint("≤ ", g.bound)
}

func (g goal) verdict(figure float64) string {
	if g.atLeast && figure >= g.bound || !g.atLeast && figure <= g.bound {
		return "met"
	}
	return "missed"
}

// A summary gathers, from the scenarios, the figures for the targets and the rounds that were left
// out of any ratio.
type summary struct {
	rows       [][]string
	slowRounds []string
}

// addRatio judges a ratio by its median. It shows the worst loss of the series that were compared,
// since a cost means little if packets were lost.
func (s *summary) addRatio(what string, g goal, r ratio, compared ...series) {
	verdict := "unknown"
	if len(r.values) > 0 {
		verdict = g.verdict(median(r.values))
	}
	s.rows = append(s.rows, []string{what, r.String(), g.String(), verdict, r.rounds(), slices.Concat(compared...).worstLoss()})
}

// addWorst judges a figure by its highest value in any round.
func (s *summary) addWorst(what string, g goal, rounds series, of func(result) float64) {
	values := rounds.values(of)
	worst := values[len(values)-1]
	s.rows = append(s.rows, []string{what, fmt.Sprintf("%s (%s–%s)", thousands(median(values)), thousands(values[0]), thousands(worst)),
		g.String() + " in every round", g.verdict(worst), fmt.Sprintf("%d of %[1]d", len(values)), ""})
}

// flagSlow notes each round in which a peer was unusually slow.
func (s *summary) flagSlow(who string, m metric, peer series, usual float64) {
	for _, round := range m.ratio(peer, peer, usual).slow {
		s.slowRounds = append(s.slowRounds, fmt.Sprintf("- %s, round %d: its %s was %.2f µs, against its usual %.2f.\n", who, round, m.name, m.of(peer[round-1]), usual))
	}
}

func (s *summary) write(w io.Writer) {
	if len(s.rows) > 0 {
		t := newTable("Targets", "Figure", "Median (range)", "Target", "Verdict", "Rounds that count", "Loss (worst round)")
		t.rows = append(t.rows, s.rows...)
		t.write(w)
	}
	if len(s.slowRounds) > 0 {
		fmt.Fprintf(w, "A peer was unusually slow in these rounds, so they are left out of the ratios to it:\n\n%s\n", strings.Join(s.slowRounds, ""))
	}
}
