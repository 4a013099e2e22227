package ng

import (
	"fmt"
	"log/slog"
	"net/netip"
	"strings"
	"sync"
	"testing"

	"mbmsgw/gateway"
	"mbmsgw/internal/testenv"
	"mbmsgw/mbms"
)

func TestTheSurvivingDialogKeepsItsMedia(t *testing.T) {
	// Each step is a command, its tags, its options and its SDP's port. Then come the ports of the leg's
	// client and controlling function, or "gone". In a via-branch, "z" stands for RFC 3261's prefix.
	const first = "offer a - 4000 > 4000/0; "
	for name, steps := range map[string]string{
		"two 200s": first + "answer a,b1 sip-code=200 5000 > 4000/5000; answer a,b2 sip-code=200 6000 > 4000/5000; " +
			"delete a,b2 - 0 > 4000/5000; delete a,b1 - 0 > gone",
		"two 200s, of which the second stays": first + "answer a,b1 sip-code=200 5000 > 4000/5000; answer a,b2 sip-code=200 6000 > 4000/5000; " +
			"delete b1,a - 0 > 4000/6000; delete b2 - 0 > gone",
		"two 200s without their codes": first + "answer a,b1 - 5000 > 4000/5000; answer a,b2 - 6000 > 4000/6000; " +
			"delete a,b2 - 0 > 4000/5000; delete a,b1 - 0 > gone",
		"a 200 that crosses its BYE": first + "answer a,b1 sip-code=200 5000 > 4000/5000; answer a,b2 sip-code=200 6000 > 4000/5000; " +
			"delete a,b2 - 0 > 4000/5000; answer a,b2 sip-code=200 6000 > 4000/5000; delete a,b1 - 0 > gone",
		"an UPDATE in an early dialog": "offer a via-branch=z1 4000 > 4000/0; answer a,b1 via-branch=z1,sip-code=183 5000 > 4000/5000; " +
			"answer a,b2 via-branch=z1,sip-code=183 6000 > 4000/6000; offer a,b2 via-branch=z2 4000 > 4000/6000; answer a,b2 via-branch=z2,sip-code=200 6100 > 4000/6100; " +
			"answer a,b1 via-branch=z1,sip-code=200 5000 > 4000/5000; delete a,b1 - 0 > gone",
		"a failed offer with any via-branch": first + "answer a,b - 5000 > 4000/5000; offer a,b via-branch=r 4100 > 4000/5000; " +
			"answer a,b via-branch=r 5100 > 4100/5100; delete a via-branch=r 0 > 4000/5000",
		"a failure with a new tag": first + "answer a,b1 sip-code=183 5000 > 4000/5000; delete a,other - 0 > gone",
		"a repeated 200 without a via-branch": first + "answer a,b - 5000 > 4000/5000; offer a,b - 4100 > 4000/5000; answer a,b - 5100 > 4100/5100; " +
			"answer a,b - 5000 > 4100/5100; offer a,b - 4000 > 4100/5100; answer a,b - 5000 > 4000/5000",
		"a 200 without SDP": first + "answer a,b1 sip-code=183 5000 > 4000/5000; answer a,b2 sip-code=183 6000 > 4000/6000; " +
			"query a,b1 sip-code=200 0 > 4000/5000; delete a,b1 - 0 > gone",
		"a 183, and another's 200": first + "answer a,b1 sip-code=183 5000 > 4000/5000; answer a,b2 sip-code=200 6000 > 4000/6000; delete a,b2 - 0 > gone",
		"a failed branch": "offer a via-branch=z1 4000 > 4000/0; offer a via-branch=z2 4000 > 4000/0; answer a,b2 via-branch=z2 6000 > 4000/6000; " +
			"delete a via-branch=z1 0 > 4000/6000; delete a via-branch=z1 0 > 4000/6000; delete a via-branch=z3 0 > gone",
		"a branch that fails after its 183": "offer a via-branch=0 4000 > 4000/0; offer a via-branch=1 4000 > 4000/0; answer a,b1 via-branch=0 5000 > 4000/5000; " +
			"delete a via-branch=0 0 > 4000/5000; answer a,b2 via-branch=1 6000 > 4000/6000; offer a,b2 via-branch=1 4100 > 4000/6000; " +
			"answer a,b2 via-branch=1 6000 > 4100/6000; delete a via-branch=1 0 > gone",
		"a failed branch that shares its offer": "offer a via-branch=z1 4000 > 4000/0; answer a,b via-branch=z1,sip-code=200 5000 > 4000/5000; " +
			"delete a via-branch=z1 0 > 4000/5000; delete a,b via-branch=z2 0 > gone",
		"every branch fails": "offer a via-branch=z1 4000 > 4000/0; offer a via-branch=z2 4000 > 4000/0; delete a via-branch=z2 0 > 4000/0; delete a via-branch=z1 0 > gone",
		"a re-INVITE that fails after its 183": first + "answer a,b sip-code=200 5000 > 4000/5000; offer a,b via-branch=z2 4100 > 4000/5000; " +
			"answer a,b via-branch=z2,sip-code=183 5100 > 4100/5100; delete a via-branch=z2 0 > 4000/5000; delete a via-branch=z2 0 > 4000/5000; " +
			"delete a,b via-branch=z9,mcptt-failed 0 > 4000/5000; delete b,a via-branch=z3 0 > gone",
		"a 200 that is repeated after a later offer": "offer a via-branch=z1 4000 > 4000/0; answer a,b via-branch=z1 5000 > 4000/5000; " +
			"offer b,a via-branch=z2 5100 > 4000/5000; answer b,a via-branch=z2 4100 > 4100/5100; answer a,b via-branch=z1 5000 > 4100/5100",
		"OpenSIPS's delete": first + "answer a,b1 sip-code=200 5000 > 4000/5000; answer a,b2 sip-code=200 6000 > 4000/5000; " +
			"delete - to-tag=other 0 > 4000/5000; delete - to-tag=b2 0 > 4000/5000; delete - - 0 > gone",
	} {
		t.Run(name, func(t *testing.T) {
			r, words := newRig(t), strings.NewReplacer(",", " ", "=z", "=z9hG4bK")
			for step := range strings.SplitSeq(steps, "; ") {
				f := strings.Fields(step)
				sdp := r.ok(f[0], "c "+words.Replace(strings.Trim(f[1], "-")), fire+words.Replace(strings.Trim(f[2], "-")), describe(at("127.0.1.1:"+f[3]), ""))
				got := "gone"
				if legs, _ := r.gateway.LegsOfCall("c"); len(legs) > 0 {
					got = fmt.Sprint(legs[0].Client.Media.Port(), "/", legs[0].Controlling.Media.Port())
				}
				if got != f[5] || strings.Contains(sdp, "c=IN IP4 127.0.1.1") {
					t.Fatalf("after %q the leg is %s, and the SDP:\n%s", step, got, sdp)
				}
			}
		})
	}
}

