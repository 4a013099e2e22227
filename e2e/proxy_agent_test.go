package e2e

import (
	"bytes"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"mbmsgw/internal/testenv"
)

// This file has scripted SIP user agents, and the sample proxy that they talk through.

var proxyAt = netip.MustParseAddrPort("127.0.0.1:5060")

const privateAddress = "10.9.8.7"

// A proxied is a gateway behind the sample proxy, and a controlling function.
type proxied struct {
	*lab
	settings    string
	controlling *agent
	serial      int
}

// throughProxy runs a test in a namespace of its own. The changes are pairs of an old and a new text,
// in the proxy's configuration or the gateway's.
func throughProxy(t *testing.T, test func(*proxied), changes ...string) {
	t.Parallel()
	kamailio := testenv.Program(t, "kamailio")
	if !testenv.Isolated(t) {
		return
	}
	script, settings := readFile(t, "../deploy/kamailio/kamailio.cfg"), signallingConfig+"state_dir: "+t.TempDir()
	for change := range slices.Chunk(changes, 2) {
		if !strings.Contains(script+settings, change[0]) {
			t.Fatalf("%q is in neither configuration", change[0])
		}
		script, settings = strings.Replace(script, change[0], change[1], 1), strings.Replace(settings, change[0], change[1], 1)
	}
	p := &proxied{lab: newLab(t, ipv4), settings: settings}
	p.daemon = serve(t, settings)
	proxy := exec.CommandContext(t.Context(), kamailio, "-f", writeFile(t, "kamailio.cfg", script), "-DD", "-E", "-Y", t.TempDir())
	proxy.Cancel = func() error { return proxy.Process.Signal(os.Interrupt) } // so that it ends its children
	startProgram(t, proxy, "Listening on")
	p.awaitAny(`mbmsgw_ng_requests_total{command="ping",outcome="served"}`)
	p.controlling = &agent{proxied: p, user: "call-42", ip: addr("127.0.0.20"), claimed: "127.0.0.20:5060"}
	p.controlling.socket = testenv.ListenOn(t, netip.MustParseAddrPort(p.controlling.claimed))

	const free = `mbmsgw_free_port_blocks{peer="client"}`
	before := p.metric(free)
	test(p)
	testenv.Eventually(t, "the leg to be freed", func() bool {
		m := p.metrics()
		return m["mbmsgw_legs"] == 0 && m["mbmsgw_sessions"] == 0 && m[free] == before
	})
}

func (p *proxied) unique() int {
	p.serial++
	return p.serial
}

// A sipMessage is the text of a request or a response.
type sipMessage string

func (m sipMessage) headers(name string) (values []string) {
	head, _, _ := strings.Cut(string(m), "\r\n\r\n")
	for line := range strings.SplitSeq(head, "\r\n") {
		if value, is := strings.CutPrefix(line, name+":"); is {
			values = append(values, strings.TrimSpace(value))
		}
	}
	return values
}

func (m sipMessage) header(name string) string { return strings.Join(m.headers(name), ", ") }

func (m sipMessage) contact() string { return strings.Trim(m.header("Contact"), "<>") }

// An agent is a SIP user agent. Behind NAT, it claims another address than its socket has.
type agent struct {
	*proxied
	socket        *testenv.Peer
	user, claimed string
	ip            netip.Addr
	unread        []sipMessage
	seen          []sipMessage
}

// client returns a device that has registered.
func (p *proxied) client(user, ip string) *agent {
	a := p.device(user, ip)
	a.register()
	return a
}

func (p *proxied) clientBehindNAT(user, ip string) *agent {
	a := p.device(user, ip)
	a.claimed = privateAddress + ":5060"
	a.register()
	return a
}

func (p *proxied) device(user, ip string) *agent {
	a := &agent{proxied: p, user: user, ip: addr(ip), socket: testenv.Listen(p.t, addr(ip))}
	a.claimed = a.socket.Addr().String()
	return a
}

func (a *agent) identity() string { return "sip:" + a.user + "@ims.example.org" }

