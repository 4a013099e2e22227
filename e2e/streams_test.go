package e2e

import (
	"math/rand/v2"
	"net/http"
	"slices"
	"testing"
	"time"

	"mbmsgw/internal/testenv"
)

func TestEachPacketOfAnOddStreamGoesOnce(t *testing.T) {
	run := func(ssrc uint32, first uint16, timestamp uint32, n int) (packets [][]byte) {
		for i := range n {
			packets = append(packets, speech(ssrc, first+uint16(i), timestamp+320*uint32(i)))
		}
		return packets
	}
	shaped := func(sequence uint16, first byte, rest string) []byte {
		return slices.Concat([]byte{first}, speech(6, sequence, 0)[1:12], []byte(rest))
	}
	streams := []struct {
		name    string
		packets [][]byte
	}{
		{"across the wrap", run(1, 65510, 1<<32-8000, 50)},
		{"before a restart", run(2, 1000, 0, 20)},
		{"after it, lower", run(2, 990, 999_999, 20)},
		{"a stray, far ahead", slices.Concat(run(3, 100, 0, 10), run(3, 30_110, 5_000_000, 1), run(3, 110, 3200, 10))},
		{"talkers A, B, A", slices.Concat(run(4, 1, 0, 10), run(5, 1, 0, 10), run(4, 11, 3200, 10))},
		{"extension, CSRCs and padding", [][]byte{shaped(1, 0x90, "\xbe\xde\x00\x01\x10x\x00\x00"), shaped(2, 0x82, "one two "), shaped(3, 0xa0, "\x00\x00\x00\x04")}},
	}
	onBothPaths(t, func(t *testing.T, fastpath string) {
		l := newLab(t, ipv4)
		l.start(fastpath)
		legs, rnd, duplicates := l.listeners(4).legs, rand.New(rand.NewPCG(1, 0)), 0
		for _, stream := range streams {
			name, packets := stream.name, stream.packets
			// Every copy of the stream, in any order: late ones come among later talkers'.
			var want [][]byte
			for _, i := range rnd.Perm(len(packets) * len(legs)) {
				packet := packets[i/len(legs)]
				legs[i%len(legs)].sendMedia(packet)
				if !slices.ContainsFunc(want, func(p []byte) bool { return slices.Equal(p, packet) }) {
					want = append(want, packet)
					l.mediaPeer.Expect(packet)
				}
			}
			duplicates += len(packets) * (len(legs) - 1)
			l.awaitMetric(drops("duplicate"), duplicates)
			if extra := l.mediaPeer.Waiting(); len(extra) > 0 {
				t.Errorf("%s: %d packets too many", name, len(extra))
			}
		}
	})
}

func TestRTCPOnTheMediaPortTouchesNoDuplicateState(t *testing.T) {
	onBothPaths(t, func(t *testing.T, fastpath string) {
		l := newLab(t, ipv4)
		l.start(fastpath)
		k := l.listeners(2)
		k.expectBearer()
		for second := range 256 {
			// As RTCP it is 20 octets long. As RTP it has sequence number 4, like the packet after it.
			odd, next := append(speech(2, 4, uint32(second)), 0, 0), append(speech(2, 4, uint32(second)), 0, 0)
			odd[1] = byte(second)
			for _, packet := range [][]byte{odd, next} {
				for _, g := range k.legs {
					g.sendMedia(packet)
				}
			}
			if second < 192 || second > 223 {
				l.mediaPeer.Expect(odd)
				continue
			}
			l.mediaPeer.Expect(next)
			for _, g := range k.legs {
				g.clientMedia.Expect(odd)
			}
		}
		l.mediaPeer.Expect(k.say())
	})
}

func TestARestartedControllingFunctionsEventsGoOnce(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	l := newLab(t, ipv4)
	l.start("")
	legs, events := l.listeners(5).legs, [][]byte{idle(1, 500), idle(2, 1), idle(2, 2)}
	for _, event := range events {
		for _, g := range legs {
			g.sendFloor(event)
		}
	}
	l.awaitMetric(drops("duplicate"), len(events)*(len(legs)-1))
	l.floorPeer.Expect(events...)
	l.floorPeer.ExpectNoMore()
}

func TestAFloodingClientCostsTheSimulatorNothing(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	d := serve(t, loopbackConfig+"workers: 1")
	flooder := testenv.Listen(t, addr("127.0.0.1"))
	d.call(http.MethodPut, "/v1/sessions/noisy", `{"role": "controlling"}`, http.StatusCreated)
	d.call(http.MethodPut, "/v1/sessions/noisy/legs/a",
		`{"user": "sip:a", "client": {"media": "`+flooder.Addr().String()+`", "floor": "`+flooder.Addr().String()+`"}}`, http.StatusCreated)
	var leg struct{ Local struct{ Client endpoints } }
	d.get("/v1/sessions/noisy/legs/a", &leg)

	sim := command(t, "sim", "--duration", "2s", "--burst", "500ms", "--pause", "100ms")
	finished := make(chan error, 1)
	var out []byte
	go func() {
		var err error
		out, err = sim.CombinedOutput()
		finished <- err
	}()
	release := []byte("\x94\xcc\x00\x02ssrcMCPT") // each is answered twice
	for start := time.Now(); len(finished) == 0 && time.Since(start) < 3*time.Second; {
		flooder.Send(leg.Local.Client.Media, headerOnly)
		flooder.Send(leg.Local.Client.Floor, release)
	}
	if err := <-finished; err != nil {
		t.Errorf("%v:\n%s", err, out)
	}
	if limited := d.metric(drops("rate_limit")); limited == 0 || len(d.log()) > 4000 {
		t.Errorf("%g packets were over the limit, and the log is:\n%s", limited, d.log())
	}
}
