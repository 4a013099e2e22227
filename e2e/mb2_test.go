package e2e

import (
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"mbmsgw/internal/testenv"
)

// A program is a peer that runs until it is killed, or the test ends.
type program struct {
	*exec.Cmd
	logFile string
}

// startProgram returns once its log has some words. It shows the log if the test fails.
func startProgram(t *testing.T, cmd *exec.Cmd, ready string) *program {
	t.Helper()
	log, err := os.CreateTemp(t.TempDir(), "log")
	must(t, err)
	defer log.Close()
	p := &program{cmd, log.Name()}
	cmd.Stdout, cmd.Stderr = log, log
	inBackground(t, cmd)
	t.Cleanup(func() {
		if text := readFile(t, p.logFile); t.Failed() {
			t.Logf("%s:\n%s", cmd, text[max(len(text)-6000, 0):])
		}
	})
	p.await(t, ready)
	return p
}

func (p *program) await(t *testing.T, words string) {
	t.Helper()
	testenv.Eventually(t, fmt.Sprintf("%q from %s", words, p.Path), func() bool { return strings.Contains(readFile(t, p.logFile), words) })
}

func (p *program) kill() {
	_ = p.Process.Kill()
	_ = p.Wait()
}

// startBMSC runs the simulator on the gateway's host, with its multicast towards the radio.
func startBMSC(t *testing.T, flags ...string) *program {
	return startProgram(t, command(t, append([]string{"bmsc", "--interface", "mb0"}, flags...)...), "ready")
}

const directly = "{address: 127.0.0.1:3868}"

func (l *lab) mb2Config(peer, extra string) string {
	return withoutBearers(l.config("")) + fmt.Sprintf(`
mb2: {origin_host: gw.example.org, origin_realm: example.org, heartbeat: 200ms, peers: [%s]}
bearers:
  - name: city
    service_areas: [1, 513]
    bitrate_kbps: 128
    arp: {priority: 3, may_preempt: true}
    source: 192.0.2.10
    general_purpose: 239.10.0.1:20000
    subchannels: {groups: 239.10.1.0/28, media_port: 20002, floor_port: 20004}
%s
`, peer, extra)
}

func requests(procedure, outcome string) string {
	return fmt.Sprintf("mbmsgw_mb2_requests_total{outcome=%q,procedure=%q}", outcome, procedure)
}

func (d *daemon) awaitAny(series string) {
	d.t.Helper()
	testenv.Eventually(d.t, series, func() bool { return d.metric(series) > 0 })
}

// callOnCity starts a call whose listeners are on whichever bearer has that name.
func (l *lab) callOnCity(config string) *talk {
	l.daemon = serve(l.t, config)
	l.call(http.MethodPut, "/v1/sessions/fire", `{"group": "`+group+`", "bearers": ["city"]}`, http.StatusCreated)
	k := &talk{lab: l, legs: l.addLegs(3, true)}
	k.expectBearer()
	return k
}

// gap talks from a fault until speech is on the bearer again. It returns the
// longest time for which a listener heard nothing, and the time without the bearer.
func (k *talk) gap(fault func(), lost string) (silence, offBearer time.Duration) {
	k.t.Helper()
	before, start := k.metric(lost), time.Now()
	lastHeard := start
	done := make(chan struct{})
	go func() { defer close(done); fault() }()
	testenv.Eventually(k.t, "the bearer to be back", func() bool {
		noticed := k.metric(lost) > before
		k.say()
		time.Sleep(4 * time.Millisecond)
		onBearer := len(k.mediaPeer.Waiting()) > 0
		if len(k.legs[0].clientMedia.Waiting()) > 0 || onBearer {
			silence, lastHeard = max(silence, time.Since(lastHeard)), time.Now()
		}
		return noticed && onBearer
	})
	<-done
	return silence.Round(time.Millisecond), time.Since(start).Round(time.Millisecond)
}

func TestBearerFaultsInMidCall(t *testing.T) {
	onBothPaths(t, func(t *testing.T, fastpath string) {
		l, bmsc := newLab(t, ipv4), startBMSC(t)
		config := l.mb2Config(directly, fastpath+"\nstate_dir: "+t.TempDir())
		k := l.callOnCity(config)
		for _, test := range []struct {
			cause string
			fault func()
		}{
			{"expiry", func() { _ = bmsc.Process.Signal(syscall.SIGUSR1) }},
			{"terminated", func() { _ = bmsc.Process.Signal(syscall.SIGUSR2) }},
			{"restart", func() { bmsc.kill(); bmsc = startBMSC(t) }},
		} {
			time.Sleep(300 * time.Millisecond) // so that the simulator's next restart counter is higher
			silence, offBearer := k.gap(test.fault, fmt.Sprintf("mbmsgw_mb2_bearers_lost_total{cause=%q}", test.cause))
			t.Logf("%s: %s between packets at most, and back on a bearer after %s", test.cause, silence, offBearer)
			k.expectBearer()
		}

		// Our own crash costs the BM-SC's bearer nothing.
		bearers := func() string { return string(l.call(http.MethodGet, "/v1/bearers", "", http.StatusOK)) }
		before := bearers()
		time.Sleep(time.Second) // in which it is saved
		l.kill()
		l.daemon = serve(t, config)
		k.mediaPeer.Expect(k.say())
		if l.awaitAny(requests("modify", "granted")); bearers() != before || l.metric(requests("allocate", "granted")) > 0 {
			t.Errorf("before: %safter: %s", before, bearers())
		}

		// A refusal is told in words.
		k.talkThrough(l.hangUp(strings.Replace(config, "kbps: 128", "kbps: 200000", 1)))
		l.awaitAny(requests("activate", "refused"))
		for _, text := range []string{l.log(), output(t, command(t, "status"))} {
			if !strings.Contains(text, "activate: no resources") {
				t.Errorf("the refusal is not in:\n%s", text)
			}
		}
		k.talkUntil("unicast", k.legs[0].clientMedia)
	})
}

