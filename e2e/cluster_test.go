package e2e

import (
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"os/exec"
	"strings"
	"syscall"
	"testing"
	"time"

	"mbmsgw/internal/testenv"
	"mbmsgw/internal/wire"
)

// lonePair starts a pair of one host, whose own address is the pair's.
func (s *site) lonePair(name string, number int) *siteHost {
	own := fmt.Sprint("198.18.0.", number)
	config := strings.NewReplacer(s.gateway.Addr().String(), own, "/28", "/22", "239.10.1.0", "239.10.4.0").Replace(s.config(""))
	h := s.addHost(name, number, config+fmt.Sprintf(`
ng: {listen: "%[1]s:2223", allow: [198.18.0.1/32]}
sip: {listen: "%[1]s:5070", core: "198.18.0.1:5060", identity: "sip:mbms@example.org"}`, own))
	h.awaitActive()
	return h
}

func (h *siteHost) awaitSeeing(series string) {
	testenv.Eventually(h.t, series, func() bool { return h.metrics()[series] == 1 })
}

func (h *siteHost) groups() int { return int(h.metric("mbmsgw_sessions")) }

func TestTwoPairsShareTwoHundredGroups(t *testing.T) {
	s := newSite(t)
	if s == nil {
		return
	}
	north, south := s.lonePair("north", 11), s.lonePair("south", 12)
	north.awaitSeeing(`mbmsgw_cluster_hosts{pair="south",role="active"}`)
	south.awaitSeeing(`mbmsgw_cluster_hosts{pair="north",role="active"}`)
	create := func(at *siteHost, id string, groupNumber int) {
		t.Helper()
		at.call(http.MethodPut, "/v1/sessions/"+id, fmt.Sprintf(`{"group": "sip:g%d@example.org", "bearers": [%q]}`, groupNumber, tmgi), http.StatusCreated)
	}

	// Each group's two legs come by different pairs. They meet, and it has a subchannel of its own.
	subchannels := map[netip.AddrPort]bool{}
	for i := range 200 {
		create(north, fmt.Sprint("g", i), i)
		var legs []*leg
		for _, h := range []*siteHost{north, south} {
			s.daemon = h.daemon
			legs = append(legs, s.addLeg(fmt.Sprint("/v1/sessions/g", i, "/legs/", h.port), false))
		}
		if a, b := legs[0].Local.Controlling.Media.Addr(), legs[1].Local.Controlling.Media.Addr(); a != b {
			t.Fatalf("group %d has legs on %s and %s", i, a, b)
		}
		packet := speech(1, 1, 1)
		legs[0].sendMedia(packet)
		legs[0].clientMedia.Expect(packet)
		for mapped := ""; mapped != fmt.Sprintf("sip:g%d@example.org", i); {
			m := expectKind(t, s.generalPeer, wire.MapGroupToBearer)
			id, _ := m.GroupID()
			sub, _ := m.Subchannel()
			mapped, subchannels[sub.Media()] = string(id), true
		}
	}
	t.Logf("north has %d groups, and south %d", north.groups(), south.groups())
	if len(subchannels) != 200 || north.groups()+south.groups() != 200 || min(north.groups(), south.groups()) < 70 {
		t.Errorf("there are %d subchannels", len(subchannels))
	}

	// A pair is added, and the others are drained. New groups go there, and old ones stay.
	east := s.lonePair("east", 13)
	for _, h := range []*siteHost{north, south} {
		h.call(http.MethodPut, "/v1/cluster/drain", "", http.StatusNoContent)
		h.awaitSeeing(`mbmsgw_cluster_hosts{pair="east",role="active"}`)
	}
	east.awaitSeeing(`mbmsgw_cluster_draining{pair="south"}`)
	for i := range 10 {
		create(south, fmt.Sprint("new", i), 200+i)
		create(east, fmt.Sprint("second", i), i)
	}
	if east.groups() != 10 {
		t.Errorf("east has %d groups", east.groups())
	}
	if shown := output(t, command(t, "status", "--api", north.url, "--token-file", s.tokenFile)); !strings.Contains(shown, "east") || !strings.Contains(shown, "draining") {
		t.Errorf("status says:\n%s", shown)
	}
	passesSignalling(s, north, east)
}

