package e2e

import (
	"bytes"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"mbmsgw/internal/protect"
	"mbmsgw/internal/testenv"
	"mbmsgw/internal/wire"
)

// The gaps that these tests log are in docs/cluster.md.

// A pair is two hosts with a call on them. The first has the higher address, so it wins a tie in VRRP.
type pair struct {
	*site
	first, second *siteHost
	talk          *talk
}

func (s *site) pair(config string) *pair {
	p := &pair{site: s, first: s.addHost("north", 12, config), second: s.addHost("north", 11, config)}
	p.first.keepalived("Entering MASTER")
	standby := p.second.keepalived("succeeded")
	standby.await(s.t, "Entering BACKUP")
	p.first.awaitActive()
	return p
}

func (h *siteHost) awaitActive() {
	h.t.Helper()
	testenv.Eventually(h.t, h.name+" to be active", func() bool {
		time.Sleep(20 * time.Millisecond)
		status, _ := h.try(http.MethodGet, "/readyz", "")
		return status == http.StatusOK
	})
}

// across speaks a packet every 5 ms through a fault, until it is over and half a second of
// speech has followed. It logs the longest silence at a client, which hears both ways.
func (p *pair) across(what string, fault func()) {
	p.t.Helper()
	var talking sync.WaitGroup
	over := make(chan struct{})
	var silence time.Duration
	talking.Go(func() {
		for lastHeard, since := time.Now(), 0; since < 100; {
			p.talk.say()
			time.Sleep(5 * time.Millisecond)
			onBearer := len(p.mediaPeer.Waiting()) > 0
			if len(p.talk.legs[0].clientMedia.Waiting()) > 0 || onBearer {
				silence, lastHeard = max(silence, time.Since(lastHeard)), time.Now()
				select {
				case <-over:
					since++
				default:
				}
			} else if time.Since(lastHeard) > testenv.Patience {
				p.t.Errorf("%s: speech has not come back", what)
				return
			}
		}
	})
	defer func() { p.t.Logf("%s: %s of silence", what, silence.Round(time.Millisecond)) }()
	defer talking.Wait()
	defer close(over)
	time.Sleep(400 * time.Millisecond) // in which the listeners are saved
	fault()
}

func (p *pair) legList(of *siteHost) []byte {
	return of.call(http.MethodGet, "/v1/sessions/fire/legs?limit=1000", "", http.StatusOK)
}

// addLegsUntil creates legs one after another through a fault, and returns those that were acknowledged.
func (p *pair) addLegsUntil(fault func()) (acknowledged []string) {
	var adding sync.WaitGroup
	target, enough := p.first.daemon, make(chan struct{})
	adding.Go(func() {
		for i := range 900 {
			path, side := fmt.Sprint("/v1/sessions/late/legs/", i), fmt.Sprintf(`{"media": "198.18.0.1:%d"}`, 2000+2*i)
			status, _, _ := target.send(http.MethodPut, path, fmt.Sprintf(`{"user": "sip:late%d", "controlling": %s, "client": %[2]s}`, i, side))
			if status == http.StatusCreated {
				acknowledged = append(acknowledged, path)
			}
			if i == 20 {
				close(enough)
			} else if i > 20 && status != http.StatusCreated {
				return
			}
		}
	})
	<-enough
	fault()
	adding.Wait()
	return acknowledged
}

func TestFailoverWhenTheActiveIsKilled(t *testing.T) {
	s := newSite(t)
	if s == nil {
		return
	}
	p := s.pair(s.config("fastpath: on\nfastpath_interfaces: [eth0]"))
	p.putSession()
	p.call(http.MethodPut, "/v1/sessions/late", "{}", http.StatusCreated)
	p.talk = p.listeners(3)
	p.talk.expectBearer()
	before := p.legList(p.first)
	if p.second.metric(`mbmsgw_cluster_active{pair="north"}`) != 0 || !bytes.Equal(p.legList(p.second), before) {
		t.Error("the standby is active, or does not redirect")
	}

	var acknowledged []string
	p.across("kill -9", func() {
		acknowledged = p.addLegsUntil(p.first.kill)
		p.second.awaitActive()
	})
	if after := p.legList(p.second); !bytes.Equal(before, after) || len(acknowledged) < 20 {
		t.Fatalf("%d acknowledged; before: %s after: %s", len(acknowledged), before, after)
	}
	for _, path := range acknowledged {
		p.call(http.MethodGet, path, "", http.StatusOK)
	}
	p.talk.expectBearer()

	// The host comes back as the standby, and then the other is stopped, as for an upgrade.
	p.first.start()
	time.Sleep(2500 * time.Millisecond) // in which keepalived finds it healthy
	p.across("SIGTERM", func() {
		p.second.stop()
		p.first.awaitActive()
	})
	p.talk.expectBearer()
	p.floorPeer.ExpectNoMore() // no Unmap
}

