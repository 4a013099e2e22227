package e2e

import (
	"bufio"
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/vishvananda/netlink"

	"mbmsgw/internal/testenv"
	"mbmsgw/internal/wire"
)

func expectLines(t *testing.T, text string, patterns ...string) {
	t.Helper()
	for _, pattern := range patterns {
		if !regexp.MustCompile("(?m)" + pattern).MatchString(text) {
			t.Errorf("no %s in\n%s", pattern, text)
		}
	}
}

func TestCheckAndItsCures(t *testing.T) {
	t.Parallel()
	testenv.Program(t, "ip")
	testenv.Program(t, "sysctl")
	if !testenv.Isolated(t) {
		return
	}
	l := newLab(t, ipv4)
	onLink(t, l.self, "mb0", netlink.LinkSetDown)
	onLink(t, l.self, "mb0", func(link netlink.Link) error { return netlink.LinkSetMTU(link, 1300) })
	must(t, os.WriteFile("/proc/sys/net/ipv4/conf/all/rp_filter", []byte("1"), 0))
	must(t, os.WriteFile("/proc/sys/net/ipv4/ip_local_port_range", []byte("30000 60000"), 0))
	file := writeFile(t, "gw.yaml", l.config(""))

	out, err := command(t, "check", "--config", file).Output()
	if again, _ := command(t, "check", "--config", file).Output(); err == nil || !bytes.Equal(out, again) {
		t.Errorf("exit %v, and then\n%s", err, again)
	}
	faults := []string{`^FAIL  mb0 is down`, `^warn  mb0: with MTU 1300`, `^warn  cf0: strict rp_filter`, `^warn  ports 30000-31999 are also ephemeral`}
	expectLines(t, string(out), append(faults, `^ok    198.18.0.2 is received on cf0`, `^ok    cf0: receive queues: 1,`, `cf0: (the driver has XDP|this kernel does not say)`)...)

	// Only these cures stay within the test's namespace.
	for _, cure := range regexp.MustCompile(`cure: (ip link .*|sysctl -w net.ipv4.*)`).FindAllStringSubmatch(string(out), -1) {
		output(t, exec.Command("sh", "-c", cure[1]))
	}
	if cured := output(t, command(t, "check", "--config", file)); regexp.MustCompile("(?m)" + strings.Join(faults, "|")).MatchString(cured) {
		t.Errorf("after the cures:\n%s", cured)
	}
}

func TestStatusSaysWhy(t *testing.T) {
	t.Parallel()
	if !testenv.Isolated(t) {
		return
	}
	l := newLab(t, ipv4)
	l.start("")
	k := l.listeners(2)
	l.report(k.legs[1], false, http.StatusNoContent)
	l.addLeg("/v1/sessions/fire/legs/late", false)
	expectLines(t, output(t, command(t, "status")), `^The gateway is ok$`, `^00000100f110 +mb0 +up +1 +15 +1$`,
		`^fire +sip:fire@example.org +participating +3 +active on 239.10.1.0:20002, 1 listening$`,
		`^fire +0 +\S+ +00000100f110 +-$`, `^fire +1 +\S+ +unicast +the client reported not listening$`, `^fire +late +\S+ +unicast +mapped, but no report`)
	if out, err := command(t, "status", "--session", "ice").CombinedOutput(); err == nil || !strings.Contains(string(out), `no session "ice"`) {
		t.Errorf("got %v: %s", err, out)
	}

	watching := command(t, "status", "--json", "--watch", "--session", "fire")
	lines, err := watching.StdoutPipe()
	must(t, err)
	must(t, watching.Start())
	views := bufio.NewScanner(lines)
	await := func(want string) {
		testenv.Eventually(t, want, func() bool { return views.Scan() && json.Valid(views.Bytes()) && strings.Contains(views.Text(), want) })
	}
	await(`"why_unicast":"reported_not_listening"`)
	onLink(t, l.self, "mb0", netlink.LinkSetDown)
	await(`"why_unicast":"link_down"`)
	l.stop()
	await(`"error":`)
	must(t, watching.Process.Signal(syscall.SIGINT))
	must(t, watching.Wait())
}

