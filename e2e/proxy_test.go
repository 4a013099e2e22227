package e2e

import (
	"bufio"
	"fmt"
	"net"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"mbmsgw/internal/testenv"
)

const aliceAt, secondDeviceAt = "127.0.0.11", "127.0.0.12"

func withoutOffer(string) string { return forGroup("") }

func (p *proxied) expectGroup() {
	p.t.Helper()
	p.call(http.MethodGet, "/v1/sessions/"+group, "", http.StatusOK)
}

func TestProxyTakesAnIMSClientsFirstRequests(t *testing.T) {
	throughProxy(t, func(p *proxied) {
		for i := range 30 {
			a := p.device(fmt.Sprint("user", i), aliceAt)
			a.register(`Authorization: Digest username="a@ims.example.org", realm="ims.example.org", uri="sip:ims.example.org", nonce="", response=""`)
			a.ring(p.controlling, forGroup).accept().finish()
		}
	})
}

func TestProxyFindsTheGroupInAnyBody(t *testing.T) {
	throughProxy(t, func(p *proxied) {
		const infoType = "Content-Type: application/vnd.3gpp.mcptt-info+xml"
		alice, sample := p.client("alice", aliceAt), readFile(t, "testdata/invite-body-charset.txt")
		bodies := []func(string) string{func(sdp string) string {
			return strings.Replace(sample, sample[strings.Index(sample, "v=0"):strings.Index(sample, "\r\n--b\r\n")], sdp, 1)
		}}
		for _, changes := range [][]string{
			{infoType, infoType + "\r\nContent-ID: <info@example.org>", "application/sdp", "application/sdp\r\nContent-Disposition: session"},
			{infoType, strings.ToUpper(infoType), "Content-Type: application/sdp", "content-type:Application/SDP"},
			{infoType, infoType + "; charset=utf-8", "</", "</m:", "<", "<m:", "xmlns=", "xmlns:m="},
			{infoType, "Content-Type: application/octet-stream\r\n\r\n\x00\x01\r\n--b\r\n" + infoType},
			{"Content-Type: application/sdp", "Content-Type: application/octet-stream\r\n\r\n\x00\x01\r\n--b\r\nContent-Type: application/sdp"},
			{"<mcpttinfo ", "<?xml version=\"1.0\" encoding=\"ISO-8859-1\"?><mcpttinfo ", "</mcptt-Params>", "<!-- \xe9 --></mcptt-Params>"},
			{"<mcptt-Params>", strings.Repeat("<!-- a long document -->\r\n", 600) + "<mcptt-Params>"},
			{infoType, infoType + ";charset=UTF-8", "<mcptt-Params>", "\r\n" + strings.Repeat("<!-- a long document -->\r\n", 600) + "<mcptt-Params>", "</mcpttinfo>", "</mcpttinfo\r\n>"},
			{infoType, infoType + ";charset=UTF-8", "--b--", "--b\r\nContent-Type: application/resource-lists+xml\r\n\r\n<resource-lists/>\r\n--b--"},
		} {
			bodies = append(bodies, func(sdp string) string { return strings.NewReplacer(changes...).Replace(forGroup(sdp)) })
		}
		for i, body := range bodies {
			t.Log("body", i)
			c := alice.ring(p.controlling, body).accept()
			p.expectGroup()
			c.finish()
		}
	})
}

func TestProxyPassesFloorControlThatOvertakesTheAnswer(t *testing.T) {
	throughProxy(t, func(p *proxied) {
		c := p.client("alice", aliceAt).ring(p.controlling, forGroup)
		c.calleeMedia.learn(c.invite)
		c.calleeMedia.floor.Send(c.calleeMedia.told.Floor, idle(7, 1000))
		p.metric("mbmsgw_legs") // and the worker has read it
		c.accept()
		c.callerMedia.floor.Expect(idle(7, 1000))
		c.finish()
	})
}

func TestProxyFollowsAClientBehindNAT(t *testing.T) {
	throughProxy(t, func(p *proxied) {
		alice := p.clientBehindNAT("alice", aliceAt)
		c := alice.ring(p.controlling, forGroup).accept()
		c.converse()
		for _, ip := range []string{aliceAt, secondDeviceAt} { // The NAT gives it other ports, and then another address.
			alice.ip, alice.socket = addr(ip), testenv.Listen(t, addr(ip))
			c.reinvite()
			stranger := testenv.Listen(t, addr("127.0.0.66"))
			stranger.Send(c.callerMedia.told.Media, speech(9, 1, 1))
			stranger.Send(c.callerMedia.told.Floor, idle(9, 1))
			c.converse()
		}
		c.callee.hangUp(c.caller)
	})
}

