package e2e

import (
	"bufio"
	"bytes"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"mbmsgw/internal/protect"
	"mbmsgw/internal/testenv"
	"mbmsgw/internal/wire"
)

const secret, keyRand = "000102030405060708090a0b0c0d0e0f", "101112131415161718191a1b1c1d1e1f"

// The ids of keys with that material, and their master keys and salts.
const csk, spk, mscck, musik = "20000001", "30000001", "50000001", "60000001"

var masters = map[string]string{
	csk: "cc8b19f831d29ca809e4571918e91efa043ac01787e3e6661a0a63b4", spk: "779e6a01487642a12392415040a36f73af9df666db57c1d4186e132a",
	mscck: "a775884cc58449b8fd0023792ce1ea993ed019abacb7e184aa79297c", musik: "0d1e0c259d0ac28c3ecf055e6d7ef2424884821355578c8470d08053",
}

func keyFile(t *testing.T, ids ...string) string {
	var text string
	for _, id := range ids {
		text += id + ":" + secret + ":" + keyRand + "\n"
	}
	file := writeFile(t, "keys", text)
	must(t, os.Chmod(file, 0o600))
	return file
}

func inline(id string) string {
	return fmt.Sprintf(`{"id": %q, "key": %q, "rand": %q}`, id, secret, keyRand)
}

// libsrtp returns a maker of filters, each a session of that library. They refuse replays.
func libsrtp(t *testing.T) func(mode, id string) func([]byte) []byte {
	program := filepath.Join(t.TempDir(), "srtcp")
	if out, err := exec.Command(testenv.Program(t, "gcc"), "-o", program, "testdata/srtcp.c", "-lsrtp2").CombinedOutput(); err != nil {
		testenv.Lacking(t, "needs libsrtp2 and its headers: %s", out)
	}
	return func(mode, id string) func([]byte) []byte {
		cmd := exec.CommandContext(t.Context(), program, mode, masters[id], id)
		in, err := cmd.StdinPipe()
		must(t, err)
		out, err := cmd.StdoutPipe()
		must(t, err)
		inBackground(t, cmd)
		lines := bufio.NewScanner(out)
		return func(packet []byte) []byte {
			t.Helper()
			fmt.Fprintf(in, "%x\n", packet)
			lines.Scan()
			result, err := hex.DecodeString(lines.Text())
			if err != nil || len(result) == 0 {
				t.Fatalf("libsrtp cannot %s %x under %s", mode, packet, id)
			}
			return result
		}
	}
}

// keyedLeg has its SPK from the key file, and its CSK in the request.
func (l *lab) keyedLeg(path, user string) *leg {
	g := l.newLeg(path)
	must(l.t, json.Unmarshal(l.call(http.MethodPut, path, fmt.Sprintf(`{"user": %q, "controlling": {"media": %q, "floor": %q, "key": {"id": %q}},
		"client": {"media": %q, "floor": %q, "key": %s}}`, user, g.media.Addr(), g.floor.Addr(), spk, g.clientMedia.Addr(), g.clientFloor.Addr(), inline(csk)), http.StatusCreated), g))
	return g
}

func (l *lab) keyedConfig(extra string) string {
	return strings.Replace(l.config(extra+"\nkey_file: "+keyFile(l.t, spk, mscck)), "    ttl:", "    mscck: {id: "+mscck+"}\n    ttl:", 1)
}

func next(p *testenv.Peer) []byte {
	datagram, _ := p.Next()
	return datagram
}