// passesSignalling speaks ng and SIP to one pair, of a call that is the owner's.
func passesSignalling(s *site, asked, owner *siteHost) {
	t, proxy, before := s.t, s.listen(), owner.metric("mbmsgw_legs")
	ng := func(command, more string) string {
		t.Helper()
		request := fmt.Sprintf(`%s {"command": %[1]q, "call-id": "c", "from-tag": "a"%s}`, command, more)
		proxy.Send(netip.AddrPortFrom(addr(asked.name), 2223), bencoded(t, request))
		reply := string(next(proxy))
		if !strings.Contains(reply, "6:result2:ok") {
			t.Fatalf("%s: %s", command, reply)
		}
		return reply
	}
	const description = `, "sdp": "v=0\r\no=- 1 1 IN IP4 198.18.0.1\r\ns=-\r\nc=IN IP4 198.18.0.1\r\nt=0 0\r\nm=audio %d RTP/AVP 96\r\na=rtpmap:96 AMR-WB/16000/1\r\na=fmtp:96 octet-align=1\r\nm=application %d udp MCPTT\r\n"`
	offer := ng("offer", fmt.Sprintf(description, 4000, 4002)+`, "rtpp-flags": "mcptt-group=sip:ng@example.org mcptt-user=sip:alice@example.org mcptt-public-identity=sip:alice@example.org"`)
	answer := ng("answer", fmt.Sprintf(description, 4010, 4012)+`, "to-tag": "b"`)
	if !strings.Contains(offer, "c=IN IP4 "+owner.name) || !strings.Contains(answer, "c=IN IP4 "+owner.name) || owner.metric("mbmsgw_legs") != before+1 {
		t.Errorf("the call is not the owner's:\n%s\n%s", offer, answer)
	}

	why := func() string {
		return string(asked.call(http.MethodGet, "/v1/sessions/sip:ng@example.org/legs", "", http.StatusOK))
	}
	if !strings.Contains(why(), "no_general_purpose_report") {
		t.Fatal(why())
	}
	body := "--p\r\nContent-Type: application/vnd.3gpp.mcptt-info+xml\r\n\r\n" + `<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params><mcptt-request-uri type="Normal">` +
		"<mcpttURI>sip:alice@example.org</mcpttURI></mcptt-request-uri></mcptt-Params></mcpttinfo>\r\n--p\r\nContent-Type: application/vnd.3gpp.mcptt-mbms-usage-info+xml\r\n\r\n" +
		`<mcptt-mbms-usage-info xmlns="urn:3gpp:ns:mcpttMbmsUsage:1.0"><mbms-listening-status><mbms-listening-status>listening</mbms-listening-status>` +
		ofGeneralPurpose + "<TMGI>" + tmgi + "</TMGI></mbms-listening-status><version>1</version></mcptt-mbms-usage-info>\r\n--p--\r\n"
	proxy.Send(netip.AddrPortFrom(addr(asked.name), 5070), fmt.Appendf(nil, "MESSAGE sip:mbms@example.org SIP/2.0\r\nVia: SIP/2.0/UDP %s;branch=z9hG4bK1\r\n"+
		"From: <sip:alice@example.org>;tag=1\r\nTo: <sip:mbms@example.org>\r\nCall-ID: r\r\nCSeq: 1 MESSAGE\r\nP-Asserted-Identity: <sip:alice@example.org>\r\n"+
		"Content-Type: multipart/mixed;boundary=p\r\nContent-Length: %d\r\n\r\n%s", proxy.Addr(), len(body), body))
	if response := string(next(proxy)); !strings.HasPrefix(response, "SIP/2.0 200") || strings.Contains(why(), "no_general_purpose_report") {
		t.Errorf("%s\n%s", response, why())
	}
	if ng("delete", ""); owner.metric("mbmsgw_legs") != before {
		t.Error("the leg is still there")
	}
}

