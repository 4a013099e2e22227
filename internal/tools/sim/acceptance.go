package sim

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"time"

	"mbmsgw/gateway"
	"mbmsgw/internal/floor/participant"
)

// Patterns are the ways in which a group's members take the floor.
var Patterns = []string{inTurn, atRandom, contending}

const (
	inTurn     = "round-robin"
	atRandom   = "random"
	contending = "contend" // like round-robin, but the next talker presses in mid-burst and is queued
)

// The limits of a Plan.
const (
	MaxClients  = 1000
	MaxDuration = 10 * time.Minute
)

// A Plan is an acceptance test.
type Plan struct {
	Groups, Members int
	// OnUnicast is how many of each group's members are outside the bearer's area.
	OnUnicast              int
	Duration, Burst, Pause time.Duration
	Pattern                string
}

// Validate refuses a plan that is out of bounds. It names the flags of "mbmsgw sim".
func (p Plan) Validate(s Setup) error {
	switch {
	case p.Groups < 1 || p.Members < 2 || p.Groups > MaxClients/p.Members:
		return fmt.Errorf("--groups and --members: use 1 or more groups of 2 or more, and at most %d clients in all", MaxClients)
	case p.OnUnicast < 0 || p.OnUnicast > p.Members:
		return errors.New("--unicast: use 0 to the number of members")
	case p.Duration < time.Second || p.Duration > MaxDuration:
		return fmt.Errorf("--duration: use 1s to %s", MaxDuration)
	case p.Burst < 5*frameTime || p.Burst > 25*time.Second || p.Pause < 5*frameTime || p.Pause > MaxDuration:
		return fmt.Errorf("--burst and --pause: use at least %s, and a burst of at most 25s", 5*frameTime)
	case !slices.Contains(Patterns, p.Pattern):
		return fmt.Errorf("--pattern: use one of %v", Patterns)
	case !(s.Loss >= 0 && s.Loss <= 0.5):
		return errors.New("--loss: use 0 to 50 per cent")
	case s.ReportDelay < 0 || s.ReportDelay > time.Minute:
		return errors.New("--report-delay: use 0s to 1m")
	case s.Arbitrated && s.PerLegNumbering:
		return errors.New("--numbering is for a simulated controlling function: remove it, or --role")
	}
	return nil
}

// Accept runs a plan against a gateway, and then deletes the plan's calls. Each
// second it writes a line of progress, which begins with a carriage return.
func Accept(ctx context.Context, setup Setup, plan Plan, progress io.Writer) (report Report, err error) {
	w, err := New(setup)
	if err != nil {
		return report, err
	}
	defer func() { err = errors.Join(err, w.Close()) }()

	run := rand.Uint32() // so that no real call, nor another run, has the same ids
	for i := 0; i < plan.Groups && w.check(ctx.Err()); i++ {
		g := w.AddGroup(fmt.Sprintf("sim-%08x-%d", run, i+1), gateway.FloorPolicy{})
		for j := 0; j < plan.Members && w.err == nil; j++ {
			c := newClient(g, fmt.Sprint("client", j+1), w.rivalry(j))
			if !w.MCOP || j > 0 { // The first MCOP client is the caller, and joins at the first turn.
				g.connect(c, false)
			}
			if w.err == nil && j < plan.Members-plan.OnUnicast {
				c.EnterCoverage()
				c.TakeMuSiK()
			}
		}
	}
	if err := w.Run(ctx, 0); err != nil {
		return report, err
	}

	over := false
	for i, g := range w.groups { // the groups do not all begin at once
		w.After(min(plan.Burst+plan.Pause, plan.Duration/4)*time.Duration(i)/time.Duration(plan.Groups), func() { g.takeTurns(plan, 0, &over) })
	}
	for left := plan.Duration; left > 0; left -= time.Second {
		if err := w.Run(ctx, min(left, time.Second)); err != nil {
			return report, err
		}
		w.showProgress(progress, plan.Duration-max(left-time.Second, 0), plan.Duration)
	}
	over = true
	fmt.Fprintln(progress)
	return w.Finish(ctx)
}

func (g *Group) takeTurns(plan Plan, turn int, over *bool) {
	if *over {
		return
	}
	next, wait := turn%len(g.clients), plan.Burst+plan.Pause
	switch {
	case plan.Pattern == atRandom:
		next = g.random.IntN(len(g.clients))
	case plan.Pattern == contending && turn%2 == 0:
		wait = plan.Burst / 2
	case plan.Pattern == contending:
		wait += plan.Burst / 2
	}
	if caller, c := g.clients[0], g.clients[next]; !caller.connected {
		caller.call(plan.Burst)
	} else {
		c.Talk(plan.Burst, participant.Request{Priority: c.options.MaxPriority, Preemptive: c.options.MaxPriority > 0})
	}
	g.After(wait, func() { g.takeTurns(plan, turn+1, over) })
}

func (w *World) showProgress(to io.Writer, done, all time.Duration) {
	var bursts, heard, listeners int
	for _, g := range w.groups {
		bursts += len(g.bursts)
		for _, c := range g.clients {
			heard += c.figures.Unicast.Packets + c.figures.Bearer.Packets
			listeners += count(c.radio.tuner != nil)
		}
	}
	fmt.Fprintf(to, "\r%s of %s: %d bursts, %d packets heard, %d clients on the bearer ", done, all, bursts, heard, listeners)
}
