package ng

import (
	"fmt"
	"log/slog"
	"net/netip"
	"reflect"
	"strings"
	"sync"
	"testing"

	"mbmsgw/gateway"
	"mbmsgw/internal/protect"
	"mbmsgw/internal/signalling/sdp"
	"mbmsgw/internal/testenv"
	"mbmsgw/internal/wire"
	"mbmsgw/unicast"
)

var (
	loopback = netip.MustParseAddr("127.0.0.1")
	at       = netip.MustParseAddrPort
)

const fire = "mcptt-group=sip:fire@example.org mcptt-user=sip:alice@example.org "

type rig struct {
	*Server
	t      *testing.T
	proxy  *testenv.Peer
	cookie int
}

func newRig(t *testing.T, changes ...func(*gateway.Config)) *rig {
	return newRigWith(t, func(*Config) {}, changes...)
}

// overIPv4 tells the server the IP version of both sides.
func overIPv4(cfg *Config) { cfg.Addresses = [2]netip.Addr{loopback, loopback} }

// newRigWith changes the server's configuration too, before the server runs.
func newRigWith(t *testing.T, changeServer func(*Config), changes ...func(*gateway.Config)) *rig {
	cfg := gateway.Config{Controlling: unicast.Config{Address: netip.MustParseAddr("127.0.0.2")}, Client: unicast.Config{Address: netip.MustParseAddr("127.0.0.3")},
		Ports: unicast.PortRange{First: 21000, Last: 21999}, Workers: 1}
	for _, change := range changes {
		change(&cfg)
	}
	g, err := gateway.Open(cfg)
	if err != nil {
		t.Fatal(err)
	}
	serverCfg := Config{
		Listen: netip.AddrPortFrom(loopback, 0), Allow: []netip.Prefix{netip.PrefixFrom(loopback, 32)},
		Codec: &sdp.Codec{PayloadType: 96, Encoding: "AMR-WB/16000/1", Parameters: "octet-align=1"},
	}
	changeServer(&serverCfg)
	s, err := Listen(serverCfg, g, nil, slog.New(slog.DiscardHandler))
	if err != nil {
		t.Fatal(err)
	}
	var serving sync.WaitGroup
	serving.Go(func() { s.Serve(t.Context()) })
	t.Cleanup(func() { serving.Wait(); g.Close() })
	return &rig{Server: s, t: t, proxy: testenv.Listen(t, loopback)}
}

func (r *rig) exchange(cookie string, body []byte) dictionary {
	r.t.Helper()
	r.proxy.Send(r.Addr(), append([]byte(cookie+" "), body...))
	datagram, _ := r.proxy.Next()
	coded, isOurs := strings.CutPrefix(string(datagram), cookie+" ")
	reply, err := decode([]byte(coded))
	if err != nil || !isOurs {
		r.t.Fatalf("%q: %v", datagram, err)
	}
	return reply
}

// ask sends a script's words whole. tags is the Call-ID, from-tag and to-tag.
func (r *rig) ask(command, tags, script, description string) dictionary {
	r.t.Helper()
	request := dictionary{"command": text(command), "rtpp-flags": text(script), "sdp": text(description)}
	for i, name := range strings.Fields(tags) {
		request[[]string{"call-id", "from-tag", "to-tag"}[i]] = text(name)
	}
	r.cookie++
	return r.exchange(fmt.Sprint(r.cookie), request.appendTo(nil))
}

// ok returns the rewritten description.
func (r *rig) ok(command, tags, script, description string) string {
	r.t.Helper()
	reply := r.ask(command, tags, script, description)
	if reply.text("result") != "ok" {
		r.t.Fatalf("%s: %v", command, reply)
	}
	return reply.text("sdp")
}

func (r *rig) leg(callID string) gateway.Leg {
	r.t.Helper()
	legs, err := r.gateway.LegsOfCall(callID)
	if err != nil || len(legs) != 1 {
		r.t.Fatalf("%d legs: %v", len(legs), err)
	}
	return legs[0]
}