func TestAnOptionIsHonouredOrRefusedByName(t *testing.T) {
	r, good := newRigWith(t, overIPv4), describe(at("127.0.1.1:4000"), "a=crypto:1 x\r\na=rtcp:4001\r\n")
	for i, test := range [][2]string{
		{"media-address=192.0.2.9", "c=IN IP4 192.0.2.9"},
		{"full-rtcp-attribute", " IN IP4 127.0.0.2\r\nm=application"},
		{"in-iface=controlling out-iface=client address-family=IP4", "c=IN IP4 127.0.0.3"},
		{"TOS=184", `no effect: ["tos"]`},
		{"media-address=nowhere", "media-address"},
		{"address-family=IP6", "address-family"},
		{"asymmetric", `"asymmetric"`},
		{"media-handover", `"media-handover"`},
		{"strip-extmap", `"strip-extmap"`},
		{"DTMF-security=drop", `"dtmf-security"`},
		{"OSRTP-offer", `"osrtp-offer"`},
		{"SDES-off", `"SDES-off"`},
		{"AVPF", `to "AVPF"`},
		{"mcptt-latch-from=far", "mcptt-latch-from"},
	} {
		reply := r.ask("offer", fmt.Sprint(i, " a"), test[0], good)
		if all := reply.text("sdp") + reply.text("warning") + reply.text("error-reason"); !strings.Contains(all, test[1]) || reply.text("result") == "ok" != (i < 4) {
			t.Errorf("%s: %v", test[0], reply)
		}
	}

	r.ok("offer", "c a", "SIP-source-address received-from=[IP4 127.0.9.9] mcptt-latch-from=127.0.9.0/24 mcptt-dialect=mcop", strings.Replace(good, "x=y", "mc_floor_ssrc=77", 1))
	l := r.leg("c")
	expect(t, "the client", []any{l.Client.Floor, l.Options[gateway.Client], l.Dialect},
		[]any{at("127.0.9.9:4002"), gateway.SideOptions{LatchFrom: netip.MustParsePrefix("127.0.9.0/24"), FloorSSRC: 77}, mbms.MCOPClient})

	offer := func(cookie, more string) dictionary {
		return r.exchange(cookie, fmt.Appendf(nil, "d7:command5:offer7:call-id1:%s8:from-tag1:a3:sdp%d:%s%se", cookie, len(good), good, more))
	}
	expect(t, "a number", offer("x", "11:repacketizei40e").text("result"), "error")
	if reply := offer("y", "9:direction11:controlling9:direction6:client"); !strings.Contains(reply.text("sdp"), "127.0.0.3") {
		t.Errorf("with the key twice: %v", reply)
	}
}