func TestFailoverWhenTheLinkIsCut(t *testing.T) {
	s := newSite(t)
	if s == nil {
		return
	}
	must(t, s.newHost(9).Do(func() error { startBMSC(t, "--listen", "198.18.0.9:3868"); return nil }))
	p := s.pair(s.mb2Config("{address: 198.18.0.9:3868}", ""))
	p.call(http.MethodPut, "/v1/sessions/fire", `{"group": "`+group+`", "bearers": ["city"]}`, http.StatusCreated)
	p.talk = &talk{lab: s.lab, legs: p.addLegs(3, true)}
	p.talk.expectBearer()
	time.Sleep(500 * time.Millisecond) // in which the bearer and the conversation are saved
	bearers := func() []byte { return p.call(http.MethodGet, "/v1/bearers", "", http.StatusOK) }
	before := bearers()
	p.across("no carrier", func() {
		s.ip("link set " + p.first.port + " down")
		p.second.awaitActive()
	})
	p.talk.expectBearer()
	if p.awaitAny(requests("modify", "granted")); !bytes.Equal(bearers(), before) || p.metric(requests("activate", "granted")) > 0 {
		t.Errorf("before: %s after: %s", before, bearers())
	}
}

// The active host keeps its carrier, and so its addresses. It wins them back with stale state.
func TestFailoverAcrossASplit(t *testing.T) {
	s := newSite(t)
	if s == nil {
		return
	}
	p := s.pair(s.config(""))
	p.putSession()
	p.talk = p.listeners(3)
	p.talk.expectBearer()
	p.across("split", func() {
		s.ip("link set " + p.first.port + " nomaster")
		p.second.awaitActive()
	})
	p.talk.expectBearer()
	newer := p.addLeg("/v1/sessions/fire/legs/newer", false)
	p.across("healed", func() {
		s.ip("link set " + p.first.port + " master core0")
		p.second.awaitStandby()
		testenv.Eventually(t, "the former active to take up the newer state", func() bool {
			status, _, _ := p.first.send(http.MethodGet, newer.path, "")
			return status == http.StatusOK
		})
	})
	p.addLeg("/v1/sessions/fire/legs/newest", false)
}

func (h *siteHost) awaitStandby() {
	testenv.Eventually(h.t, h.name+" to stand by", func() bool { return strings.Contains(h.log(), "stands by") })
}

func TestFailoverWithoutQuorum(t *testing.T) {
	s := newSite(t)
	if s == nil {
		return
	}
	p := s.pair(s.keyedConfig("mbms: {ssrc: 5}"))
	p.call(http.MethodPut, "/v1/sessions/fire", fmt.Sprintf(`{"group": %q, "bearers": [%q]}`, group, tmgi), http.StatusCreated)
	g := p.keyedLeg("/v1/sessions/fire/legs/a", "sip:a")
	p.talk = &talk{lab: s.lab, legs: []*leg{g}}
	p.talk.expectUnicast(g)
	p.report(g, true, http.StatusNoContent)
	p.talk.expectBearer()

	keys, err := protect.ReadKeys(keyFile(t, spk))
	must(t, err)
	controlling, sequence, used := protect.NewKeyring(keys...), uint16(0), map[protect.Trailer]bool{}
	floorControl := func() {
		t.Helper()
		for range 20 {
			sequence++
			g.sendFloor(controlling.Seal(keys[0].ID, wire.Build(nil, wire.FloorIdle, 9).Sequence(sequence).Bytes()))
			for _, datagram := range append(p.generalPeer.Waiting(), next(g.clientFloor)) {
				trailer, _ := protect.TrailerOf(datagram)
				if used[trailer] {
					t.Fatalf("%+v has been used before", trailer)
				}
				used[trailer] = true
			}
		}
	}
	floorControl()
	time.Sleep(1500 * time.Millisecond) // in which the standby draws its epoch
	p.across("no quorum", func() {
		s.etcd.Kill(0)
		s.etcd.Kill(1)
		if refusal := p.call(http.MethodPut, "/v1/sessions/new", "{}", http.StatusInsufficientStorage); !bytes.Contains(refusal, []byte("etcd")) {
			t.Errorf("the refusal is %s", refusal)
		}
	})
	floorControl()
	p.across("kill -9 without quorum", func() {
		p.first.kill()
		p.second.awaitActive()
	})
	floorControl()

	s.etcd.Start(0)
	testenv.Eventually(t, "changes to be taken again", func() bool {
		status, _ := p.try(http.MethodPut, "/v1/sessions/new", "{}")
		return status == http.StatusCreated
	})
	floorControl()
}