func describe(endpoint netip.AddrPort, audioLines string) string {
	return fmt.Sprintf("v=0\r\no=- 7 1 %[1]s\r\ns=-\r\nc=%[1]s\r\nt=0 0\r\nm=audio %d RTP/AVP 96\r\na=rtpmap:96 AMR-WB/16000/1\r\na=fmtp:96 octet-align=1\r\n%s"+
		"m=application %d udp MCPTT\r\na=fmtp:MCPTT mc_queueing;x=y\r\n", sdp.Connection(endpoint.Addr()), endpoint.Port(), audioLines, endpoint.Port()+2)
}

func apartAt(media string) unicast.Endpoints {
	e := at(media)
	return unicast.Endpoints{Media: e, RTCP: netip.AddrPortFrom(e.Addr(), e.Port()+1), Floor: netip.AddrPortFrom(e.Addr(), e.Port()+2)}
}

func expect[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s:\n got %+v\nwant %+v", what, got, want)
	}
}

func TestBothFormsOfOptions(t *testing.T) {
	sorted := dictionary{
		"replace": list{text("origin")}, "mcptt-group": text("sip:g;x=y"), "direction": list{text("controlling"), text("client")},
		"flags": list{text("mcptt-latch")}, "rtcp-mux": list{text("demux")}, "transport-protocol": text("RTP/AVP"),
	}
	for _, script := range []string{
		"replace-origin mcptt-group=sip:g;x=y direction=controlling direction=client mcptt-latch rtcp-mux-demux RTP/AVP",
		"replace=[origin]  MCPTT_group=sip:g;x=y direction=[controlling client] flags=[mcptt-latch] rtcp-mux=[demux] transport-protocol=RTP/AVP",
	} {
		expect(t, script, optionsOf(dictionary{"rtpp-flags": text(script)}), optionsOf(sorted))
	}
}

func TestADialog(t *testing.T) {
	for name, test := range map[string]struct {
		script, offerer, answerer, answerTags string
	}{
		"the client offers":               {"", "127.0.1.1:4000", "127.0.2.1:5000", "c a b"},
		"the controlling function offers": {"direction=controlling direction=client", "127.0.2.1:5000", "127.0.1.1:4000", "c a b"},
		"swapped tags":                    {"", "127.0.1.1:4000", "127.0.2.1:5000", "c b a"},
		"IPv6":                            {"direction=controlling direction=client", "127.0.2.1:5000", "[::1]:4000", "c a b"},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, func(c *gateway.Config) {
				if name == "IPv6" {
					c.Client.Address = netip.IPv6Loopback()
				}
			})
			offer := r.ok("offer", "c a", fire+"replace-origin "+test.script, describe(at(test.offerer), "a=unknown:kept\r\na=candidate:1 1 UDP\r\n"))
			answer := r.ok("answer", test.answerTags, "replace-origin mcptt-session=sip:42;gr", describe(at(test.answerer), ""))
			l := r.leg("c")
			offerer, answerer, toOfferer, toAnswerer := l.Client, l.Controlling, l.LocalClient, l.LocalControlling
			if test.script != "" {
				offerer, answerer, toOfferer, toAnswerer = answerer, offerer, toAnswerer, toOfferer
			}
			expect(t, "the offer", offer, describe(toAnswerer.Media, "a=unknown:kept\r\n"))
			expect(t, "the answer", answer, describe(toOfferer.Media, ""))
			expect(t, "the peers", []unicast.Endpoints{offerer, answerer}, []unicast.Endpoints{apartAt(test.offerer), apartAt(test.answerer)})
			expect(t, "the names", []any{l.Session, l.User, l.SessionIdentity, l.UnicastOnly}, []any{"sip:fire@example.org", "sip:alice@example.org", "sip:42;gr", false})
			tags := r.ask("query", "c b", "", "")["tags"].(dictionary)
			expect(t, "the query", tags["a"].(dictionary).text("in-dialogue-with"), "b")

			r.ok("delete", "c b a", "", "")
			if _, err := r.gateway.Session(l.Session); err == nil {
				t.Error("the session has outlived its last leg")
			}
		})
	}
}