func (a *agent) register(headers ...string) {
	a.t.Helper()
	d := a.dialogWith(a.identity())
	d.target = "sip:ims.example.org"
	d.request("REGISTER", "", headers...)
	d.response(200, "REGISTER")
}

func (a *agent) compose(lines []string, body string) sipMessage {
	lines = append(lines, fmt.Sprintf("Contact: <sip:%s@%s>", a.user, a.claimed), fmt.Sprint("Content-Length: ", len(body)))
	if strings.HasPrefix(body, "v=0") {
		lines = append(lines, "Content-Type: application/sdp")
	} else if body != "" {
		lines = append(lines, "Content-Type: multipart/mixed;boundary=b")
	}
	return sipMessage(strings.Join(lines, "\r\n") + "\r\n\r\n" + body)
}

func (a *agent) transmit(m sipMessage) sipMessage {
	a.socket.Send(proxyAt, []byte(m))
	return m
}

// await returns the first unread message that begins with some words and is about a method. Requests
// that the proxy repeats are read once, and announcements are accepted.
func (a *agent) await(start, method string) sipMessage {
	a.t.Helper()
	buffer := make([]byte, 1<<16)
	must(a.t, a.socket.SetReadDeadline(time.Now().Add(testenv.Patience)))
	for {
		if at := slices.IndexFunc(a.unread, func(m sipMessage) bool {
			return strings.HasPrefix(string(m), start) && strings.HasSuffix(m.header("CSeq"), " "+method)
		}); at >= 0 {
			m := a.unread[at]
			a.unread = slices.Delete(a.unread, at, at+1)
			return m
		}
		n, err := a.socket.Read(buffer)
		if err != nil {
			a.t.Fatalf("%s awaits %q of %s: %v; it has not read:\n%.700s", a.user, start, method, err, a.unread)
		}
		m := sipMessage(buffer[:n])
		if bytes.HasPrefix(buffer, []byte("MESSAGE")) {
			a.answering(m).respond(m, 200, "")
		}
		if bytes.HasPrefix(buffer, []byte("SIP/2.0")) || !slices.Contains(a.seen, m) {
			a.unread, a.seen = append(a.unread, m), append(a.seen, m)
		}
	}
}

func (a *agent) awaitRequest(method string) sipMessage {
	a.t.Helper()
	return a.await(method+" ", method)
}

// A sipDialog is one agent's end of a dialog.
type sipDialog struct {
	*agent
	callID, local, remote, target string
	routes                        []string
	sequence                      int
	invite                        sipMessage // the latest that it has sent
}

func (a *agent) dialogWith(uri string) *sipDialog {
	id := a.unique()
	return &sipDialog{agent: a, callID: fmt.Sprint("call-", id), local: fmt.Sprintf("<%s>;tag=t%d", a.identity(), id), remote: "<" + uri + ">", target: uri}
}

// answering returns the dialog that a response to a first request makes.
func (a *agent) answering(request sipMessage) *sipDialog {
	return &sipDialog{
		agent: a, callID: request.header("Call-ID"), local: fmt.Sprintf("%s;tag=t%d", request.header("To"), a.unique()),
		remote: request.header("From"), target: request.contact(), routes: request.headers("Record-Route"),
	}
}

// with returns the caller's end of the dialog that a response has made.
func (d *sipDialog) with(response sipMessage) *sipDialog {
	made := *d
	made.remote, made.target, made.routes = response.header("To"), response.contact(), response.headers("Record-Route")
	slices.Reverse(made.routes)
	return &made
}

func (d *sipDialog) newRequest(method, body string, headers ...string) sipMessage {
	cseq := strings.Replace(d.invite.header("CSeq"), "INVITE", "ACK", 1)
	if method != "ACK" {
		d.sequence++
		cseq = fmt.Sprint(d.sequence, " ", method)
	}
	lines := []string{
		method + " " + d.target + " SIP/2.0", fmt.Sprintf("Via: SIP/2.0/UDP %s;branch=z9hG4bK%d", d.claimed, d.unique()), "Max-Forwards: 70",
		"From: " + d.local, "To: " + d.remote, "Call-ID: " + d.callID, "CSeq: " + cseq,
	}
	for _, route := range d.routes {
		lines = append(lines, "Route: "+route)
	}
	m := d.compose(append(lines, headers...), body)
	if method == "INVITE" {
		d.invite = m
	}
	return m
}

