package sim

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"mbmsgw/internal/floor/participant"
)

// A Count is a number of packets, and their total size as IPv4 datagrams.
type Count struct {
	Packets int `json:"packets"`
	Bytes   int `json:"bytes"`
}

func (c *Count) add(datagram []byte) {
	const headers = 20 + 8
	*c = c.Plus(Count{1, headers + len(datagram)})
}

// Plus returns the sum of two counts.
func (c Count) Plus(d Count) Count { return Count{c.Packets + d.Packets, c.Bytes + d.Bytes} }

// Acks counts the messages that asked for a Floor Ack, and who answered.
type Acks struct {
	Asked     int `json:"asked"`
	ByGateway int `json:"by_gateway"`
	ByClients int `json:"by_clients"`
}

// Milliseconds is a duration that is written in milliseconds. Zero means that nothing was measured.
type Milliseconds time.Duration

func (m Milliseconds) value() float64 { return float64(m) / float64(time.Millisecond) }

// MarshalJSON implements json.Marshaler.
func (m Milliseconds) MarshalJSON() ([]byte, error) { return json.Marshal(m.value()) }

func (m Milliseconds) String() string {
	if m == 0 {
		return "-"
	}
	return fmt.Sprintf("%.1f", m.value())
}

// A ClientReport is what one client did and heard.
type ClientReport struct {
	Group      string `json:"group"`
	Client     string `json:"client"`
	InCoverage bool   `json:"in_coverage"`

	Requests   int `json:"requests"`
	Grants     int `json:"grants"`
	Denied     int `json:"denied"`
	Revoked    int `json:"revoked"`
	Unanswered int `json:"unanswered"`
	Spoken     int `json:"spoken"` // RTP packets
	// AccessTime is the longest time from pressing the button to Floor Granted, among
	// the requests that were not queued.
	AccessTime Milliseconds `json:"access_time_ms,omitzero"`
	// TimeToBearer runs from the group's first Floor Request, or the client's joining
	// if that was later, until its "listening" report had been applied.
	TimeToBearer Milliseconds `json:"time_to_bearer_ms,omitzero"`

	// What the client received, by unicast and from the bearer.
	Unicast Count `json:"unicast"`
	Bearer  Count `json:"bearer"`
	Pagings int   `json:"pagings"`

	// These count the other talkers' RTP packets that the client should have heard.
	// Lost were dropped by the simulation itself, Missing are gaps within a burst, and
	// Clipped are from a burst's start or end. Doubled arrived twice, as is normal
	// around a switch between unicast and the bearer.
	Owed    int `json:"owed"`
	Lost    int `json:"lost"`
	Missing int `json:"missing"`
	Clipped int `json:"clipped"`
	Doubled int `json:"doubled"`
	// FloorMissed counts the simulated controlling function's messages that the client never heard.
	FloorMissed int `json:"floor_missed"`

	// The rest is counted only by MCOP clients. Refused and Crashes count floor control that they
	// cannot take, and Foreign the speech of other groups. FalseReports are the "listening" reports
	// with which they answered another group's Map Group To Bearer.
	Refused      int `json:"refused,omitzero"`
	Crashes      int `json:"crashes,omitzero"`
	Foreign      int `json:"foreign,omitzero"`
	FalseReports int `json:"false_reports,omitzero"`
}

// A Report is the outcome of a simulation.
type Report struct {
	Clients []ClientReport `json:"clients"`
	// CopiesIn is what the simulated controlling function sent.
	CopiesIn Count `json:"copies_in"`
	Unicast  Count `json:"unicast"`
	Bearer   Count `json:"bearer"`
	Acks     Acks  `json:"floor_acks"`
	// Failures is empty if the gateway has passed.
	Failures []string `json:"failures"`
}

// Finish has everybody stop talking, waits for what is under way, and reports.
func (w *World) Finish(ctx context.Context) (Report, error) {
	var clients []*Client
	for _, g := range w.groups {
		clients = append(clients, g.clients...)
	}
	// Queued clients release first, or they would be granted the floor.
	for _, talkersToo := range []bool{false, true} {
		for _, c := range clients {
			if talkersToo || c.State() != participant.HasPermission {
				c.Release()
			}
		}
	}
	const settling = 300 * time.Millisecond
	_ = w.Run(ctx, settling) // The World keeps any error, and returns it again below.
	for _, g := range w.groups {
		if g.controlling != nil {
			g.controlling.server.Stop()
		}
	}
	err := w.Run(ctx, settling)
	return w.report(), err
}