// everyProcedure takes a bearer through its life. The BM-SC's TMGIs last 4 s.
func everyProcedure(l *lab, bmsc *program, peer string) {
	config := l.mb2Config(peer, "")
	k := l.callOnCity(config)
	l.awaitAny(requests("refresh", "granted"))
	if onBearer, said := k.talkThrough(l.hangUp(strings.Replace(config, "[1, 513]", "[7]", 1))); onBearer != said {
		l.t.Errorf("%d of %d packets went on the bearer", onBearer, said)
	}
	l.awaitAny(requests("modify", "granted"))
	k.gap(func() { _ = bmsc.Process.Signal(syscall.SIGUSR1) }, `mbmsgw_mb2_bearers_lost_total{cause="expiry"}`)
	l.stop()
	if log := readFile(l.t, bmsc.logFile); strings.Count(log, "msg=allocated") != 2 || strings.Count(log, "msg=deallocated") != 2 || strings.Contains(log, "refused=1") {
		l.t.Error("the BM-SC has not had its TMGIs back")
	}
}

func TestTsharkReadsEveryRequest(t *testing.T) {
	t.Parallel()
	testenv.Program(t, "tshark")
	testenv.Root(t) // to give the tap a buffer that holds the whole run
	if !testenv.Isolated(t) {
		return
	}
	l := newLab(t, ipv4)
	wire := newTap(t, l.self)
	everyProcedure(l, startBMSC(t, "--lifetime", "4s"), directly)
	file := wire.pcap(t)
	const ours = "diameter && tcp.dstport == 3868"
	expect := func(filter, fields string, want ...string) {
		t.Helper()
		got := tshark(t, file, ours+" && "+filter, "diameter."+strings.Join(strings.Fields(fields), " diameter."))
		if slices.Sort(got); !slices.Equal(slices.Compact(got), want) {
			t.Errorf("%s:\n got %q\nwant %q", fields, slices.Compact(got), want)
		}
	}
	expect("diameter.cmd.code == 257", "flags Origin-Host Origin-Realm Host-IP-Address.IPv4 Supported-Vendor-Id Vendor-Id Auth-Application-Id",
		"0x80|gw.example.org|example.org|127.0.0.1|10415|0,10415|16777335")
	expect("diameter.cmd.code == 8388662 && diameter.Session-Id && diameter.Restart-Counter",
		"flags applicationId Auth-Application-Id Auth-Session-State Destination-Realm Destination-Host Feature-List-ID Feature-List",
		"0xc0|16777335|16777335|1|example.org|bmsc.example.org|1|1", "0xc0|16777335|16777335|1|example.org||1|1")
	expect("diameter.MBMS-Bearer-Request && diameter.TMGI", "MBMS-StartStop-Indication QoS-Class-Identifier Max-Requested-Bandwidth-DL Guaranteed-Bitrate-DL "+
		"Priority-Level Pre-emption-Capability Pre-emption-Vulnerability MBMS-Service-Area",
		"0|65|128000|128000|3|0|1|000007", "0|65|128000|128000|3|0|1|0100010201", "1|||||||", "2|65|128000|128000|3|0|1|000007")
	expect("diameter.MBMS-Flow-Identifier", "MBMS-StartStop-Indication", "1", "2")
	expect("diameter.TMGI-Allocation-Request && !diameter.TMGI", "TMGI-Number", "1")
	expect("diameter.TMGI-Allocation-Request && diameter.TMGI", "TMGI-Number", "0")
	expect("diameter.cmd.code == 8388663", "flags Result-Code", "0x40|2001")
	expect("diameter.cmd.code == 282", "flags Disconnect-Cause", "0x80|0")
	granted := tshark(t, file, "diameter.BMSC-Port", "diameter.TMGI")
	expect("diameter.TMGI-Deallocation-Request", "TMGI", granted[len(granted)-1])
	expect("(_ws.malformed || _ws.expert.severity >= warning || diameter.avp.unknown)", "cmd.code", "")
}

// The gateway reaches the agent over TLS, and the agent reaches the BM-SC over TCP.
func TestThroughARelayAgent(t *testing.T) {
	t.Parallel()
	freeDiameter := testenv.Program(t, "freeDiameterd")
	if !testenv.Isolated(t) {
		return
	}
	l := newLab(t, ipv4)
	bmsc := startBMSC(t, "--lifetime", "4s")
	agentCert, agentKey := testenv.Certificate(t, "agent.example.org", net.IPv4(127, 0, 0, 1))
	ourCert, ourKey := testenv.Certificate(t, "gw.example.org")
	settings := fmt.Sprintf(`Identity = "agent.example.org"; Realm = "example.org"; Port = 3870; SecPort = 5868; No_SCTP; No_IPv6;
		TLS_Cred = %q, %q; TLS_CA = %q; TLS_CA = %q;
		LoadExtension = "acl_wl.fdx" : %q;
		ConnectPeer = "bmsc.example.org" { ConnectTo = "127.0.0.1"; Port = 3868; No_TLS; };`,
		agentCert, agentKey, agentCert, ourCert, writeFile(t, "acl", "gw.example.org\n"))
	agent := exec.CommandContext(t.Context(), "stdbuf", "-oL", freeDiameter, "-c", writeFile(t, "agent.conf", settings))
	startProgram(t, agent, "STATE_OPEN")
	everyProcedure(l, bmsc, fmt.Sprintf("{address: 127.0.0.1:5868, host: bmsc.example.org, tls: {ca_file: %s, cert_file: %s, key_file: %s}}", agentCert, ourCert, ourKey))
}