func (d *sipDialog) request(method, body string, headers ...string) {
	d.transmit(d.newRequest(method, body, headers...))
}

func (d *sipDialog) respond(request sipMessage, code int, body string, headers ...string) sipMessage {
	lines := []string{fmt.Sprintf("SIP/2.0 %d Status", code), "To: " + d.local}
	for _, name := range []string{"Via", "Record-Route", "From", "Call-ID", "CSeq"} {
		for _, value := range request.headers(name) {
			lines = append(lines, name+": "+value)
		}
	}
	return d.transmit(d.compose(append(lines, headers...), body))
}

// response waits for a response, and acknowledges it if it refuses an INVITE.
func (d *sipDialog) response(code int, method string) sipMessage {
	d.t.Helper()
	m := d.await(fmt.Sprint("SIP/2.0 ", code), method)
	if code >= 300 && method == "INVITE" {
		head, _, _ := strings.Cut(string(d.invite), "\r\nContact:")
		d.transmit(d.compose([]string{strings.NewReplacer("INVITE", "ACK", "To: "+d.invite.header("To"), "To: "+m.header("To")).Replace(head)}, ""))
	}
	return m
}

// exchange sends a request that the other end accepts. It returns the request and the response as
// they have arrived.
func (d *sipDialog) exchange(other *sipDialog, method, body, answer string, headers ...string) (request, response sipMessage) {
	d.t.Helper()
	d.request(method, body, headers...)
	request = other.awaitRequest(method)
	other.respond(request, 200, answer)
	return request, d.response(200, method)
}

func (d *sipDialog) acknowledge(other *sipDialog, body string) sipMessage {
	d.t.Helper()
	d.request("ACK", body)
	return other.awaitRequest("ACK")
}

func (d *sipDialog) hangUp(other *sipDialog) {
	d.t.Helper()
	d.exchange(other, "BYE", "", "")
}

func (d *sipDialog) expectBye() {
	d.t.Helper()
	d.respond(d.awaitRequest("BYE"), 200, "")
}

// A mediaEnd is an agent's sockets for a call, and the gateway's endpoints that it has been told.
type mediaEnd struct {
	*agent
	media, floor *testenv.Peer
	sdp          string
	told         endpoints
}

func (a *agent) newMedia() *mediaEnd {
	m := &mediaEnd{agent: a, media: testenv.Listen(a.t, a.ip), floor: testenv.Listen(a.t, a.ip)}
	host, media, floor := a.ip.String(), m.media.Addr().Port(), m.floor.Addr().Port()
	if strings.HasPrefix(a.claimed, privateAddress) {
		host, media, floor = privateAddress, 4000, 4002
	}
	m.sdp = fmt.Sprintf("v=0\r\no=- 1 %d IN IP4 %[2]s\r\ns=-\r\nc=IN IP4 %[2]s\r\nt=0 0\r\nm=audio %d RTP/AVP 96\r\n"+
		"a=rtpmap:96 AMR-WB/16000/1\r\na=fmtp:96 octet-align=1\r\nm=application %d udp MCPTT\r\n", a.unique(), host, media, floor)
	return m
}

func (m *mediaEnd) learn(message sipMessage) {
	m.t.Helper()
	m.told = gatewayIn(m.t, string(message))
}

// unusable returns the SDP in a form that the gateway refuses.
func (m *mediaEnd) unusable() string { return strings.Replace(m.sdp, "RTP/AVP", "UDP/TLS/RTP/SAVP", 1) }

// reaches requires that speech and floor control get to the other end, from where that end sends to.
func (m *mediaEnd) reaches(other *mediaEnd) {
	m.t.Helper()
	n := uint16(m.unique())
	voice, control := speech(1, n, uint32(n)), idle(7, n)
	m.media.Send(m.told.Media, voice)
	m.floor.Send(m.told.Floor, control)
	if from := (endpoints{other.media.Expect(voice), other.floor.Expect(control)}); from != other.told {
		m.t.Fatalf("%s hears %v, but has been told %v", other.user, from, other.told)
	}
}

