package demo

import (
	"errors"
	"fmt"
	"io"
)

// report prints what the receivers counted, and judges it. No figure comes from
// the gateway.
func (c *call) report(w io.Writer) error {
	fmt.Fprintf(w, "\n%-9s %10s %11s %10s %8s\n", "client", "sent to it", "by unicast", "by bearer", "missing")
	out, missing := c.air, 0
	for _, cl := range c.clients {
		lost := 0
		for _, packet := range cl.owed {
			if !cl.heard[packet] {
				lost++
			}
		}
		fmt.Fprintf(w, "%-9s %10d %11d %10d %8d\n", cl.name, len(cl.owed), cl.unicast.packets, cl.byBearer.packets, lost)
		missing += lost
		out.packets += cl.unicast.packets
		out.bytes += cl.unicast.bytes
	}
	repeats := 0
	for _, times := range c.onBearer {
		repeats += times - 1
	}

	s := c.server
	fmt.Fprintf(w, "\ncopies in        %d\n", s.sent.packets)
	fmt.Fprintf(w, "packets out      %d: %d on the bearer, %d by unicast\n", out.packets, c.air.packets, out.packets-c.air.packets)
	fmt.Fprintf(w, "Floor Acks       %d asked for: %d from the gateway, %d from clients\n", s.asked, s.byTheGateway, s.byClients)
	fmt.Fprintf(w, "missing          %d\n", missing)
	fmt.Fprintf(w, "bandwidth saved  %.0f %% of %d kB\n", 100*(1-float64(out.bytes)/float64(max(s.sent.bytes, 1))), s.sent.bytes/1000)

	switch {
	case missing > 0:
		return fmt.Errorf("clients missed %d packets", missing)
	case repeats > 0:
		return fmt.Errorf("the bearer carried %d packets more than once", repeats)
	case s.asked != s.byTheGateway+s.byClients:
		return errors.New("not every copy was acknowledged once")
	case len(c.onBearer) == 0 || c.unmaps == 0:
		return errors.New("the conversation did not run its course on the bearer")
	}
	fmt.Fprintln(w, "\nEvery client got every packet.")
	return nil
}
