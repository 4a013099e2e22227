package sip

import (
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"mbmsgw/gateway"
	"mbmsgw/internal/protect"
	"mbmsgw/internal/signalling/sdp"
	"mbmsgw/internal/testenv"
	"mbmsgw/internal/wire"
	"mbmsgw/mbms"
	"mbmsgw/unicast"
)

var loopback = netip.MustParseAddr("127.0.0.1")

// A rig is the service, with a core that speaks UDP. Its bearers' tunnels end at a socket of its own.
type rig struct {
	*Service
	t          *testing.T
	core, sink *testenv.Peer
	requests   int
	answered   map[string]bool // by Call-ID
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newRig(t *testing.T, dialect Dialect, rate int) *rig { return newRigWith(t, dialect, rate, nil) }

func newRigWith(t *testing.T, dialect Dialect, rate int, store gateway.Store) *rig {
	face := unicast.Config{Address: loopback}
	g, err := gateway.Open(gateway.Config{Controlling: face, Client: face, Ports: unicast.PortRange{First: 21000, Last: 21999}, Workers: 1, Store: store})
	must(t, err)
	r := &rig{t: t, core: testenv.Listen(t, loopback), sink: testenv.Listen(t, loopback), answered: map[string]bool{}}
	r.Service, err = Listen(Config{
		Listen: netip.MustParseAddrPort("127.0.0.1:5070"), Core: r.core.Addr(), OverUDP: true, Identity: "sip:mbms@pf.example.org", Dialect: dialect,
		Codec: sdp.Codec{PayloadType: 96, Encoding: "AMR-WB/16000/1", Parameters: "octet-align=1"}, Rate: rate, Users: 100,
	}, g, nil, slog.New(slog.DiscardHandler))
	must(t, err)
	r.putBearer(1, 1, 2)
	var serving sync.WaitGroup
	serving.Go(func() { r.Serve(t.Context()) })
	t.Cleanup(func() { serving.Wait(); g.Close() })
	r.report("sip:nobody", "", "403") // it is serving
	return r
}

func (r *rig) putBearer(n byte, areas ...uint16) mbms.TMGI {
	name, _ := mbms.ParseTMGI(fmt.Sprintf("%06x00f110", n))
	_, err := r.gateway.PutBearer(mbms.BearerConfig{
		TMGI: name, Link: mbms.Link{Source: loopback, TTL: 64, Tunnel: r.sink.Addr()}, Service: mbms.Service{Areas: areas, QCI: 65, Frequency: 6300},
		GeneralPurpose: netip.MustParseAddrPort("239.10.0.1:20000"),
		Subchannels:    mbms.SubchannelRange{Groups: netip.PrefixFrom(netip.AddrFrom4([4]byte{239, 10, n, 0}), 30), MediaPort: 20002, FloorPort: 20004, AudioMLine: 1, FloorMLine: 2},
	})
	must(r.t, err)
	return name
}

// next returns the next datagram that begins so, and is no repeat of what has been answered.
func (r *rig) next(start string) string {
	r.t.Helper()
	for {
		if datagram, _ := r.core.Next(); strings.HasPrefix(string(datagram), start) && !r.answered[callID.FindString(string(datagram))] {
			return string(datagram)
		}
	}
}

var callID, echoed = regexp.MustCompile(`Call-ID:.*`), regexp.MustCompile(`(?m)^(Via|From|To|Call-ID|CSeq):.*\n`)

// announced answers the next announcement, and requires that it holds some texts.
func (r *rig) announced(status string, wants ...string) string {
	r.t.Helper()
	message := r.next("MESSAGE")
	r.answered[callID.FindString(message)] = true
	r.core.Send(r.cfg.Listen, []byte("SIP/2.0 "+status+" Answer\r\n"+strings.Join(echoed.FindAllString(message, -1), "")+"Content-Length: 0\r\n\r\n"))
	for _, want := range wants {
		if !strings.Contains(message, want) {
			r.t.Errorf("%q is not in:\n%s", want, message)
		}
	}
	return message
}

// report uses compact headers, in any case.
func (r *rig) report(user, usage, answer string) {
	r.t.Helper()
	r.requests++
	if usage == "" {
		usage = listening("listening", "")
	}
	asserted, claimed, differs := strings.Cut(user, " as ")
	if !differs {
		claimed = asserted
	}
	body := reportBody(claimed, usage)
	r.core.Send(r.cfg.Listen, fmt.Appendf(nil, "MESSAGE sip:mbms@pf.example.org SIP/2.0\r\nv: SIP/2.0/UDP %s;branch=z9hG4bK%d\r\nf: <%s>;tag=1\r\nT: <sip:mbms@pf.example.org>\r\n"+
		"i: %[2]d\r\ncseq: 1 MESSAGE\r\np-asserted-IDENTITY: <%[3]s>\r\nc: %s\r\nl: %d\r\n\r\n%s", r.core.Addr(), r.requests, asserted, mixed, len(body), body))
	if response := r.next("SIP/2.0 "); !strings.HasPrefix(response, "SIP/2.0 "+answer) {
		r.t.Errorf("the answer is not %s:\n%s", answer, response)
	}
}

func TestAnnounceUpdateAndCancel(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	r := newRig(t, Standard, 200)
	const alice = "sip:alice@mcptt.example.org"
	must(t, r.Announce(alice, "sip:alice@ims.example.org", nil, nil))
	r.announced("480")
	r.announced("200", "MESSAGE sip:alice@ims.example.org SIP/2.0\r\n", "P-Asserted-Identity: <sip:mbms@pf.example.org>\r\n",
		"P-Asserted-Service: "+mcpttService+"\r\n", "Accept-Contact: "+acceptContact+"\r\n", "Content-Disposition: render\r\n",
		"c=IN IP4 0.0.0.0\r\nt=0 0\r\nm=audio 9 RTP/AVP 96\r\ni=speech\r\na=rtpmap:96 AMR-WB/16000/1\r\na=fmtp:96 octet-align=1\r\na=rtcp-mux\r\na=rtcp:9\r\n"+
			"m=application 9 udp MCPTT\r\nm=application 20000 udp MCPTT\r\nc=IN IP4 239.10.0.1/64\r\n",
		`<mcptt-mbms-usage-info xmlns="urn:3gpp:ns:mcpttMbmsUsage:1.0"><announcement><TMGI>00000100f110</TMGI><QCI>65</QCI><frequency>6300</frequency>`+
			`<mbms-service-areas><mbms-service-area-id>0001</mbms-service-area-id><mbms-service-area-id>0002</mbms-service-area-id></mbms-service-areas>`+
			`<GPMS>3</GPMS><report-suspension>true</report-suspension></announcement><version>1</version></mcptt-mbms-usage-info>`,
		`<mcptt-request-uri type="Normal"><mcpttURI>`+alice+`</mcpttURI>`)
	testenv.Eventually(t, "delivery", func() bool { a, _ := r.Announcement(alice); return a.Delivered && a.Fault == "" })

	r.putBearer(1, 10)
	r.announced("200", "<mbms-service-area-id>000a<")
	second := r.putBearer(2, 3)
	r.announced("200", "<TMGI>00000100f110</TMGI><QCI>", "<TMGI>00000200f110</TMGI><QCI>")
	must(t, r.gateway.DeleteBearer(second))
	r.announced("200", "<announcement><TMGI>00000200f110</TMGI><GPMS>3</GPMS></announcement>")
	must(t, r.Withdraw(alice))
	r.announced("200", "<announcement><TMGI>00000100f110</TMGI><GPMS>3</GPMS></announcement><version>")
}

func TestMCOPDialect(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	r := newRig(t, MCOP, 200)
	second := r.putBearer(2, 3)
	must(t, r.Announce("sip:alice@example.org", "", nil, nil))
	const first = "<announcement><TMGI>00000100f110</TMGI><QCI>65</QCI><mbms-service-areas>0100010002</mbms-service-areas></announcement><GPMS>3</GPMS><version>"
	r.announced("200", first)
	r.announced("200", "<mbms-service-areas>000003<")
	must(t, r.gateway.DeleteBearer(second))
	r.announced("200", "<mbms-service-areas>0<", "m=audio")
	r.announced("200", first)
}

func TestAnIdentityStaysText(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	r, odd := newRig(t, Standard, 200), "sip:a<b>&\"c@example.org?Evil=yes"
	must(t, r.Announce(odd, odd, nil, nil))
	message := r.announced("200", "To: <sip:a%3Cb%3E&%22c@example.org%3FEvil=yes>\r\n")
	head, body, _ := strings.Cut(message, "\r\n\r\n")
	parts, err := readParts(regexp.MustCompile(`Content-Type: (.*)\r`).FindStringSubmatch(head + "\r")[1], []byte(body))
	must(t, err)
	if info, err := readXML[senderInfo](parts[infoType]); err != nil || info.URI.Nested != odd || strings.Contains(message, "\nEvil") {
		t.Errorf("%v:\n%s", err, message)
	}
}

func TestAnnouncementsArePaced(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	r, start := newRig(t, Standard, 20), time.Now()
	for i := range 12 {
		must(t, r.Announce(fmt.Sprintf("sip:%d@example.org", i), "", nil, nil))
	}
	for range 12 {
		r.announced("200")
	}
	if took := time.Since(start); took < 500*time.Millisecond {
		t.Errorf("they were all sent in %s", took)
	}
}

func TestReportsActOnTheirSendersLegs(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	r := newRig(t, Standard, 200)
	const alice, bob, general = "sip:alice@example.org", "sip:bob@example.org", "<general-purpose>1</general-purpose>"
	talker := testenv.Listen(t, loopback)
	join := func(session, user string) gateway.Leg {
		l, _, err := r.gateway.Join(session, gateway.SessionSpec{Group: "sip:" + session}, user,
			gateway.LegSpec{User: user, SessionIdentity: "sip:group-" + session + ";gr", Controlling: unicast.Endpoints{Media: talker.Addr()}})
		must(t, err)
		return l
	}
	legs := []gateway.Leg{join("fire", alice), join("medic", alice), join("fire", bob)}
	expect := func(want ...mbms.Reason) {
		t.Helper()
		for i, l := range legs {
			if now, _ := r.gateway.Leg(l.Session, l.ID); now.WhyUnicast != want[i] {
				t.Errorf("leg %d is on unicast for %q, want %q", i, now.WhyUnicast, want[i])
			}
		}
	}
	r.report(alice, listening("listening", general), "200")
	for _, l := range legs {
		talker.Send(l.LocalControlling.Media, append([]byte{0x80, 96}, make([]byte, 20)...))
	}
	r.report(alice, listening("listening", "<session-id>sip:unknown</session-id>"), "200")
	r.report(bob+" as "+alice, listening("listening", "<session-id>sip:group-fire;gr</session-id>"), "403")
	expect(mbms.NoListeningReport, mbms.NoListeningReport, mbms.NoGeneralPurposeReport)

	r.report(alice, listening("listening", "<session-id>sip:group-fire;gr</session-id>"), "200")
	expect(mbms.OnBearer, mbms.NoListeningReport, mbms.NoGeneralPurposeReport)
	// As MCOP writes it, and with a TMGI that lacks its PLMN.
	r.report(alice, strings.Replace(listening("listening", "<session-id>sip:oup-medic</session-id>"), "00f110", "", 1), "200")
	r.report(bob+" as ", listening("listening", "<session-id>sip:group-fire;gr</session-id>"+general), "200")
	expect(mbms.OnBearer, mbms.OnBearer, mbms.OnBearer)
	r.report(alice, listening("not-listening", "<session-id>sip:group-medic;gr</session-id>"+general), "200")
	expect(mbms.OnBearer, mbms.ReportedNotListening, mbms.OnBearer)

	suspension := "<mbms-suspension-status><mbms-suspension-status>%s</mbms-suspension-status><suspended-TMGI>00000100f110</suspended-TMGI></mbms-suspension-status>"
	r.report(alice, fmt.Sprintf(suspension, "suspending"), "200")
	expect(mbms.NoGeneralPurposeReport, mbms.NoGeneralPurposeReport, mbms.OnBearer)
	r.report(alice, fmt.Sprintf(suspension, "not-suspending"), "200")
	r.report(bob, listening("not-listening", "<session-id>sip:unknown</session-id>"), "200")
	expect(mbms.ReportedNotListening, mbms.NoConversation, mbms.ReportedNotListening)
	r.report(bob, listening("not-listening", "<general-purpose>false</general-purpose>"), "200")
	expect(mbms.ReportedNotListening, mbms.NoConversation, mbms.NoGeneralPurposeReport)
}

func TestMIKEYIsCarriedAsItIs(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	r, mikey := newRig(t, Standard, 200), []byte("\x01\x1a\r\n\x00--\xff")
	_, added := r.gateway.BearerConfigs()
	keyed := *added[0]
	keyed.MSCCK = protect.NewKey(wire.MSCCK)
	_, err := r.gateway.PutBearer(keyed)
	must(t, err)
	must(t, r.Announce("sip:alice@example.org", "sip:a@ims", nil, mikey))
	r.announced("200", "c=IN IP4 239.10.0.1/64\r\na=key-mgmt:mikey ARoNCgAtLf8=\r\n")

	for answer, test := range map[string]struct {
		groups []string
		want   string
	}{
		"200": {[]string{"sip:a&b"}, "<anyExt><mbms-explicitMuSiK-download><group>sip:a&amp;b</group></mbms-explicitMuSiK-download></anyExt>"},
		"488": {nil, "<anyExt><mbms-defaultMuSiK-download></mbms-defaultMuSiK-download></anyExt>"},
	} {
		result := make(chan error)
		go func() { result <- r.DownloadMuSiK(t.Context(), "sip:alice@example.org", mikey, test.groups) }()
		r.announced(answer, "MESSAGE sip:a@ims ", test.want, "Content-Type: application/mikey\r\n\r\n"+string(mikey)+"\r\n--")
		if err := <-result; (err == nil) != (answer == "200") {
			t.Errorf("after %s: %v", answer, err)
		}
	}
}

// A stuckStore does nothing while it is locked.
type stuckStore struct{ sync.RWMutex }

func (*stuckStore) Load() (gateway.State, time.Duration, error) { return gateway.NewState(), 0, nil }
func (s *stuckStore) Save(gateway.State) error                  { return s.Doubt() }

func (s *stuckStore) Doubt() error {
	s.RLock()
	defer s.RUnlock()
	return nil
}

func TestAReportThatARestartWouldLoseIsAskedForAgain(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	store := new(stuckStore)
	r := newRigWith(t, Standard, 200, store)
	const alice = "sip:alice@example.org"
	_, _, err := r.gateway.Join("fire", gateway.SessionSpec{Group: "sip:fire"}, alice, gateway.LegSpec{User: alice})
	must(t, err)
	report := listening("not-listening", "<session-id>sip:fire</session-id>")
	store.Lock()
	r.report(alice, report, "503")
	store.Unlock()
	r.report(alice, report, "200")
}

func TestAnnouncementsAreSplitByTheirSize(t *testing.T) {
	areas := make([]uint16, 160)
	bearers := slices.Repeat([]entry{{TMGI: tmgi, GeneralPurpose: netip.MustParseAddrPort("239.10.0.1:20000"), Areas: areas}}, 5)
	announced := 0
	for _, parts := range new(Config).compose(&user{id: "sip:a"}, bearers, nil) {
		_, body := writeParts(parts)
		if announced += strings.Count(string(body), "<announcement>"); len(body) > 15_000 {
			t.Errorf("a body has %d bytes", len(body))
		}
	}
	if announced != len(bearers) {
		t.Errorf("%d bearers are announced", announced)
	}
}

func TestAUserIsAnnouncedToInItsLegsDialect(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	r := newRig(t, Standard, 200)
	_, _, err := r.gateway.Join("call", gateway.SessionSpec{}, "a", gateway.LegSpec{User: "sip:ann@Example.org", Dialect: mbms.MCOPClient})
	must(t, err)
	r.announced("200", "c=IN IP4 239.10.0.1\r\n", "</announcement><GPMS>")
	if _, err := r.Announcement("sip:ann@example.org"); err != nil {
		t.Error(err)
	}
	for _, uris := range [][2]string{{"sip:a\r\nb", ""}, {"sip:a", "sip:a\nb"}} {
		if err := r.Announce(uris[0], uris[1], nil, nil); !errors.Is(err, gateway.ErrInvalid) {
			t.Errorf("%q: %v", uris, err)
		}
	}
}