// converse checks both ways. The client goes first, as it must behind NAT.
func converse(client, controlling *mediaEnd) {
	client.t.Helper()
	client.reaches(controlling)
	controlling.reaches(client)
}

const groupInfo = `<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params><session-type>prearranged</session-type>` +
	`<mcptt-request-uri><mcpttURI>` + group + `</mcpttURI></mcptt-request-uri>` +
	`<mcptt-calling-group-id><mcpttURI>` + group + `</mcpttURI></mcptt-calling-group-id></mcptt-Params></mcpttinfo>`

// forGroup returns the body of a first INVITE. The SDP may be empty.
func forGroup(sdp string) string {
	if sdp != "" {
		sdp = "--b\r\nContent-Type: application/sdp\r\n\r\n" + sdp + "\r\n"
	}
	return sdp + "--b\r\nContent-Type: application/vnd.3gpp.mcptt-info+xml\r\n\r\n" + groupInfo + "\r\n--b--\r\n"
}

// A sipCall is both ends of a call.
type sipCall struct {
	caller, callee           *sipDialog
	callerMedia, calleeMedia *mediaEnd
	invite, accepted         sipMessage // as the callee has received it, and as it has sent it
}

// ring sends an INVITE, whose body a function makes of the caller's SDP.
func (a *agent) ring(callee *agent, body func(sdp string) string) *sipCall {
	a.t.Helper()
	c := &sipCall{caller: a.dialogWith(callee.identity()), callerMedia: a.newMedia(), calleeMedia: callee.newMedia()}
	c.caller.request("INVITE", body(c.callerMedia.sdp))
	c.invite = callee.awaitRequest("INVITE")
	c.callee = callee.answering(c.invite)
	c.callee.respond(c.invite, 100, "")
	return c
}

// alsoAt returns the same call as another device has it.
func (c *sipCall) alsoAt(device *agent) *sipCall {
	device.t.Helper()
	other := &sipCall{caller: c.caller, callerMedia: new(mediaEnd), calleeMedia: device.newMedia(), invite: device.awaitRequest("INVITE")}
	*other.callerMedia, other.callee = *c.callerMedia, device.answering(other.invite)
	other.callee.respond(other.invite, 100, "")
	return other
}

// answer sends the callee's SDP in a response.
func (c *sipCall) answer(code int, headers ...string) {
	c.caller.t.Helper()
	c.calleeMedia.learn(c.invite)
	c.accepted = c.callee.respond(c.invite, code, c.calleeMedia.sdp, headers...)
	response := c.caller.response(code, "INVITE")
	c.callerMedia.learn(response)
	c.caller = c.caller.with(response)
}

func (c *sipCall) accept() *sipCall {
	c.caller.t.Helper()
	c.answer(200)
	c.caller.acknowledge(c.callee, "")
	return c
}

// reinvite moves the caller to new sockets.
func (c *sipCall) reinvite() {
	c.caller.t.Helper()
	c.callerMedia = c.caller.newMedia()
	request, response := c.caller.exchange(c.callee, "INVITE", c.callerMedia.sdp, c.calleeMedia.sdp)
	c.callee.target = request.contact()
	c.calleeMedia.learn(request)
	c.callerMedia.learn(response)
	c.caller.acknowledge(c.callee, "")
}

func (c *sipCall) converse() {
	c.caller.t.Helper()
	if c.caller.agent == c.caller.controlling {
		converse(c.calleeMedia, c.callerMedia)
	} else {
		converse(c.callerMedia, c.calleeMedia)
	}
}

// finish checks the media, and has the caller hang up.
func (c *sipCall) finish() {
	c.caller.t.Helper()
	c.converse()
	c.caller.hangUp(c.callee)
}

var openStream = regexp.MustCompile(`m=\w+ [1-9]`)

func (p *proxied) expectNoStreams(m sipMessage) {
	p.t.Helper()
	if openStream.MatchString(string(m)) {
		p.t.Errorf("a stream bypasses the gateway:\n%s", m)
	}
}
