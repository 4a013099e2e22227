package api

import (
	"fmt"
	"net"
	"slices"
	"strings"
	"testing"

	"mbmsgw/internal/config/schema"
	"mbmsgw/internal/testenv"
)

func TestSessionsAndLegs(t *testing.T) {
	h := newHarness(t, Options{})
	h.do(200, "GET /v1/sessions", "").has(`{"sessions":[]}`)
	h.do(201, "PUT /v1/sessions/fire", sessionBody).has(`"id":"fire"`, `"bearers":["00000100f110"]`, `"call":"group"`, `"conversations":[]`)
	h.do(200, "PUT /v1/sessions/fire", `{"group": "sip:fire@example.org", "role": "participating", "call": "ambient_listening", "dual_floor": "heard_by_all"}`)
	h.do(200, "GET /v1/sessions/fire", "").has(`"call":"ambient_listening","dual_floor":"heard_by_all"`)

	const leg = " /v1/sessions/fire/legs/a%2Fb"
	first := decode[schema.Leg](h.do(201, "PUT"+leg, `{"user": "sip:a@example.org", "controlling": {"media": "[::ffff:127.0.0.1]:5000", "floor": "127.0.0.1:5002"}}`))
	if first.ID != "a/b" || first.Controlling.Media.String() != "127.0.0.1:5000" || first.Client != (schema.Side{}) || !first.Local.Client.Floor.IsValid() {
		t.Errorf("a leg with one side: %+v", first)
	}
	again := h.do(200, "PUT"+leg, `{"user": "sip:a@example.org", "always_listening": true, "receive_only": true, "unicast_only": true,
		"controlling": {"media": "127.0.0.1:5000"}, "client": {"media": "127.0.0.1:6000", "rtcp": "127.0.0.1:6005"}}`)
	again.has(`"client":{"media":"127.0.0.1:6000","rtcp":"127.0.0.1:6005"}`, `"always_listening":true,"receive_only":true,"unicast_only":true,"delivery":"unicast","why_unicast":"kind_of_call"}`)
	if local := decode[schema.Leg](again).Local; local != first.Local {
		t.Errorf("a repeat moved the leg from %v to %v", first.Local, local)
	}
	h.do(200, "GET"+leg, "").has(again.body)

	h.do(204, "DELETE"+leg, "")
	h.do(404, "GET"+leg, "")
	h.do(204, "DELETE /v1/sessions/fire", "")
	h.do(404, "DELETE /v1/sessions/fire", "")
}

func TestListeningAndFallingBack(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	h := newHarness(t, Options{})
	peer, err := net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	must(t, err)
	defer peer.Close()
	const session, leg = " /v1/sessions/fire", " /v1/sessions/fire/legs/a"
	h.do(201, "PUT"+session, `{"group": "sip:fire@example.org"}`)
	local := decode[schema.Leg](h.do(201, "PUT"+leg, fmt.Sprintf(`{"user": "sip:+1@example.org;x=a//b", "controlling": {"media": %q}}`, peer.LocalAddr()))).Local
	h.do(409, "PUT"+leg+"/listening", listening).has("has no conversation")

	h.do(204, "PUT /v1/users/sip:+1@example.org;x=a//b/listening", listening)
	_, err = peer.WriteToUDPAddrPort(append([]byte{0x80, 96}, make([]byte, 38)...), local.Controlling.Media)
	must(t, err)
	testenv.Eventually(t, "a conversation", func() bool { return strings.Contains(h.do(200, "GET"+session, "").body, "active") })
	h.do(204, "PUT"+leg+"/listening", listening)
	h.do(200, "GET"+leg, "").has(`"delivery":"bearer","bearer":"00000100f110"`)
	h.do(200, "GET"+session, "").has(`[{"tmgi":"00000100f110","state":"active","subchannel":{"media":"239.10.1.0:20002","floor":"239.10.1.0:20004"},"listeners":1}]`)
	h.do(200, "GET /v1/bearers", "").has(`"total":256,"free":255},"suspended":false,"conversations":1,"listeners":1}`)

	h.do(204, "PUT"+leg+"/listening", notListening)
	h.do(200, "GET"+leg, "").has(`"delivery":"unicast"`)
	h.do(204, "PUT"+leg+"/listening", listening)
	h.do(204, "PUT /v1/users/sip%3A%2B1%40example.org%3Bx%3Da%2F%2Fb/listening", notListening)
	h.do(200, "GET"+leg, "").has(`"delivery":"unicast"`)

	h.do(204, "PUT"+session+"/unicast", "")
	h.do(200, "GET"+session, "").has(`"held_on_unicast":true`)
	h.do(204, "DELETE"+session+"/unicast", "")
	h.do(200, "GET"+session, "").has(`"held_on_unicast":false`)
	h.do(204, "PUT /v1/bearers/00000100F110/suspension", `{"suspended": true}`)
	h.do(200, "GET /v1/bearers?limit=1", "").has(`"suspended":true`)
}

