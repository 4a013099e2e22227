package e2e

import (
	"encoding/binary"
	"fmt"
	"net/http"
	"slices"
	"testing"

	"mbmsgw/internal/testenv"
	"mbmsgw/internal/wire"
)

func speech(ssrc uint32, sequence uint16, timestamp uint32) []byte {
	be := binary.BigEndian
	return append(be.AppendUint32(be.AppendUint32(be.AppendUint16([]byte{0x80, 96}, sequence), timestamp), ssrc), "speech"...)
}

// A talk is one stream of speech, copied to some legs.
type talk struct {
	*lab
	legs []*leg
	last uint32
}

// listeners starts a conversation, with legs that have reported listening.
func (l *lab) listeners(n int) *talk {
	l.t.Helper()
	k := &talk{lab: l, legs: l.addLegs(n, false)}
	k.expectUnicast(k.legs...)
	for _, g := range k.legs {
		l.report(g, true, http.StatusNoContent)
	}
	return k
}

func (k *talk) say() []byte {
	k.last++
	packet := speech(1, uint16(k.last), k.last)
	for _, g := range k.legs {
		g.sendMedia(packet)
	}
	return packet
}

func (k *talk) expectUnicast(legs ...*leg) {
	k.t.Helper()
	packet := k.say()
	for _, g := range legs {
		g.clientMedia.Expect(packet)
	}
}

// talkUntil goes on talking until a packet arrives at a peer.
func (k *talk) talkUntil(what string, peer *testenv.Peer) {
	k.t.Helper()
	peer.Waiting()
	first := speech(1, uint16(k.last+1), k.last+1)
	testenv.Eventually(k.t, what, func() bool {
		k.say()
		return slices.ContainsFunc(peer.Waiting(), func(got []byte) bool { return string(got[4:8]) >= string(first[4:8]) })
	})
}

// expectBearer requires that the next packets go on the bearer, and only there.
func (k *talk) expectBearer() {
	k.t.Helper()
	k.talkUntil("speech on the bearer", k.mediaPeer)
	for packet := k.say(); ; {
		if got, _ := k.mediaPeer.Next(); slices.Equal(got, packet) {
			break
		}
	}
	for _, g := range k.legs {
		g.clientMedia.Waiting()
	}
	for range 5 {
		k.mediaPeer.Expect(k.say())
	}
	k.metric("mbmsgw_legs") // and the worker has read the last copy
	for _, g := range k.legs {
		g.clientMedia.ExpectNoMore()
	}
}

func ofBearer(name string) string { return fmt.Sprintf("mbmsgw_%s{tmgi=%q}", name, tmgi) }

func idle(ssrc uint32, sequence uint16) []byte {
	return wire.Build(nil, wire.FloorIdle, ssrc).Sequence(sequence).Bytes()
}

func (d *daemon) kill() {
	must(d.t, d.cmd.Process.Kill())
	if err := <-d.exited; err == nil {
		d.t.Fatal("it had exited by itself")
	}
}

func inBothVersions(t *testing.T, test func(*testing.T, plan, string)) {
	for name, p := range map[string]plan{"IPv4": ipv4, "IPv6": ipv6} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			onBothPaths(t, func(t *testing.T, fastpath string) { test(t, p, fastpath) })
		})
	}
}