func TestALegWhoseBytesWouldDifferStaysOnUnicast(t *testing.T) {
	for _, announces := range []bool{true, false} {
		r := newRigWith(t, func(cfg *Config) {
			if !announces {
				cfg.Codec = nil
			}
		})
		for i, test := range []struct {
			old, replacement string
			differs          bool
		}{
			{"", "", false},
			{"octet-align=1", "Octet-Align = 1; crc=0; mode-change-capability=2", false},
			{"octet-align=1", "octet-align=1;crc=1", true},
			{"octet-align=1", "octet-align=1; robust-sorting=1", true},
			{"octet-align=1", "octet-align=1;interleaving=4", true},
			{"octet-align=1", "octet-align=1\r\na=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:x", true},
		} {
			for j, command := range []string{"offer", "answer"} {
				sdp := describe(netip.AddrPortFrom(loopback, uint16(4000+10*i+1000*j)), "")
				r.ok(command, fmt.Sprint(i, " a", strings.Repeat(" b", j)), fire, strings.Replace(sdp, test.old, test.replacement, 1))
			}
			expect(t, fmt.Sprint(test, announces), r.leg(fmt.Sprint(i)).UnicastOnly, test.differs)
		}
	}
}

func TestTheAnswerChoosesAmongAlternatives(t *testing.T) {
	r := newRigWith(t, overIPv4)
	const head, dtls = "v=0\r\nc=IN IP4 127.0.1.1\r\n", "m=audio 3000 UDP/TLS/RTP/SAVPF 0\r\n"
	offer := r.ok("offer", "c a", "", head+dtls+"m=audio 3100 RTP/AVP 0\r\nc=IN IP6 ::1\r\nm=audio 4000 RTP/SAVP 0\r\nm=audio 4100 RTP/AVP 0\r\n")
	port := r.leg("c").LocalControlling.Media.Port()
	if want := fmt.Sprintf("m=audio %d RTP/SAVP 0\r\nm=audio %[1]d RTP/AVP 0", port); !strings.Contains(offer, want) || strings.Count(offer, "m=audio 0 ") != 2 {
		t.Errorf("the offer is:\n%s", offer)
	}
	r.ok("answer", "c a b", "", head+strings.Repeat("m=audio 0 RTP/AVP 0\r\n", 3)+"m=audio 5000 RTP/AVP 0\r\n")
	expect(t, "the client", r.leg("c").Client.Media, at("127.0.1.1:4100"))
}

func TestAWildcardRepliesFromTheAddressThatWasAsked(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	for _, wildcard := range []string{"0.0.0.0:0", "[::]:0"} {
		s, err := Listen(Config{Listen: at(wildcard), Allow: []netip.Prefix{netip.PrefixFrom(loopback, 8)}}, nil, nil, slog.New(slog.DiscardHandler))
		if err != nil {
			t.Fatal(err)
		}
		var serving sync.WaitGroup
		serving.Go(func() { s.Serve(t.Context()) })
		t.Cleanup(serving.Wait)
		proxy, asked := testenv.Listen(t, loopback), netip.AddrPortFrom(netip.MustParseAddr("127.0.0.77"), s.Addr().Port())
		for range 2 { // The second is a retransmission.
			proxy.Send(asked, []byte("1 d7:command4:pinge"))
			expect(t, wildcard, proxy.Expect([]byte("1 d6:result4:ponge")), asked)
		}
	}
}