func TestReinviteAndHold(t *testing.T) {
	r := newRig(t)
	client := describe(at("127.0.1.1:4000"), "")
	r.ok("offer", "c a", fire, client)
	r.ok("answer", "c a b", "", describe(at("127.0.2.1:5000"), ""))
	before := r.leg("c")

	r.ok("offer", "c b a", "", describe(at("127.0.2.9:6000"), ""))
	expect(t, "until it is answered", r.leg("c").Controlling, before.Controlling)
	r.ok("answer", "c b a", "", client)
	expect(t, "the callee", r.leg("c").Controlling, apartAt("127.0.2.9:6000"))

	if held := r.ok("offer", "c a b", "", describe(at("0.0.0.0:4000"), "a=sendonly\r\n")); !strings.Contains(held, "c=IN IP4 0.0.0.0\r\n") || !strings.Contains(held, "a=sendonly") {
		t.Errorf("the hold is lost:\n%s", held)
	}
	r.ok("answer", "c a b", "", describe(at("127.0.2.9:6000"), "a=recvonly\r\n"))
	after := r.leg("c")
	expect(t, "the ends", []unicast.Endpoints{after.Client, after.LocalClient, after.LocalControlling}, []unicast.Endpoints{before.Client, before.LocalClient, before.LocalControlling})

	expect(t, "another branch's end", r.ask("delete", "c a other", "", "").text("warning"), errUnknownCall.Error())
	r.leg("c")
}

func TestAnswersToEarlierOffers(t *testing.T) {
	r := newRig(t)
	client, controlling := describe(at("127.0.1.1:4000"), ""), describe(at("127.0.2.1:5000"), "")
	ends := func() []unicast.Endpoints { return []unicast.Endpoints{r.leg("c").Client, r.leg("c").Controlling} }
	r.ok("offer", "c a", fire, client)
	r.ok("answer", "c a b", "", controlling) // in a 183
	r.ok("offer", "c b a", "", controlling)  // in an UPDATE
	r.ok("answer", "c b a", "", client)
	r.ok("answer", "c a b", "", controlling) // in the 200
	expect(t, "after the 200", ends(), []unicast.Endpoints{apartAt("127.0.1.1:4000"), apartAt("127.0.2.1:5000")})

	r.ok("offer", "c a b", "", strings.Replace(describe(at("127.0.1.2:4000"), ""), "AVP 96", "AVP 97", 1))
	r.ok("offer", "c b a", "", describe(at("127.0.2.2:5000"), "")) // which gets 491
	r.ok("answer", "c a b", "", controlling)
	expect(t, "after offers that crossed", ends(), []unicast.Endpoints{apartAt("127.0.1.2:4000"), apartAt("127.0.2.1:5000")})
	expect(t, "on unicast for the offer's payload type", r.leg("c").UnicastOnly, true)
	expect(t, "another user's offer", r.ask("offer", "c a", "mcptt-user=sip:bob", client).text("result"), "error")
}

func TestRTCP(t *testing.T) {
	const mux = "a=rtcp-mux\r\n"
	for _, test := range []struct {
		script, offered, answered string
		client, controlling       string
		muxOnwards, muxBack       bool
	}{
		{"", mux, mux, "127.0.1.1:4000", "127.0.2.1:5000", true, true},
		{"", mux + "a=rtcp:4009\r\n", "a=rtcp:5009 IN IP4 127.0.2.2\r\n", "127.0.1.1:4009", "127.0.2.2:5009", true, false},
		{"rtcp-mux-demux", mux, "", "127.0.1.1:4000", "127.0.2.1:5001", false, true},
		{"rtcp-mux-offer", "", mux, "127.0.1.1:4001", "127.0.2.1:5000", true, false},
	} {
		r := newRig(t)
		offer := r.ok("offer", "c a", test.script, describe(at("127.0.1.1:4000"), test.offered))
		answer := r.ok("answer", "c a b", "", describe(at("127.0.2.1:5000"), test.answered))
		l := r.leg("c")
		expect(t, test.script+test.offered, []any{l.Client.RTCP, l.Controlling.RTCP, strings.Contains(offer, mux), strings.Contains(answer, mux)},
			[]any{at(test.client), at(test.controlling), test.muxOnwards, test.muxBack})
		if want := fmt.Sprintf("a=rtcp:%d\r\n", l.LocalClient.RTCP.Port()); strings.Contains(test.answered, "rtcp:") && !strings.Contains(answer, want) {
			t.Errorf("%q is not in:\n%s", want, answer)
		}
	}
}