func TestPaging(t *testing.T) {
	h := newHarness(t, Options{})
	for _, id := range []string{"c", "a", "b"} {
		h.do(201, "PUT /v1/sessions/"+id, "{}")
		h.do(201, "PUT /v1/sessions/c/legs/"+id, `{"user": "sip:u"}`)
	}
	type item struct{ ID, TMGI string }
	type page struct {
		Sessions, Legs, Bearers []item
		Next                    string
	}
	for list, want := range map[string]string{
		"/v1/sessions?limit=2":        "a b | c |",
		"/v1/sessions/c/legs?limit=1": "a | b | c |",
		"/v1/sessions?limit=3":        "a b c |",
		"/v1/bearers?limit=1":         "00000100f110 | 0000ab |",
	} {
		var got []string
		for after, more := "", true; more; more = after != "" {
			p := decode[page](h.do(200, "GET "+list+after, ""))
			for _, item := range slices.Concat(p.Sessions, p.Legs, p.Bearers) {
				got = append(got, item.ID+item.TMGI)
			}
			if got, after = append(got, "|"), ""; p.Next != "" {
				after = "&after=" + p.Next
			}
		}
		if strings.Join(got, " ") != want {
			t.Errorf("%s: got %v, want %s", list, got, want)
		}
	}
}