func (w *World) report() Report {
	r := Report{Bearer: w.general, Failures: []string{}}
	repeated := 0
	for _, g := range w.groups {
		r.Bearer, repeated = r.Bearer.Plus(g.air.carried), repeated+g.air.repeated
		if cf := g.controlling; cf != nil {
			r.CopiesIn = r.CopiesIn.Plus(cf.sent)
			r.Acks = Acks{r.Acks.Asked + cf.acks.Asked, r.Acks.ByGateway + cf.acks.ByGateway, r.Acks.ByClients + cf.acks.ByClients}
		}
		for _, c := range g.clients {
			r.Clients = append(r.Clients, c.report())
			r.Unicast = r.Unicast.Plus(c.figures.Unicast)
		}
	}

	fail := func(n int, what string) {
		if n > 0 {
			r.Failures = append(r.Failures, fmt.Sprintf("%s: %d", what, n))
		}
	}
	fail(r.Sum(func(c ClientReport) int { return c.Missing }), "packets missing within a burst")
	fail(r.Sum(func(c ClientReport) int { return c.Clipped }), "packets clipped from a burst")
	fail(r.Sum(func(c ClientReport) int { return c.FloorMissed }), "floor control messages that never came")
	fail(r.Sum(func(c ClientReport) int { return c.Refused }), "floor control messages that a client refused")
	fail(r.Sum(func(c ClientReport) int { return c.Crashes }), "floor control messages that crashed a client")
	fail(r.Sum(func(c ClientReport) int { return c.Foreign }), "packets of another group that a client played")
	fail(repeated, "packets that the bearer carried twice")
	fail(r.Sum(func(c ClientReport) int { return count(c.InCoverage && c.TimeToBearer == 0) }), "clients that never reached the bearer")
	if w.Loss == 0 {
		fail(r.Sum(func(c ClientReport) int { return c.Unanswered }), "floor control messages without an answer")
		fail(max(r.Acks.Asked-r.Acks.ByGateway-r.Acks.ByClients, r.Acks.ByGateway+r.Acks.ByClients-r.Acks.Asked), "Floor Acks too few or too many")
	}
	if r.Sum(func(c ClientReport) int { return c.Grants }) == 0 {
		r.Failures = append(r.Failures, "nobody was granted the floor")
	}
	return r
}

func count(b bool) int {
	if b {
		return 1
	}
	return 0
}

func (c *Client) report() ClientReport {
	r := c.figures
	r.Group, r.Client = c.group.id, c.name
	if len(c.access) > 0 {
		r.AccessTime = Milliseconds(slices.Max(c.access))
	}
	for _, b := range c.group.bursts {
		b.settle(c, &r)
	}
	for _, unheard := range c.events {
		r.FloorMissed += max(unheard, 0)
	}
	for _, readable := range c.habits.readable {
		r.Refused += count(!readable && c.group.Loss == 0)
	}
	return r
}

// Sum adds up a figure over the clients.
func (r Report) Sum(of func(ClientReport) int) (total int) {
	for _, c := range r.Clients {
		total += of(c)
	}
	return total
}

// WriteTable writes a line for each client, and the totals.
func (r Report) WriteTable(w io.Writer) error {
	t := tabwriter.NewWriter(w, 0, 0, 2, ' ', tabwriter.AlignRight)
	fmt.Fprintln(t, "group\tclient\taccess ms\tto bearer ms\tby unicast\tby bearer\tspeech owed\tlost\tmissing\tclipped\tdoubled\t")
	for _, c := range r.Clients {
		fmt.Fprintf(t, "%s\t%s\t%s\t%s\t%d\t%d\t%d\t%d\t%d\t%d\t%d\t\n", c.Group, c.Client, c.AccessTime, c.TimeToBearer,
			c.Unicast.Packets, c.Bearer.Packets, c.Owed, c.Lost, c.Missing, c.Clipped, c.Doubled)
	}
	if err := t.Flush(); err != nil {
		return err
	}
	out := r.Unicast.Plus(r.Bearer)
	fmt.Fprintln(w)
	if r.CopiesIn.Packets > 0 {
		fmt.Fprintf(w, "copies in        %d\n", r.CopiesIn.Packets)
	}
	fmt.Fprintf(w, "packets out      %d: %d on the bearer, %d by unicast\n", out.Packets, r.Bearer.Packets, r.Unicast.Packets)
	fmt.Fprintf(w, "missing          %d\n", r.Sum(func(c ClientReport) int { return c.Missing + c.Clipped + c.FloorMissed }))
	if r.CopiesIn.Packets > 0 {
		fmt.Fprintf(w, "Floor Acks       %d asked for: %d from the gateway, %d from clients\n", r.Acks.Asked, r.Acks.ByGateway, r.Acks.ByClients)
		fmt.Fprintf(w, "bandwidth saved  %.0f %% of %d kB\n", 100*(1-float64(out.Bytes)/float64(r.CopiesIn.Bytes)), r.CopiesIn.Bytes/1000)
	}
	return nil
}

// Err returns the failures as an error, or nil.
func (r Report) Err() error {
	if len(r.Failures) == 0 {
		return nil
	}
	return errors.New(strings.Join(r.Failures, "\n"))
}
