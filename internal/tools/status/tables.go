package status

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"mbmsgw/internal/config/schema"
	"mbmsgw/internal/network/mb2"
	"mbmsgw/internal/state/cluster"
	"mbmsgw/internal/tools/term"
	"mbmsgw/mbms"
)

// explanations says in words why a leg is served by unicast, for each reason that the API gives.
var explanations = map[string]string{
	mbms.KindOfCall.String():             "this kind of call never uses a bearer",
	mbms.UnicastOnly.String():            "the leg is unicast_only",
	mbms.HeldOnUnicast.String():          "the session has been moved to unicast",
	mbms.NoGeneralPurposeReport.String(): "no report that the user hears a bearer",
	mbms.BearerSuspended.String():        "the bearer is suspended, drained or removed",
	mbms.LinkDown.String():               "the bearer's link is down, or only just back",
	mbms.TooFewListeners.String():        "fewer than mbms.min_listeners hear the bearer",
	mbms.NoFreeSubchannel.String():       "the bearer had no free subchannel, or bit rate",
	mbms.NoConversation.String():         "nobody has talked of late",
	mbms.NoListeningReport.String():      "mapped, but no report that the client has joined",
	mbms.ReportedNotListening.String():   "the client reported not listening",
}

// WriteTables writes the status as tables.
func (s Status) WriteTables(w io.Writer) error {
	fmt.Fprintf(w, "%s\n\n", term.Printable(strings.Join(append([]string{"The gateway is " + s.Health}, s.Faults...), "; ")))
	if err := writeCluster(w, s.Cluster); err != nil || s.Bearers == nil {
		return err
	}
	bearers := term.NewTable(w, "BEARER", "LINK", "STATE", "CONVERSATIONS", "FREE", "LISTENERS")
	for _, b := range s.Bearers {
		bearers.Row(b.TMGI.String(), mbms.Link{Name: b.Interface, Tunnel: b.Tunnel}.String(), bearerState(b), b.Conversations, b.Subchannels.Free, b.Listeners)
	}
	err := errors.Join(bearers.Flush(), writeMB2(w, s.MB2))
	if len(s.Sessions) == 0 {
		fmt.Fprintln(w, "\nThere are no sessions.")
		return err
	}

	fmt.Fprintln(w)
	sessions := term.NewTable(w, "SESSION", "GROUP", "ROLE", "LEGS", "CONVERSATIONS")
	for _, call := range s.Sessions {
		var conversations []string
		for _, c := range call.Conversations {
			conversations = append(conversations, fmt.Sprintf("%s on %s, %d listening", c.State, c.Subchannel.Media, c.Listeners))
		}
		sessions.Row(call.ID, call.Group, call.Role, len(call.Members), strings.Join(conversations, "; "))
	}
	err = errors.Join(err, sessions.Flush())

	fmt.Fprintln(w)
	legs := term.NewTable(w, "SESSION", "LEG", "USER", "SERVED BY", "WHY")
	for _, call := range s.Sessions {
		for _, l := range call.Members {
			legs.Row(call.ID, l.ID, l.User, cmp.Or(l.Bearer.String(), l.Delivery), cmp.Or(explanations[l.WhyUnicast], l.WhyUnicast))
		}
	}
	err = errors.Join(err, legs.Flush())
	if s.Next != "" {
		fmt.Fprintln(w, "\nThere are more sessions: use --limit or --session.")
	}
	return err
}

func bearerState(b schema.Bearer) string {
	switch {
	case !b.LinkUp:
		return "down"
	case b.Suspended:
		return "suspended"
	}
	return "up"
}

func writeMB2(w io.Writer, s *mb2.Status) error {
	if s == nil {
		return nil
	}
	if s.Up {
		fmt.Fprintf(w, "\nMB2-C to %s is up.\n", term.Printable(s.Peer))
	} else {
		fmt.Fprintf(w, "\nMB2-C is down: %s\n", term.Printable(s.Fault))
	}
	table := term.NewTable(w, "DECLARED", "STATE", "TMGI", "EXPIRES", "FAULT")
	for _, b := range s.Bearers {
		state, expires := "wanted", ""
		if b.Active {
			state = "active"
		}
		if !b.Expires.IsZero() {
			expires = b.Expires.Format(time.RFC3339)
		}
		table.Row(b.Name, state, b.TMGI.String(), expires, b.Fault)
	}
	return table.Flush()
}

func writeCluster(w io.Writer, s *cluster.Status) error {
	if s == nil {
		return nil
	}
	roles := map[bool]string{true: "active", false: "standby"}
	fmt.Fprintln(w, term.Printable(strings.TrimSpace(fmt.Sprintf("This is %s, the %s host of pair %s. %s", s.Host, roles[s.Active], s.Pair, s.Fault))))
	table := term.NewTable(w, "PAIR", "HOST", "ROLE", "SESSIONS", "LEGS", "URL")
	for _, h := range s.Hosts {
		table.Row(h.Pair, h.Name, roles[h.Active]+map[bool]string{true: ", draining"}[h.Draining], h.Sessions, h.Legs, h.URL)
	}
	defer fmt.Fprintln(w)
	return table.Flush()
}
