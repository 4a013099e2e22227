package e2e

import (
	"bytes"
	"fmt"
	"net/http"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"mbmsgw/internal/testenv"
	"mbmsgw/internal/wire"
)

// sipp returns the command for a scenario, and the file that will have its messages.
func sipp(t *testing.T, scenario, ip string, args ...string) (cmd *exec.Cmd, messages string) {
	path, err := filepath.Abs("testdata/sipp/" + scenario + ".xml")
	must(t, err)
	dir := t.TempDir()
	messages = filepath.Join(dir, "messages")
	must(t, os.WriteFile(messages, nil, 0o600))
	cmd = exec.CommandContext(t.Context(), testenv.Program(t, "sipp"),
		append([]string{"-sf", path, "-i", ip, "-ci", ip, "-nostdin", "-trace_msg", "-message_file", messages}, args...)...)
	cmd.Dir = dir
	return cmd, messages
}

// A handset is SIPp for its signalling, and sockets for its media.
type handset struct {
	*leg
	t             *testing.T
	name, ip      string
	announcements string
	requests      int
}

// play runs a scenario through the proxy, and returns its messages.
func (h *handset) play(scenario, callID string, keys ...string) string {
	h.t.Helper()
	args := []string{"127.0.0.1:5060", "-p", "5062", "-m", "1", "-timeout", "15s", "-timeout_error", "-cid_str", callID, "-key", "user", h.name}
	for i := 0; i < len(keys); i += 2 {
		args = append(args, "-key", keys[i], keys[i+1])
	}
	cmd, messages := sipp(h.t, scenario, h.ip, args...)
	if err := cmd.Run(); err != nil {
		h.t.Fatalf("%s of %s: %v\n%s", scenario, h.name, err, readFile(h.t, messages))
	}
	return readFile(h.t, messages)
}

const (
	ofGeneralPurpose = "<general-purpose>true</general-purpose>"
	ofTheCall        = "<session-id>sip:call-42@127.0.0.20:5060;gr</session-id>"
)

func (h *handset) report(claimed, status, of, answer string) {
	h.t.Helper()
	h.requests++
	if messages := h.play("report", fmt.Sprint(h.name, h.requests), "claimed", claimed, "status", status, "of", of); !strings.Contains(messages, "SIP/2.0 "+answer) {
		h.t.Errorf("the answer is not %s:\n%s", answer, messages)
	}
}

var sdpPorts = regexp.MustCompile(`(?s)c=IN IP4 (127\.0\.0\.2)\r?\n.*?m=audio (\d+).*?m=application (\d+) udp MCPTT`)

// gatewayIn returns the gateway's endpoints in the last description among some messages.
func gatewayIn(t *testing.T, messages string) endpoints {
	t.Helper()
	found := sdpPorts.FindAllStringSubmatch(messages, -1)
	if found == nil {
		t.Fatalf("the gateway is not in:\n%s", messages)
	}
	last := found[len(found)-1]
	return endpoints{netip.MustParseAddrPort(last[1] + ":" + last[2]), netip.MustParseAddrPort(last[1] + ":" + last[3])}
}

const signallingConfig = `
unicast: {controlling: {address: 127.0.0.2}, client: {address: 127.0.0.2}}
ng: {listen: "127.0.0.2:2223"}
sip: {listen: "127.0.0.2:5070", core: "127.0.0.1:5060", identity: "sip:mbms@pf.example.org"}
bearers:
  - tmgi: 00000100f110
    interface: mb0
    service_areas: [1, 2]
    general_purpose: 239.10.0.1:20000
    subchannels: {groups: 239.10.1.0/28, media_port: 20002, floor_port: 20004}
`

