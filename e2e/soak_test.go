package e2e

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"net/http"
	"os"
	"testing"
	"time"

	"mbmsgw/internal/testenv"
)

var soakFor = flag.Duration("soak", 6*time.Second, "the length of TestSoak, up to 30m")

// A soak is a dozen calls that come and go. Half of their legs have ports of their own.
type soak struct {
	*lab
	extra string
	rnd   *rand.Rand
	radio tap
	calls [12]struct {
		talk
		up bool
	}
	// Since the last audit.
	sent, unicast, broadcast, sentOverFaults int
	audited                                  ledger
	total                                    struct {
		ledger
		churns, flaps, kills, vanished int
	}
}

// A ledger is the gateway's own counts of RTP.
type ledger struct{ in, extra, unicast, broadcast, dropped int }

func (s *soak) ledger() (l ledger) {
	m := s.metrics()
	l.in = int(m[`mbmsgw_unicast_received_packets_total{channel="media",peer="controlling"}`])
	l.extra = int(m[ofBearer("bearer_extra_packets_total")])
	l.unicast = int(m[`mbmsgw_unicast_relayed_packets_total{channel="media",peer="client"}`])
	l.broadcast = int(m[fmt.Sprintf(`mbmsgw_bearer_sent_packets_total{kind="media",tmgi=%q}`, tmgi)])
	for _, reason := range []string{"duplicate", "stranger", "malformed", "rate_limit", "no_peer", "send_congested", "send_unreachable", "send_refused"} {
		l.dropped += int(m[drops(reason)])
	}
	return l
}

// round sends a packet in every call, and takes what comes out.
func (s *soak) round() {
	for i := range s.calls {
		if c := &s.calls[i]; c.up {
			c.say()
			s.sent += len(c.legs)
		}
	}
	time.Sleep(5 * time.Millisecond)
	s.collect()
}

func (s *soak) collect() {
	for i := range s.calls {
		for _, g := range s.calls[i].legs {
			s.unicast += len(g.clientMedia.Waiting())
		}
	}
	s.broadcast += s.radio.toPort(20002)
}

func (s *soak) churn() {
	i := s.rnd.IntN(len(s.calls))
	c, path := &s.calls[i], fmt.Sprint("/v1/sessions/s", i)
	s.total.churns++
	switch g := c.legs[s.rnd.IntN(len(c.legs))]; {
	case !c.up:
		s.call(http.MethodPut, path, fmt.Sprintf(`{"group": "sip:s%d", "bearers": [%q]}`, i, tmgi), http.StatusCreated)
		for _, g := range c.legs {
			s.putLeg(g, true)
		}
		c.up = true
	case s.rnd.IntN(3) == 0:
		s.call(http.MethodDelete, path, "", http.StatusNoContent)
		c.up = false
	default:
		s.try(http.MethodPut, g.path+"/listening", fmt.Sprintf(`{"tmgi": %q, "listening": %t}`, tmgi, s.rnd.IntN(2) == 0)) // it may be 409
	}
}

func (s *soak) flap() {
	f := faults[s.rnd.IntN(len(faults))]
	s.audit()
	f.strike(s.lab)
	for s.round(); s.metric(ofBearer("bearer_link_up")) == 1; {
		s.round()
	}
	s.sentOverFaults = s.sent
	for range 20 {
		s.round()
	}
	f.repair(s.lab)
	s.total.flaps++
}

// crash kills the gateway in mid-speech. Its counts go with it, so those few packets
// are left out of the books.
func (s *soak) crash() {
	s.audit()
	s.round()
	s.kill()
	s.round()
	s.daemon = serve(s.t, s.config(s.extra))
	s.round()
	time.Sleep(100 * time.Millisecond)
	s.collect()
	s.sent, s.unicast, s.broadcast, s.audited = 0, 0, 0, s.ledger()
	s.total.kills++
}

