package e2e

import (
	"bytes"
	"fmt"
	"net/http"
	"os"
	"strings"
	"syscall"
	"testing"

	"mbmsgw/internal/testenv"
	"mbmsgw/internal/wire"
)

// hangUp rewrites the file and signals. Its result reports whether that has been dealt with.
func (d *daemon) hangUp(config string) (done func() bool) {
	count := func() int { return strings.Count(d.log(), "reloaded") }
	before := count()
	must(d.t, os.WriteFile(d.configFile, []byte(config), 0o644))
	must(d.t, d.cmd.Process.Signal(syscall.SIGHUP))
	return func() bool { return count() > before }
}

// talkThrough talks until done, and requires that every listener can have had every
// packet: on the bearer or by unicast. It returns how many went on the bearer.
func (k *talk) talkThrough(done func() bool) (onBearer, said int) {
	k.t.Helper()
	var packets [][]byte
	testenv.Eventually(k.t, "the reload", func() bool {
		over := done()
		packets = append(packets, k.say())
		return over
	})
	var air []byte
	own := make([][]byte, len(k.legs))
	testenv.Eventually(k.t, "every packet to reach every listener", func() bool {
		got := k.mediaPeer.Waiting()
		air, onBearer = append(air, bytes.Join(got, nil)...), onBearer+len(got)
		for i, g := range k.legs {
			own[i] = append(own[i], bytes.Join(g.clientMedia.Waiting(), nil)...)
			for _, packet := range packets {
				if !bytes.Contains(air, packet) && !bytes.Contains(own[i], packet) {
					return false
				}
			}
		}
		return true
	})
	return onBearer, len(packets)
}

func (k *talk) rejoin() {
	k.t.Helper()
	k.talkUntil("unicast", k.legs[0].clientMedia)
	testenv.Eventually(k.t, "a conversation", func() bool { k.say(); return k.metric(ofBearer("bearer_conversations")) == 1 })
	for _, g := range k.legs {
		k.report(g, true, http.StatusNoContent)
	}
	k.expectBearer()
}

func TestReload(t *testing.T) {
	onBothPaths(t, func(t *testing.T, fastpath string) {
		l := newLab(t, ipv4)
		radio := newTap(t, l.radioHost)
		l.start(fastpath)
		k := l.listeners(3)
		k.expectBearer()
		undisturbed := func(config string, successful, restart float64) {
			t.Helper()
			if onBearer, said := k.talkThrough(l.hangUp(config)); onBearer != said {
				t.Errorf("%d of %d packets went on the bearer", onBearer, said)
			}
			testenv.Eventually(t, "the metrics of the reload", func() bool {
				return l.metric("mbmsgw_config_last_reload_successful") == successful && l.metric("mbmsgw_config_restart_needed") == restart
			})
		}

		const second = "  - {tmgi: 0000ab, interface: mb0, general_purpose: 239.10.0.2:20000, subchannels: {groups: 239.10.2.0/30, media_port: 20002}, announcement: {interval: 20ms}}\n"
		announcements := l.join(addr("239.10.0.2"), 20000)
		undisturbed(l.config(second+fastpath+"\nlimits: {legs: 3}\nworkers: 3"), 1, 1)
		expectKind(t, announcements, wire.BearerAnnouncement)
		undisturbed(l.config(fastpath+"\ntimers: {t16: 5}"), 0, 1)
		l.call(http.MethodPut, "/v1/sessions/fire/legs/more", `{"user": "sip:more"}`, http.StatusServiceUnavailable)
		if log := l.log(); !strings.Contains(log, "keys=[workers]") || !strings.Contains(log, "timers.t16") {
			t.Errorf("the log is\n%s", log)
		}
		undisturbed(l.config(fastpath), 1, 0)
		if bearers := l.call(http.MethodGet, "/v1/bearers", "", http.StatusOK); bytes.Contains(bearers, []byte("0000ab")) {
			t.Errorf("the bearers are %s", bearers)
		}

		// Another way out keeps the conversation.
		k.talkThrough(l.hangUp(strings.Replace(l.config(fastpath), "ttl: 7", "ttl: 9", 1)))
		k.expectBearer()
		radio.udp()
		k.expectBearer()
		if seen := radio.udp(); len(seen) != 1 || seen[sighting{ipv4.source.Addr(), 9, 34}] == 0 {
			t.Errorf("source, TTL and DSCP are %v", seen)
		}

		// Other subchannels end it, and so does no bearer at all.
		copies := l.metric(drops("duplicate"))
		without := withoutBearers(l.config(""))
		for _, config := range []string{strings.Replace(l.config(fastpath), "/28", "/24", 1), without + fastpath} {
			k.talkThrough(l.hangUp(config))
			expectKind(t, l.floorPeer, wire.ApplicationPaging)
			expectKind(t, l.floorPeer, wire.UnmapGroupToBearer)
			if now := l.metric(drops("duplicate")); now < copies {
				t.Errorf("a counter fell from %g to %g", copies, now)
			}
			if !strings.Contains(config, "bearers:") {
				k.talkThrough(l.hangUp(l.config(fastpath)))
			}
			k.rejoin()
		}
		if got := fmt.Sprint(l.metric("mbmsgw_fastpath_legs")); (got == "3") != (fastpath == "fastpath: on") {
			t.Errorf("%s legs are on the fast path", got)
		}

		// The conversation that is running takes the new T15.
		k.talkThrough(l.hangUp(l.config(fastpath + "\ntimers: {t15: 200ms}")))
		expectKind(t, l.floorPeer, wire.UnmapGroupToBearer)
	})
}