func TestGroupCallThroughKamailio(t *testing.T) {
	t.Parallel()
	kamailio := testenv.Program(t, "kamailio")
	testenv.Program(t, "sipp")
	if !testenv.Isolated(t) {
		return
	}
	l, config := newLab(t, ipv4), signallingConfig+"state_dir: "+t.TempDir()
	l.daemon = serve(t, config)
	freePorts := l.metric(`mbmsgw_free_port_blocks{peer="client"}`)
	proxy := exec.CommandContext(t.Context(), kamailio, "-f", "../deploy/kamailio/kamailio.cfg", "-DD", "-E", "-Y", t.TempDir())
	proxy.Cancel = func() error { return proxy.Process.Signal(os.Interrupt) } // so that it ends its children
	startProgram(t, proxy, "Listening on")
	l.awaitAny(`mbmsgw_ng_requests_total{command="ping",outcome="served"}`)
	cmd, atControlling := sipp(t, "controlling", "127.0.0.20", "-p", "5060")
	inBackground(t, cmd)

	k := &talk{lab: l}
	var handsets []*handset
	for i, name := range []string{"alice", "bob", "carol"} {
		h := &handset{t: t, name: name, ip: fmt.Sprint("127.0.0.1", i+1)}
		at := func(ip string, port int) *testenv.Peer {
			return testenv.ListenOn(t, netip.AddrPortFrom(addr(ip), uint16(port)))
		}
		h.leg = &leg{media: at("127.0.0.20", 5010+10*i), floor: at("127.0.0.20", 5012+10*i), clientMedia: at(h.ip, 4000), clientFloor: at(h.ip, 4002)}
		cmd, h.announcements = sipp(t, "handset", h.ip, "-p", "5060")
		inBackground(t, cmd)
		h.play("register", "register-"+name)
		towardsClient := gatewayIn(t, h.play("join", "call-"+name))
		h.Local.Controlling = gatewayIn(t, readFile(t, atControlling))
		h.clientFloor.Send(towardsClient.Floor, idle(7, 1))
		h.floor.Expect(idle(7, 1))
		handsets, k.legs = append(handsets, h), append(k.legs, h.leg)
	}
	l.awaitMetric(`mbmsgw_sip_announcements_total{outcome="accepted"}`, 3)
	for _, h := range handsets {
		for _, want := range []string{"<TMGI>" + tmgi, "<mbms-service-area-id>0002", "<GPMS>3", "c=IN IP4 239.10.0.1/16", "<mcpttURI>sip:" + h.name + "@mcptt.example.org"} {
			if messages := readFile(t, h.announcements); !strings.Contains(messages, want) {
				t.Errorf("%q is not in:\n%s", want, messages)
			}
		}
		h.report(h.name, "listening", ofGeneralPurpose, "200")
	}
	k.expectUnicast(k.legs...)
	expectKind(t, l.generalPeer, wire.MapGroupToBearer)
	for _, h := range handsets {
		h.report(h.name, "listening", ofTheCall, "200")
	}
	k.expectBearer()

	// Carol leaves the bearer in mid-burst, and hears it no more once she has her answer.
	alice, bob, carol := handsets[0], handsets[1], handsets[2]
	answered := make(chan struct{})
	go func() { defer close(answered); carol.report("carol", "not-listening", ofTheCall, "200") }()
	k.talkThrough(func() bool {
		select {
		case <-answered:
			return true
		default:
			return false
		}
	})
	split := func() {
		t.Helper()
		l.metric("mbmsgw_legs") // and the worker has read the last copy
		l.mediaPeer.Waiting()
		carol.clientMedia.Waiting()
		for range 20 {
			packet := k.say()
			l.mediaPeer.Expect(packet)
			carol.clientMedia.Expect(packet)
		}
		alice.clientMedia.ExpectNoMore()
	}
	split()

	// Nobody else can silence her: not through the proxy, and not around it.
	bob.report("carol", "listening", ofTheCall, "403")
	(&handset{t: t, name: "carol", ip: bob.ip, requests: 100}).report("carol", "listening", ofTheCall, "403")
	direct, _ := sipp(t, "report", bob.ip, "127.0.0.2:5070", "-p", "5062", "-m", "1", "-recv_timeout", "300", "-max_retrans", "1", "-nd",
		"-key", "user", "carol", "-key", "claimed", "carol", "-key", "status", "listening", "-key", "of", ofTheCall)
	if direct.Run() == nil || l.metric("mbmsgw_sip_strangers_total") == 0 {
		t.Error("a report from outside the core has been answered, or not counted")
	}
	split()

	l.kill()
	l.daemon = serve(t, config)
	split()

	// The controlling function may make the offer too. A refusal frees that leg alone.
	dave, inviter := &handset{t: t, name: "dave", ip: "127.0.0.14"}, &handset{t: t, name: "dave", ip: "127.0.0.20"}
	phone := testenv.ListenOn(t, netip.MustParseAddrPort("127.0.0.14:5060"))
	dave.play("register", "register-dave")
	refused := make(chan struct{})
	go func() { defer close(refused); inviter.play("invite", "call-dave") }()
	var invite []byte
	for !bytes.HasPrefix(invite, []byte("INVITE")) {
		invite, _ = phone.Next()
	}
	leg := l.call(http.MethodGet, "/v1/sessions/"+group+"/legs/call-dave;cf", "", http.StatusOK)
	if want := `"user":"sip:dave@mcptt.example.org","public_identity":"sip:dave@ims.example.org","session_identity":"sip:call-42@127.0.0.20:5060;gr","controlling":{"media":"127.0.0.20:5090"`; !bytes.Contains(leg, []byte(want)) {
		t.Errorf("the leg is %s", leg)
	}
	echoed := regexp.MustCompile(`(?m)^(Via|From|To|Call-ID|CSeq):.*\n`).FindAll(invite, -1)
	phone.Send(netip.MustParseAddrPort("127.0.0.1:5060"), fmt.Appendf(nil, "SIP/2.0 486 Busy Here\r\n%sContent-Length: 0\r\n\r\n", bytes.Join(echoed, nil)))
	<-refused
	l.awaitMetric("mbmsgw_legs", 3)

	for _, h := range handsets {
		h.play("leave", "call-"+h.name)
	}
	for series, want := range map[string]float64{
		"mbmsgw_legs": 0, "mbmsgw_sessions": 0, ofBearer("bearer_conversations"): 0, `mbmsgw_free_port_blocks{peer="client"}`: freePorts,
		`mbmsgw_sip_announcements_total{outcome="accepted"}`: 0, // none was repeated for the restart
	} {
		if got := l.metric(series); got != want {
			t.Errorf("%s is %g, want %g", series, got, want)
		}
	}
}