func TestProtectedCallWithLibsrtp(t *testing.T) {
	onBothPaths(t, func(t *testing.T, fastpath string) {
		l, filter, state := newLab(t, ipv4), libsrtp(t), t.TempDir()
		l.daemon = serve(t, l.keyedConfig(fastpath+"\nlog: {level: debug}\nstate_dir: "+state))
		shown := l.call(http.MethodPut, "/v1/sessions/fire", fmt.Sprintf(`{"group": %q, "bearers": [%q], "musik": %s}`, group, tmgi, inline(musik)), http.StatusCreated)
		k := &talk{lab: l}
		for _, name := range []string{"a", "b", "without"} {
			k.legs = append(k.legs, l.keyedLeg("/v1/sessions/fire/legs/"+name, "sip:"+name))
			if name != "without" {
				l.call(http.MethodPut, "/v1/users/sip:"+name+"/musik", `{"id": "`+musik+`"}`, http.StatusNoContent)
			}
		}
		k.expectUnicast(k.legs...)
		for _, g := range k.legs {
			l.report(g, true, http.StatusNoContent)
		}
		k.expectBearer()
		if discarded := l.metric(ofBearer("fastpath_discarded_packets_total")); (discarded > 0) != (fastpath == "fastpath: on") {
			t.Errorf("the fast path has discarded %g copies", discarded)
		}
		captured := make(chan []byte)
		go func() { captured <- l.call(http.MethodGet, "/v1/sessions/fire/capture?seconds=2", "", http.StatusOK) }()

		expect := func(what string, got, want []byte) {
			t.Helper()
			if !bytes.Equal(got, want) {
				t.Errorf("%s is %x, want %x", what, got, want)
			}
		}
		isKind := func(packet []byte, kind wire.Kind) {
			t.Helper()
			if m := new(wire.Message); m.Parse(packet) != nil || m.Kind != kind {
				t.Errorf("%x is no %s", packet, kind)
			}
		}
		control, fromGateway, toClient := filter("open", mscck), filter("open", spk), filter("open", csk)
		for range 3 { // each repeat is protected afresh
			isKind(control(next(l.generalPeer)), wire.MapGroupToBearer)
		}

		// The controlling function sends the very same bytes on every leg.
		taken := func(ack bool) []byte {
			return wire.Build(nil, wire.FloorTaken, 9).GrantedParty("sip:chief").Sequence(1).WantAck(ack).Bytes()
		}
		sealed := filter("seal", spk)(taken(true))
		for _, g := range k.legs {
			g.sendFloor(sealed)
		}
		expect("the bearer's copy", filter("open", musik)(next(l.floorPeer)), taken(false))
		expect("the copy without the MuSiK", toClient(next(k.legs[2].clientFloor)), taken(true))
		for _, g := range k.legs[:2] {
			isKind(fromGateway(next(g.floor)), wire.FloorAck)
			g.clientFloor.ExpectNoMore()
		}
		a, fromClient := k.legs[0], filter("seal", csk)
		request, report := wire.Build(nil, wire.FloorRequest, 7).Bytes(), []byte{0x80, 201, 0, 1, 0, 0, 0, 7}
		a.clientFloor.Send(a.Local.Client.Floor, fromClient(request))
		expect("the request", fromGateway(next(a.floor)), request)
		a.clientMedia.Send(a.Local.Client.Media, fromClient(report))
		expect("the receiver report", fromGateway(next(a.media)), report)

		l.call(http.MethodPut, "/v1/sessions/fire/unicast", "", http.StatusNoContent)
		for _, kind := range []wire.Kind{wire.ApplicationPaging, wire.UnmapGroupToBearer} {
			isKind(control(next(l.floorPeer)), kind)
		}

		capture := <-captured
		explained := output(t, command(t, "decode", "--keys", keyFile(t, spk), "--pcap", writeFile(t, "call.pcap", string(capture))))
		if !strings.Contains(explained, "SRTCP under key "+spk) || !strings.Contains(explained, "sip:chief") || !strings.Contains(explained, "probably SRTCP under key "+musik) {
			t.Errorf("decode says:\n%s", explained)
		}
		l.call(http.MethodPut, a.path, `{"user": "sip:a", "client": {"key": {"id": "1", "key": "`+secret+`", "rand": "`+keyRand+`"}}}`, http.StatusBadRequest)
		for _, path := range []string{"/v1/sessions", "/v1/sessions/fire/legs", "/v1/bearers", "/metrics"} {
			shown = append(shown, l.call(http.MethodGet, path, "", http.StatusOK)...)
		}
		raw, _ := hex.DecodeString(secret)
		if all := string(shown) + string(capture) + l.log(); strings.Contains(all, secret) || strings.Contains(all, string(raw)) || strings.Contains(string(capture), "sip:chief") {
			t.Error("a key has been shown, or a message in clear")
		}
		if info, err := os.Stat(filepath.Join(state, "state.db")); err != nil || info.Mode().Perm() != 0o600 {
			t.Errorf("the state file: %v, %v", info, err)
		}
	})
}

