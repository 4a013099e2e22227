package bench

import (
	"bytes"
	"fmt"
	"io"
)

// plot draws each system's cost as a bar, in a panel for each comparison.
func plot(w io.Writer, all []comparison) error {
	const (
		width, left, longest = 760, 110, 330
		top, row, gap        = 52, 22, 36
	)
	colours := [...]string{rtpengine: "#9aa0a6", kernelNAT: "#5f6368", sockets: "#6aa9e0", fastpath: "#1a63b0", dropAll: "#d5d8dc"}
	highest := 0.0
	for _, c := range all {
		for _, e := range c.entries {
			highest = max(highest, e.near.median(result.cost))
		}
	}

	var body bytes.Buffer
	y := top
	for _, c := range all {
		fmt.Fprintf(&body, "<text x='12' y='%d' font-weight='bold'>%s</text>\n", y+16, c.title())
		y += row + 2
		for _, e := range c.entries {
			cost := e.near.median(result.cost)
			label, length := fmt.Sprintf("%.2f µs", cost), cost/highest*longest
			for _, k := range []kind{kernelNAT, rtpengine} {
				if peer := c.of(k); peer != nil && e.kind.isGateway() {
					if r := e.costAgainst(peer).inverse(); len(r.values) > 0 {
						label += fmt.Sprintf(", %.1f× %s", median(r.values), k)
					}
				}
			}
			fmt.Fprintf(&body, "<text x='%d' y='%d' text-anchor='end'>%s</text>", left-8, y+14, e.kind)
			fmt.Fprintf(&body, "<rect x='%d' y='%d' width='%.1f' height='%d' fill='%s'/>", left, y, length, row-4, colours[e.kind])
			fmt.Fprintf(&body, "<text x='%.1f' y='%d'>%s</text>\n", left+length+6, y+14, label)
			y += row
		}
		y += gap - row
	}
	_, err := fmt.Fprintf(w, "<svg xmlns='http://www.w3.org/2000/svg' width='%d' height='%d' font-family='sans-serif' font-size='13' fill='#202124'>\n"+
		"<rect width='100%%' height='100%%' fill='white'/>\n"+
		"<text x='12' y='24' font-size='15' font-weight='bold'>CPU time for each incoming copy, softirq included (less is better)</text>\n"+
		"<text x='12' y='42'>Ratios are of copies per CPU-second. Kernel NAT stands in for rtpengine's kernel module.</text>\n%s</svg>\n",
		width, y, body.Bytes())
	return err
}