func TestAPlainCallIsRelayed(t *testing.T) {
	r := newRig(t)
	caller, callee := testenv.Listen(t, netip.MustParseAddr("127.0.1.1")), testenv.Listen(t, netip.MustParseAddr("127.0.2.1"))
	plain := func(p *testenv.Peer) string {
		return fmt.Sprintf("\ufeffv=0\nm=audio %d RTP/AVP 0\nc=IN IP4 %s\nm=video 9000 RTP/AVP 97\n\n", p.Addr().Port(), p.Addr().Addr())
	}
	reply := r.ask("offer", "é a", "", plain(caller))
	if !strings.Contains(reply.text("sdp"), "m=video 0 ") || !strings.Contains(reply.text("warning"), "refused") {
		t.Errorf("%v", reply)
	}
	r.ok("answer", "é a b", "", plain(callee))
	l, packet := r.leg("é"), append([]byte{0x80, 0}, make([]byte, 20)...)
	caller.Send(l.LocalClient.Media, packet)
	callee.Expect(packet)
	expect(t, "its group, and whether its codec is not the bearers'", []any{l.Group, l.UnicastOnly}, []any{"", true})
	expect(t, "the list", r.ask("list", "", "", "").words("calls"), []string{"é"})
}

func TestRefusalsSayWhyAndLeaveNothing(t *testing.T) {
	r, good := newRig(t, func(c *gateway.Config) { c.Limits.Legs = 1 }), describe(at("127.0.1.1:4000"), "")
	for _, test := range [][5]string{
		{"offer", "c a", "codec-transcode=PCMA", good, "transcoding"},
		{"offer", "c a", "ICE=force", good, "ICE is not supported"},
		{"offer", "c a", "DTLS=passive", good, "DTLS is not supported"},
		{"offer", "c a", "", strings.Replace(good, "RTP/AVP", "UDP/TLS/RTP/SAVPF", 1), "DTLS is not supported"},
		{"offer", "c a", "SRTP", good, `converting "RTP/AVP" to "RTP/SAVP"`},
		{"offer", "c a", "direction=pub direction=priv", good, "direction=client direction=controlling"},
		{"offer", "c a", fire, strings.ReplaceAll(good, "127.0.1.1", "host.example.org"), "is not one IP address"},
		{"offer", "c a", fire, describe(at("[::1]:4000"), ""), "use the same IP version"},
		{"offer", "c a", fire + "mcptt-user=sip:a\r\nVia:", good, `"sip:a\r\nVia:" has a space or an unprintable character`},
		{"offer", "c", "", good, "from-tag is missing"},
		{"offer", "c a", "", "", "sdp is missing"},
		{"answer", "c a b", "", good, "unknown call-id"},
		{"query", "c", "", "", "unknown call-id"},
		{"delete", "c a", "fatal", "", "unknown call-id"},
		{"play media", "c a", "", "", "is not supported"},
	} {
		if reply := r.ask(test[0], test[1], test[2], test[3]); reply.text("result") != "error" || !strings.Contains(reply.text("error-reason"), test[4]) {
			t.Errorf("%q: %v", test, reply)
		}
	}
	r.ok("offer", "c a", "ICE=remove DTLS=off RTP/AVP unheard-of", good)
	expect(t, "when full", r.ask("offer", "d a", fire+"supports=[load_limit]", good).text("result"), "load limit")
	if sessions, _, _ := r.gateway.Sessions(gateway.Page{}); len(sessions) != 1 {
		t.Errorf("the sessions are %+v", sessions)
	}
}