// One key serves legs on two workers, and every SSRC is fixed, the gateway's too.
func TestNoSRTCPIndexIsUsedTwice(t *testing.T) {
	t.Parallel()
	if !testenv.Isolated(t) {
		return
	}
	l := newLab(t, ipv4)
	config := l.keyedConfig("workers: 2\nmbms: {ssrc: 5}\ntimers: {t16: 5ms}\nstate_dir: " + t.TempDir())
	l.daemon = serve(t, config)
	var legs []*leg
	join := func(session string) {
		l.call(http.MethodPut, "/v1/sessions/"+session, fmt.Sprintf(`{"group": "sip:%s", "bearers": [%q], "musik": %s}`, session, tmgi, inline(musik)), http.StatusCreated)
		for _, name := range []string{"a", "b"} {
			legs = append(legs, l.keyedLeg("/v1/sessions/"+session+"/legs/"+name, "sip:"+name))
		}
	}
	join("fire")
	join("medic")
	l.call(http.MethodPut, "/v1/users/sip:a/musik", `{"id": "`+musik+`"}`, http.StatusNoContent)
	keys, err := protect.ReadKeys(keyFile(t, spk))
	must(t, err)

	thirdHome := l.join(l.subgroup.Next().Next(), 20004) // The last call goes there if the store takes longer than T16.
	controlling, sequence, used := protect.NewKeyring(keys...), uint16(0), map[protect.Trailer]bool{}
	round := func(what string) {
		t.Helper()
		byKey := map[string]int{}
		testenv.Eventually(t, "messages under every key "+what, func() bool {
			sequence++
			sealed := controlling.Seal(keys[0].ID, wire.Build(nil, wire.FloorTaken, 9).GrantedParty("sip:chief").Sequence(sequence).WantAck(true).Bytes())
			peers := []*testenv.Peer{l.generalPeer, l.floorPeer, thirdHome}
			for _, g := range legs {
				g.sendFloor(sealed)
				l.try(http.MethodPut, g.path+"/listening", `{"tmgi": "`+tmgi+`", "listening": true}`)
				peers = append(peers, g.floor, g.clientFloor)
			}
			for _, p := range peers {
				for _, datagram := range p.Waiting() {
					trailer, ok := protect.TrailerOf(datagram)
					if !ok || used[trailer] {
						t.Fatalf("%s: %+v is in clear, or has been used before", what, trailer)
					}
					used[trailer] = true
					byKey[trailer.Key.String()]++
				}
			}
			return min(byKey[csk], byKey[spk], byKey[mscck], byKey[musik]) >= 30
		})
	}
	round("at first")
	testenv.Eventually(t, "the reload", l.hangUp(strings.Replace(config, "ttl: 7", "ttl: 7\n    bitrate_kbps: 500", 1)))
	round("after a reload")
	for range 3 {
		l.kill()
		l.daemon = serve(t, config)
		round("after a crash")
	}
	// The keys go out of use, and come back after a crash.
	for _, session := range []string{"fire", "medic"} {
		l.call(http.MethodDelete, "/v1/sessions/"+session, "", http.StatusNoContent)
	}
	l.kill()
	l.daemon, legs = serve(t, config), nil
	l.floorPeer.Waiting()
	join("fire")
	round("in a new call")
}

func TestToolsTakeKeys(t *testing.T) {
	t.Parallel()
	if !testenv.Isolated(t) {
		return
	}
	keys := keyFile(t, mscck)
	serve(t, strings.Replace(loopbackConfig, "interface: lo,", "interface: lo, mscck: {id: "+mscck+"},", 1)+"key_file: "+keys)
	var heard bytes.Buffer
	probe := command(t, "probe", "--interface", "lo", "--general-purpose", "239.10.0.1:20000", "--duration", "3s", "--keys", keys)
	probe.Stdout, probe.Stderr = &heard, &heard
	must(t, probe.Start())
	for _, role := range []string{"participating", "controlling"} {
		output(t, command(t, "sim", "--protect", "--keys", keys, "--role", role, "--duration", "1500ms", "--burst", "300ms", "--pause", "100ms"))
	}
	// It follows the groups, but lacks the MuSiKs that the simulator has drawn.
	if err := probe.Wait(); err == nil || !strings.Contains(heard.String(), "sip:sim-") || !strings.Contains(heard.String(), "give the right key 6") {
		t.Errorf("%v:\n%s", err, &heard)
	}
	if out, err := command(t, "sim").CombinedOutput(); err == nil || !strings.Contains(string(out), "give it in --keys") {
		t.Errorf("%v:\n%s", err, out)
	}
}