func TestProxyDetectsNATByTheSDPAlone(t *testing.T) {
	throughProxy(t, func(p *proxied) {
		p.client("alice", aliceAt).ring(p.controlling, func(sdp string) string {
			return forGroup(strings.ReplaceAll(sdp, aliceAt, privateAddress))
		}).accept().finish()
	})
}

func TestProxyLetsAListenerLatchWithSTUN(t *testing.T) {
	throughProxy(t, func(p *proxied) {
		c := p.controlling.ring(p.clientBehindNAT("alice", aliceAt), forGroup).accept()
		listener, indication := c.calleeMedia, []byte("\x00\x11\x00\x00\x21\x12\xa4\x42transaction.")
		listener.media.Send(listener.told.Media, indication)
		listener.floor.Send(listener.told.Floor, indication)
		p.metric("mbmsgw_legs") // and the worker has read them
		c.callerMedia.reaches(listener)
		c.finish()
	})
}

func TestProxyTakesOffersInResponses(t *testing.T) {
	throughProxy(t, func(p *proxied) {
		alice := p.clientBehindNAT("alice", aliceAt)
		for _, ends := range [][2]*agent{{alice, p.controlling}, {p.controlling, alice}} {
			for _, code := range []int{200, 183} {
				c := ends[0].ring(ends[1], withoutOffer)
				c.callee.respond(c.invite, code, c.calleeMedia.sdp, "RSeq: 1")
				var answer sipMessage
				offer := c.caller.response(code, "INVITE")
				if c.caller = c.caller.with(offer); code == 200 {
					answer = c.caller.acknowledge(c.callee, c.callerMedia.sdp)
				} else {
					answer, _ = c.caller.exchange(c.callee, "PRACK", c.callerMedia.sdp, "", "RAck: 1 1 INVITE")
					c.acceptWithoutSDP()
				}
				c.callerMedia.learn(offer)
				c.calleeMedia.learn(answer)
				p.expectGroup()
				c.converse()

				c.calleeMedia = c.callee.newMedia()
				_, offer = c.caller.exchange(c.callee, "INVITE", "", c.calleeMedia.sdp)
				c.callerMedia.learn(offer)
				c.calleeMedia.learn(c.caller.acknowledge(c.callee, c.callerMedia.sdp))
				c.finish()
			}
		}
	})
}

func (c *sipCall) acceptWithoutSDP() {
	c.caller.t.Helper()
	c.callee.respond(c.invite, 200, "")
	c.caller.response(200, "INVITE")
	c.caller.acknowledge(c.callee, "")
}

func TestProxyRewritesA200ThatOutlivesItsTransaction(t *testing.T) {
	throughProxy(t, func(p *proxied) {
		early := p.client("alice", aliceAt).ring(p.controlling, forGroup)
		early.answer(200)
		late := p.client("bob", secondDeviceAt).ring(p.controlling, withoutOffer)
		late.accepted = late.callee.respond(late.invite, 200, late.calleeMedia.sdp)
		late.caller = late.caller.with(late.caller.response(200, "INVITE"))
		time.Sleep(7500 * time.Millisecond)

		for _, c := range []*sipCall{early, late} {
			c.callee.transmit(c.accepted)
			c.callerMedia.learn(c.caller.response(200, "INVITE"))
		}
		early.caller.acknowledge(early.callee, "")
		early.finish()
		late.calleeMedia.learn(late.caller.acknowledge(late.callee, late.callerMedia.sdp))
		late.finish()
	})
}

// forked invites a user who has two devices, of which the second is behind NAT.
func (p *proxied) forked() (first, second *sipCall) {
	p.t.Helper()
	one, other := p.client("alice", aliceAt), p.clientBehindNAT("alice", secondDeviceAt)
	first = p.controlling.ring(one, forGroup)
	return first, first.alsoAt(other)
}

func TestProxyKeepsTheFirstOfTwoDevicesThatAnswer(t *testing.T) {
	throughProxy(t, func(p *proxied) {
		first, second := p.forked()
		first.accept()
		second.accept()
		first.converse()
		second.caller.hangUp(second.callee)
		second.callee.transmit(second.accepted) // This repeat has crossed the BYE.
		p.expectNoStreams(second.caller.response(200, "INVITE"))
		first.finish()
	})
}