func TestARetransmissionIsNotActedOn(t *testing.T) {
	r := newRig(t)
	offer := dictionary{"command": text("offer"), "call-id": text("c"), "from-tag": text("a"), "sdp": text(describe(at("127.0.1.1:4000"), ""))}.appendTo(nil)
	first := r.exchange("0_11019_1", offer)
	r.ok("delete", "c a", "", "")
	expect(t, "the reply", r.exchange("0_11019_1", offer), first)
	expect(t, "the calls", r.gateway.Calls(9), nil)
}

func TestOnlyTheAllowedAreServed(t *testing.T) {
	r, stranger := newRig(t), testenv.Listen(t, netip.MustParseAddr("127.0.0.9"))
	stranger.Send(r.Addr(), []byte("1 d7:command4:pinge"))
	expect(t, "ping", r.exchange("1", []byte("d7:command4:pinge")).text("result"), "pong")
	stranger.ExpectNoMore()
	for body, want := range map[string]string{`{"command":"ping"}`: "not a bencoded", "d7:command99:pinge": "runs past the end", "d1:a" + strings.Repeat("l", 9000): "nested deeper"} {
		if reason := r.exchange(want[:3], []byte(body)).text("error-reason"); !strings.Contains(reason, want) {
			t.Errorf("%.30s: %s", body, reason)
		}
	}
}

func FuzzRequest(f *testing.F) {
	sample := dictionary{"command": text("offer"), "n": number(-3), "flags": list{text("a=b"), dictionary{}}, "rtpp-flags": text("flags=[a b=[c]] replace-origin"),
		"sdp": text(describe(at("127.0.1.1:4000"), "a=rtcp:9 IN IP4 127.0.0.1\r\n"))}
	for _, mutant := range testenv.Mutants(2000, sample.appendTo(nil)) {
		f.Add(mutant)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		request, err := decode(data)
		if err != nil {
			return
		}
		again, err := decode(request.appendTo(nil))
		if err != nil || !reflect.DeepEqual(again, request) {
			t.Fatalf("%q came back as %v: %v", data, again, err)
		}
		o, ours := optionsOf(request), apartAt("192.0.2.1:21000")
		s, err := readStreams(request.text("sdp"), o)
		if err != nil {
			return
		}
		if _, err := s.endpoints(unicast.Endpoints{}); err != nil || s.audio == nil {
			return
		}
		s.rewrite(ours, false, o)
		back, err := readStreams(s.String(), o)
		if err != nil {
			return // it may have grown beyond the limit
		}
		if e, err := back.endpoints(ours); err != nil || e.Media != ours.Media || e.RTCP != ours.RTCP {
			t.Fatalf("%q leads to %+v: %v", s, e, err)
		}
	})
}

func TestKeys(t *testing.T) {
	spk := protect.NewKey(wire.SPK)
	r := newRig(t, func(c *gateway.Config) { c.Keys = map[wire.KeyID]wire.Key{spk.ID: spk} })
	const material = ":000102030405060708090a0b0c0d0e0f:101112131415161718191a1b1c1d1e1f"
	client, controlling := describe(at("127.0.1.1:4000"), ""), describe(at("127.0.2.1:5000"), "")
	r.ok("offer", "c a", fire+"mcptt-client-key=20000001"+material+" mcptt-musik=60000001"+material+":6", client)
	for script, want := range map[string]string{"": "never leaves in clear", "mcptt-controlling-key=30000009": "not in key_file", "mcptt-controlling-key=3" + material: "8 hex digits"} {
		if reason := r.ask("answer", "c a b", script, controlling).text("error-reason"); !strings.Contains(reason, want) || strings.Contains(reason, "0405") {
			t.Errorf("%s: %s", script, reason)
		}
	}
	r.ok("answer", "c a b", "mcptt-controlling-key="+spk.ID.String(), controlling)
	s, _ := r.gateway.Session("sip:fire@example.org")
	expect(t, "the keys", fmt.Sprint(r.leg("c").Keys, s.MuSiK), fmt.Sprintf("[{%s 00000000} {20000001 00000000}] 60000001", spk.ID))
}