func TestRefusalsChangeNothing(t *testing.T) {
	h := newHarness(t, Options{})
	const session, leg = "PUT /v1/sessions/a", "PUT /v1/sessions/a/legs/l"
	for _, id := range []string{"a", "b", "c"} {
		h.do(201, "PUT /v1/sessions/"+id, sessionBody)
	}
	h.do(201, leg, `{"user": "sip:u"}`)
	state := func() string {
		return h.do(200, "GET /v1/sessions", "").body + h.do(200, "GET /v1/sessions/a/legs", "").body + h.do(200, "GET /v1/bearers", "").body
	}
	before := state()

	for _, c := range []struct {
		status              int
		request, body, want string
	}{
		{400, session, ``, "there is no JSON"},
		{400, session, `null`, "the JSON is empty: send an object"},
		{400, session, `[]`, "the JSON is a list"},
		{400, session, `{"group": `, "the JSON is wrong"},
		{400, session, `{"group": "sip:fire@example.org"} {}`, "nothing after it"},
		{400, session, "{\"group\": \"sip:\xff\"}", "neither UTF-8"},
		{400, session, `{"a":` + strings.Repeat("[", 20) + strings.Repeat("]", 20) + "}", "nested more than 16 deep"},
		{400, session, `{"Group": "sip:fire@example.org"}`, `Group: is not a known key: did you mean "group"?`},
		{400, session, `{"group": "sip:fire@example.org", "call": "private", "call": "group"}`, "call: is repeated"},
		{400, session, `{"group": 5, "bearers": [100110]}`, "bearers[0]: is a number: give text; group: is a number: give text"},
		{400, session, `{"group": "sip:fire@example.org", "bearers": [null]}`, "bearers[0]: is empty"},
		{400, session, `{"group": "sip:fire@example.org", "bearers": ["ffffff"]}`, `bearers[0]: there is no bearer "ffffff"`},
		{400, session, `{"floor": {"max_talkers": 2}}`, "floor: is not for a participating session"},
		{409, session, `{"group": "sip:police@example.org"}`, "group: session \"a\" belongs to"},
		{413, session, `{"group": "` + strings.Repeat("a", maxBody) + `"}`, "longer than 65536 bytes"},
		{503, "PUT /v1/sessions/d", `{}`, "raise limits.sessions"},
		{400, "PUT /v1/sessions/a%0Ab", `{}`, `id: "a\nb" has a space or an unprintable character`},
		{400, session + "/unicast", `{"unicast": false}`, "unicast: is not a known key"},
		{400, leg, `{}`, "user: is missing"},
		{400, leg, `{"user": "sip:u", "receive_only": "true"}`, "receive_only: is text: give true or false"},
		{400, leg, `{"user": "sip:u", "client": {"media": "host:1"}}`, `client.media: "host:1" is not an IP address and port`},
		{400, leg, `{"user": "sip:u", "client": {"media": "127.0.0.1:21000"}}`, "client.media: 127.0.0.1:21000 is within the gateway's own ports"},
		{400, leg, `{"user": "sip:u", "client": {"key": {"key": "00"}}}`, "client.key.id: is missing"},
		{404, "PUT /v1/sessions/x/legs/l", `{"user": "sip:u"}`, `there is no session "x"`},
		{400, leg + "/listening", `{"tmgi": "00000100f110"}`, "listening: is missing"},
		{400, "PUT /v1/users/sip:u/listening", `{"tmgi": "00000100f110", "listening": null}`, "listening: is missing"},
		{400, "PUT /v1/bearers/xyz/suspension", `{"suspended": true}`, `tmgi: "xyz" is not a TMGI`},
		{404, "PUT /v1/bearers/ffffff/suspension", `{"suspended": true}`, "there is no bearer"},
		{400, "GET /v1/sessions?limit=1001", ``, `limit: "1001" is not a whole number in range`},
		{400, "GET /v1/bearers?offset=1", ``, `"offset" is not a known parameter`},
		{404, "GET /v1/sessions/a/", ``, "there is nothing at"},
		{405, "POST /v1/sessions/a", `{}`, "use GET or PUT or DELETE"},
	} {
		if p := decode[problem](h.do(c.status, c.request, c.body)); p.Status != c.status || !strings.Contains(p.Detail, c.want) {
			t.Errorf("%s %.80s: got %d %s, want %s", c.request, c.body, p.Status, p.Detail, c.want)
		}
	}
	if after := state(); after != before {
		t.Errorf("before: %s\nafter: %s", before, after)
	}

	h.do(400, leg, "{\n\"user\": \"sip:u\",\n\"client\": {\"flor\": 1}}").has(`"errors":[{"key":"client.flor","line":3,`)
	if allow := h.do(405, "POST /v1/bearers", "").header.Get("Allow"); allow != "GET" {
		t.Errorf("Allow is %q", allow)
	}
}

func TestHealth(t *testing.T) {
	h := newHarness(t, Options{})
	h.starting.Store(true)
	h.do(200, "GET /healthz", "")
	h.do(503, "GET /readyz", "")
	h.starting.Store(false)
	h.do(200, "GET /readyz", "")
	must(t, h.gateway.Close())
	for _, path := range []string{"/healthz", "/readyz", "/v1/sessions"} {
		h.do(503, "GET "+path, "").has("the gateway has stopped")
	}
}

func TestCaptureIsBounded(t *testing.T) {
	h := newHarness(t, Options{})
	h.do(404, "GET /v1/sessions/fire/capture", "")
	h.do(201, "PUT /v1/sessions/fire", sessionBody)
	h.do(400, "GET /v1/sessions/fire/capture?seconds=301", "").has("use 1 to 300")
	h.do(400, "GET /v1/sessions/fire/capture?packets=0", "").has("use 1 to 100000")
	h.do(400, "GET /v1/sessions/fire/capture?limit=1", "").has("use seconds or packets")
	if file := h.do(200, "GET /v1/sessions/fire/capture?seconds=1", "").body; len(file) != 24 {
		t.Errorf("a silent session gave %x, and not a pcap header alone", file)
	}
}