// bencoded takes a cookie, and a JSON object of strings.
func bencoded(t *testing.T, request string) []byte {
	cookie, object, _ := strings.Cut(request, " ")
	var fields map[string]string
	must(t, json.Unmarshal([]byte(object), &fields))
	coded := []byte(cookie + " d")
	for key, value := range fields {
		coded = fmt.Appendf(coded, "%d:%s%d:%s", len(key), key, len(value), value)
	}
	return append(coded, 'e')
}

func TestStateMovesToAGuardedEtcdAndBack(t *testing.T) {
	t.Parallel()
	etcdctl := testenv.Program(t, "etcdctl")
	if !testenv.Isolated(t) {
		return
	}
	cert, key := testenv.Certificate(t, "etcd", net.IPv4(127, 0, 0, 1))
	etcd := testenv.StartEtcd(t, addr("127.0.0.1"), 1, "https", "--cert-file", cert, "--key-file", key, "--client-cert-auth", "--trusted-ca-file", cert, "--bcrypt-cost", "4", "--auth-token-ttl", "1")
	for _, words := range []string{
		"user add root:unused", "user grant-role root root", "user add gw:s3cret", "role add gw", "user grant-role gw gw",
		"role grant-permission gw --prefix readwrite /mbmsgw/", "auth enable",
	} {
		output(t, exec.Command(etcdctl, append([]string{"--endpoints", etcd.Endpoints[0], "--cacert", cert, "--cert", cert, "--key", key}, strings.Fields(words)...)...))
	}
	clustered := func(password string) string {
		return loopbackConfig + fmt.Sprintf("cluster: {pair: north, etcd: {endpoints: [%s], user: gw, password_file: %s, tls: {ca_file: %s, cert_file: %[3]s, key_file: %s}}}",
			etcd.Endpoints[0], writeFile(t, "password", password), cert, key)
	}
	move := func(password, flag, dir, want string) {
		t.Helper()
		if out, _ := command(t, "move-state", "--config", writeFile(t, "c.yaml", clustered(password)), flag, dir).CombinedOutput(); !strings.Contains(string(out), want) {
			t.Fatalf("want %q, got %s", want, out)
		}
	}
	const path = "/v1/sessions/fire/legs/a"
	first, second := t.TempDir(), t.TempDir()
	d := serve(t, loopbackConfig+"state_dir: "+first)
	d.call(http.MethodPut, "/v1/sessions/fire", "{}", http.StatusCreated)
	made := string(d.call(http.MethodPut, path, `{"user": "sip:a", "client": {"media": "127.0.0.1:5000"}}`, http.StatusCreated))
	same := func() {
		t.Helper()
		if got := string(d.call(http.MethodGet, path, "", http.StatusOK)); got != made {
			t.Errorf("%s has become %s", made, got)
		}
	}
	d.stop()

	move("wrong", "--from-dir", first, "authentication failed")
	move("s3cret", "--from-dir", first, "1 sessions and 1 legs")
	move("s3cret", "--from-dir", first, "holds state already")
	d = serve(t, clustered("s3cret\n"))
	same()
	must(t, d.cmd.Process.Signal(syscall.SIGSTOP))
	time.Sleep(3 * time.Second) // in which its token expires
	must(t, d.cmd.Process.Signal(syscall.SIGCONT))
	testenv.Eventually(t, "a new login", func() bool {
		status, _ := d.try(http.MethodPut, "/v1/sessions/fire", "{}")
		return status == http.StatusOK
	})
	move("s3cret", "--to-dir", second, "has an active host")
	if d.stop(); strings.Contains(d.log(), "s3cret") {
		t.Error("the password is in the log")
	}
	move("s3cret", "--to-dir", second, "1 sessions and 1 legs")
	d = serve(t, loopbackConfig+"state_dir: "+second)
	same()
}