func TestProxyGivesTheLegToTheEarlyDialogThatIsConfirmed(t *testing.T) {
	throughProxy(t, func(p *proxied) {
		first, second := p.forked()
		for _, c := range []*sipCall{first, second} {
			c.answer(183, "Require: 100rel", "RSeq: 1")
			c.caller.exchange(c.callee, "PRACK", "", "", "RAck: 1 1 INVITE")
		}
		second.caller.exchange(second.callee, "UPDATE", second.callerMedia.sdp, second.calleeMedia.sdp) // Its 200 confirms nothing.
		second.converse()
		first.acceptWithoutSDP()
		second.callee.respond(second.callee.awaitRequest("CANCEL"), 200, "")
		second.callee.respond(second.invite, 487, "")
		first.converse()
		first.callee.hangUp(first.caller)
	})
}

// Scripts that use rtpengine_manage send a delete for each branch that fails.
func TestProxyMayDeleteAFailedBranch(t *testing.T) {
	t.Parallel()
	fail := func(c *sipCall) {
		c.callee.respond(c.invite, 486, "")
		c.callee.awaitRequest("ACK")
		c.callee.awaitAny(`mbmsgw_ng_requests_total{command="delete",outcome="served"}`)
	}
	t.Run("with an offer for each branch", func(t *testing.T) {
		throughProxy(t, func(p *proxied) {
			first, second := p.forked()
			second.answer(183)
			fail(second)
			first.accept().finish()
		},
			`!rtpengine_offer("replace-origin via-branch=1 $var(options)$var(who)")`, `!t_on_branch("OFFER")`,
			`"via-branch=2" +`, `"via-branch=1" +`,
			"reply_route {", `branch_route[OFFER] { rtpengine_manage("replace-origin via-branch=next $var(options)$var(who)"); }
				reply_route { if ($rs >= 300) rtpengine_manage("via-branch=1");`)
	})
	t.Run("with one offer for all", func(t *testing.T) {
		throughProxy(t, func(p *proxied) {
			first, second := p.forked()
			second.answer(183)
			first.accept()
			fail(second)
			first.finish()
		}, "reply_route {", `reply_route { if ($rs >= 300) rtpengine_manage("via-branch=2");`)
	})
}

func TestProxyUndoesOffersThatFail(t *testing.T) {
	throughProxy(t, func(p *proxied) {
		alice := p.client("alice", aliceAt)
		c := alice.ring(p.controlling, forGroup).accept()
		for _, ends := range [][2]*sipDialog{{c.caller, c.callee}, {c.callee, c.caller}} {
			from, to := ends[0], ends[1]
			from.request("INVITE", from.newMedia().sdp)
			request := to.awaitRequest("INVITE")
			to.respond(request, 183, to.newMedia().sdp)
			from.response(183, "INVITE")
			to.respond(request, 488, "")
			from.response(488, "INVITE")
			c.converse()

			from.request("UPDATE", from.newMedia().sdp)
			to.respond(to.awaitRequest("UPDATE"), 488, "")
			from.response(488, "UPDATE")
			c.converse()

			from.request("INVITE", from.newMedia().unusable())
			from.response(488, "INVITE")
			c.converse()
		}
		c.reinvite()
		c.finish()

		c = alice.ring(p.controlling, forGroup)
		c.answer(183)
		c.callee.respond(c.invite, 486, "")
		c.caller.response(486, "INVITE")
	})
}

func TestProxyKeepsCallsThroughARestart(t *testing.T) {
	throughProxy(t, func(p *proxied) {
		living := p.client("alice", aliceAt).ring(p.controlling, forGroup).accept()
		leaving := p.client("bob", secondDeviceAt).ring(p.controlling, forGroup).accept()
		ringing := p.client("carol", "127.0.0.13").ring(p.controlling, forGroup)
		p.stop()
		living.caller.request("INVITE", living.callerMedia.sdp)
		if refusal := living.caller.response(500, "INVITE"); refusal.header("Retry-After") == "" {
			t.Errorf("it does not say when to try again:\n%s", refusal)
		}
		ringing.callee.respond(ringing.invite, 200, ringing.calleeMedia.sdp) // The proxy waits for this to be repeated.
		leaving.caller.hangUp(leaving.callee)

		p.daemon = serve(t, p.settings)
		living.reinvite()
		living.finish()
		ringing.accept().finish()
	})
}

func TestProxyAnswers481ForALegThatHasGone(t *testing.T) {
	throughProxy(t, func(p *proxied) {
		c := p.client("alice", aliceAt).ring(p.controlling, forGroup).accept()
		c.converse()
		p.call(http.MethodDelete, "/v1/sessions/"+group, "", http.StatusNoContent)
		for _, body := range []string{c.callerMedia.sdp, ""} {
			c.caller.request("INVITE", body)
			c.caller.response(481, "INVITE")
		}
	})
}