// audit requires that every packet sent has come out, or is in a drop counter.
func (s *soak) audit() {
	s.t.Helper()
	var now, d ledger
	testenv.Eventually(s.t, "the gateway to have had every packet", func() bool {
		now = s.ledger()
		d = ledger{now.in - s.audited.in, now.extra - s.audited.extra, now.unicast - s.audited.unicast, now.broadcast - s.audited.broadcast, now.dropped - s.audited.dropped}
		s.collect()
		return d.in >= s.sent && s.unicast >= d.unicast && s.broadcast >= d.broadcast-s.sentOverFaults
	})
	// A link that has just died accepts packets until that is noticed.
	if d.in != s.sent || d.unicast != s.unicast || s.broadcast > d.broadcast || d.in+d.extra != d.unicast+d.broadcast+d.dropped {
		s.t.Fatalf("sent %d, and received %d by unicast and %d on the bearer; the gateway counts %+v", s.sent, s.unicast, s.broadcast, d)
	}
	t := &s.total
	t.ledger, t.vanished = ledger{t.in + d.in, t.extra + d.extra, t.unicast + d.unicast, t.broadcast + d.broadcast, t.dropped + d.dropped}, t.vanished+d.broadcast-s.broadcast
	s.sent, s.unicast, s.broadcast, s.sentOverFaults, s.audited = 0, 0, 0, 0, now
}

// A level is what must not creep up.
type level struct{ descriptors, freePorts, subchannels, offloaded, goroutines, heapKB, residentKB int }

// rest ends every call, and returns the level.
func (s *soak) rest() level {
	s.audit()
	for i := range s.calls {
		if c := &s.calls[i]; c.up {
			s.call(http.MethodDelete, fmt.Sprint("/v1/sessions/s", i), "", http.StatusNoContent)
			c.up = false
		}
	}
	s.awaitMetric(ofBearer("bearer_link_up"), 1)
	m := s.metrics()
	descriptors, goroutines := 1<<30, 1<<30
	for range 20 { // a look at the links takes one of each for a moment
		goroutines = min(goroutines, int(s.metric("go_goroutines")))
		entries, err := os.ReadDir(fmt.Sprintf("/proc/%d/fd", s.cmd.Process.Pid))
		must(s.t, err)
		descriptors = min(descriptors, len(entries))
		time.Sleep(3 * time.Millisecond)
	}
	return level{
		descriptors, int(m[`mbmsgw_free_port_blocks{peer="controlling"}`]), int(m[ofBearer("bearer_conversations")]), int(m["mbmsgw_fastpath_legs"]),
		goroutines, int(m["go_memstats_next_gc_bytes"]) / 2000, int(m["process_resident_memory_bytes"]) / 1000,
	}
}

func (s *soak) run(d time.Duration, kills bool) {
	// Even on a busy host, there are enough steps for one flap and one kill.
	for step, end := 1, time.Now().Add(d); step <= 100 || time.Now().Before(end); step++ {
		s.round()
		switch {
		case kills && step%500 == 100:
			s.crash()
		case step%400 == 50:
			s.flap()
		case step%5 == 0:
			s.churn()
		}
	}
}

// A kill would hide a leak, so they are all in the first third. The levels are
// taken before and after the rest, in one process.
func TestSoak(t *testing.T) {
	testenv.Root(t)
	length := min(*soakFor, 30*time.Minute)
	if !testenv.Isolated(t, "-soak="+length.String(), "-test.timeout="+(length+5*time.Minute).String()) {
		return
	}
	s := &soak{lab: newLab(t, ipv4), rnd: rand.New(rand.NewPCG(1, 0)), extra: "fastpath: on\nworkers: 2\ntimers: {t16: 1h}\nstate_dir: " + t.TempDir()}
	s.radio = newTap(t, s.radioHost)
	s.daemon = serve(t, s.config(s.extra))
	for i := range s.calls {
		c := &s.calls[i]
		c.lab = s.lab
		for j := range 10 {
			g := s.newLeg(fmt.Sprintf("/v1/sessions/s%d/legs/%d", i, j))
			if c.legs = append(c.legs, g); j >= 5 {
				g.media = c.legs[0].media
			}
		}
	}

	s.run(length/3, true)
	s.run(length/6, false) // the process warms up
	before := s.rest()
	s.run(length/2, false)
	after := s.rest()
	t.Logf("%+v", s.total)
	t.Logf("before: %+v", before)
	t.Logf("after:  %+v", after)
	if after.heapKB > 2*before.heapKB || after.residentKB > 2*before.residentKB || s.total.kills == 0 || s.total.flaps == 0 {
		t.Error("memory has grown, or the run was too short to mean anything")
	}
	if after.heapKB, after.residentKB = before.heapKB, before.residentKB; after != before || after.subchannels != 0 {
		t.Error("something has not been given back")
	}
}