func TestTheProbeCountsWhatTheGatewaySent(t *testing.T) {
	inBothVersions(t, func(t *testing.T, p plan, fastpath string) {
		l := newLab(t, p)
		l.start(fastpath + "\ntimers: {t16: 20ms}")
		probe := command(t, "probe", "--json", "--interface", "eth0", "--general-purpose", netip.AddrPortFrom(p.general, 20000).String())
		var out bytes.Buffer
		probe.Stdout = &out
		progress, err := probe.StderrPipe()
		must(t, err)
		must(t, l.radioHost.Do(probe.Start))
		_, err = bufio.NewReader(progress).ReadString('\n')
		must(t, err)

		k := l.listeners(5)
		testenv.Eventually(t, "the probe to join", func() bool { // with a second socket on the floor port
			table := readFile(t, fmt.Sprintf("/proc/%d/net/udp", probe.Process.Pid)) + readFile(t, fmt.Sprintf("/proc/%d/net/udp6", probe.Process.Pid))
			return strings.Count(table, fmt.Sprintf(":%04X ", 20004)) == 2
		})
		for _, g := range k.legs {
			g.sendFloor(wire.Build(nil, wire.FloorTaken, 7).GrantedParty("sip:chief@example.org").Sequence(1).Bytes())
		}
		for i := range 100 {
			if i == 50 {
				k.last += 3 // lost upstream
			}
			l.mediaPeer.Expect(k.say())
		}
		l.stopMapping()
		must(t, probe.Process.Signal(syscall.SIGINT))
		must(t, probe.Wait())

		sent := func(kind string) float64 {
			return l.metric(fmt.Sprintf("mbmsgw_bearer_sent_packets_total{kind=%q,tmgi=%q}", kind, tmgi))
		}
		want := fmt.Sprintf(`"packets":%g,"gaps":1,"missing":3,"duplicates":0,"floor":%g,"maps":%g,"unmaps":%g}]`, sent("media"), sent("floor"), sent("map"), sent("unmap"))
		if !strings.Contains(out.String(), want) || !strings.Contains(out.String(), `"group":"`+group+`","mapped":false`) || sent("media") != 100 || sent("floor") != 1 {
			t.Errorf("got %s, want %s", out.String(), want)
		}
	})
}

// stopMapping moves the session to unicast, and waits for its last Unmap.
func (l *lab) stopMapping() {
	l.call(http.MethodPut, "/v1/sessions/fire/unicast", "", http.StatusNoContent)
	testenv.Eventually(l.t, "the conversation to end", func() bool { return l.metric(ofBearer("bearer_conversations")) == 0 })
}

func TestCaptureOfOneSession(t *testing.T) {
	t.Parallel()
	tshark := testenv.Program(t, "tshark")
	if !testenv.Isolated(t) {
		return
	}
	l := newLab(t, ipv4)
	l.start("timers: {t16: 5ms}")
	k := l.listeners(2)
	k.legs = append(k.legs, l.addLeg("/v1/sessions/fire/legs/outside", false))
	l.call(http.MethodPut, "/v1/sessions/other", fmt.Sprintf(`{"group": "sip:other", "bearers": [%q]}`, tmgi), http.StatusCreated)
	other := l.addLeg("/v1/sessions/other/legs/0", true)

	captured := make(chan []byte, 1)
	go func() {
		defer close(captured)
		if answer, err := http.Get(apiURL + "/v1/sessions/fire/capture?packets=300&seconds=60"); err == nil {
			defer answer.Body.Close()
			file, _ := io.ReadAll(answer.Body)
			captured <- file
		}
	}()
	testenv.Eventually(t, "the capture", func() bool {
		other.sendMedia(speech(0xbad, uint16(k.last), k.last))
		k.say()
		return len(captured) > 0
	})
	file := writeFile(t, "fire.pcap", string(<-captured))

	read := exec.Command(tshark, "-r", file, "-o", "udp.check_checksum:TRUE", "-T", "fields", "-e", "ip.src", "-e", "ip.dst", "-e", "udp.dstport", "-e", "udp.checksum.status")
	rows, err := read.Output()
	must(t, err)
	expectLines(t, string(rows), `^198.18.0.1\t198.18.0.2\t21\d+\t1$`, `^198.18.2.2\t239.10.1.0\t20002\t1$`, `^198.18.2.2\t239.10.0.1\t20000\t1$`,
		fmt.Sprintf(`^198.18.0.2\t198.18.0.1\t%d\t1$`, k.legs[2].clientMedia.Addr().Port()))
	raw := readFile(t, file)
	if n := bytes.Count(rows, []byte("\n")); n != 300 || strings.Contains(raw, "sip:other") || strings.Contains(raw, "\x0b\xadspeech") {
		t.Errorf("%d packets, or some of another session's", n)
	}
	expectLines(t, output(t, command(t, "decode", "--pcap", file)), "Map Group To Bearer")
}