func TestProxyTimesACallOut(t *testing.T) {
	throughProxy(t, func(p *proxied) {
		alice := p.clientBehindNAT("alice", aliceAt)
		outgoing := alice.ring(p.controlling, forGroup).accept()
		alice.socket = testenv.Listen(t, alice.ip)
		outgoing.reinvite()
		outgoing.converse()
		incoming := p.controlling.ring(p.clientBehindNAT("bob", secondDeviceAt), forGroup).accept()
		incoming.converse()
		outgoing.caller.expectBye()
		incoming.callee.expectBye()
		for range 2 {
			bye := p.controlling.awaitRequest("BYE")
			(&sipDialog{agent: p.controlling, local: bye.header("To")}).respond(bye, 200, "")
		}
	}, "!CALL_SECONDS!43200!", "!CALL_SECONDS!3!")
}

func TestProxyEndsACallWhoseSDPIsRefused(t *testing.T) {
	throughProxy(t, func(p *proxied) {
		alice := p.clientBehindNAT("alice", aliceAt)
		ended := func(c *sipCall) {
			t.Helper()
			c.caller.expectBye()
			c.callee.expectBye()
			testenv.Eventually(t, "the leg to be freed", func() bool { return p.metric("mbmsgw_legs") == 0 })
		}

		c := alice.ring(p.controlling, forGroup)
		c.callee.respond(c.invite, 183, c.calleeMedia.unusable())
		c.callee.respond(c.invite, 180, "")
		c.caller.response(180, "INVITE")
		c.accept().converse()
		if slices.ContainsFunc(alice.seen, func(m sipMessage) bool { return strings.HasPrefix(string(m), "SIP/2.0 183") }) {
			t.Error("the 183 has been passed on")
		}
		_, response := c.caller.exchange(c.callee, "UPDATE", c.callerMedia.sdp, c.calleeMedia.unusable())
		p.expectNoStreams(response)
		ended(c)

		c = alice.ring(p.controlling, forGroup)
		c.callee.respond(c.invite, 200, c.calleeMedia.unusable())
		response = c.caller.response(200, "INVITE")
		p.expectNoStreams(response)
		c.caller = c.caller.with(response)
		c.caller.acknowledge(c.callee, "")
		ended(c)

		c = p.controlling.ring(alice, forGroup).accept()
		c.caller.exchange(c.callee, "INVITE", "", c.calleeMedia.sdp)
		p.expectNoStreams(c.caller.acknowledge(c.callee, c.callerMedia.unusable()))
		ended(c)
	})
}

func TestProxyCarriesLargeMessages(t *testing.T) {
	const each = 160
	areas := func(first int) string {
		var all []string
		for i := range each {
			all = append(all, fmt.Sprint(first+i))
		}
		return "service_areas: [" + strings.Join(all, ", ") + "]"
	}
	secondBearer := "bearers:\n  - {tmgi: 00000200f110, interface: mb0, " + areas(1+each) +
		", general_purpose: \"239.10.0.2:20000\", subchannels: {groups: 239.10.2.0/28, media_port: 20002, floor_port: 20004}}\n"
	throughProxy(t, func(p *proxied) {
		alice := p.clientBehindNAT("alice", aliceAt)
		c := alice.ring(p.controlling, forGroup).accept()
		for announced := 0; announced < 2*each; {
			announced += strings.Count(string(alice.awaitRequest("MESSAGE")), "<mbms-service-area-id>")
		}
		c.finish()

		conn, err := net.Dial("tcp", proxyAt.String())
		must(t, err)
		defer conn.Close()
		bob := p.device("bob", "127.0.0.1")
		request := bob.dialogWith(bob.identity()).newRequest("REGISTER", strings.Repeat("a long body\r\n", 4000))
		_, err = conn.Write([]byte(strings.Replace(string(request), "/UDP", "/TCP", 1)))
		must(t, err)
		must(t, conn.SetReadDeadline(time.Now().Add(testenv.Patience)))
		if line, err := bufio.NewReader(conn).ReadString('\n'); !strings.HasPrefix(line, "SIP/2.0 200") {
			t.Errorf("the answer to %d bytes over TCP is %q: %v", len(request), line, err)
		}
	}, "service_areas: [1, 2]", areas(1), "bearers:\n", secondBearer)
}
