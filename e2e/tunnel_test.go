package e2e

import (
	"bytes"
	"encoding/json"
	"fmt"
	"net/http"
	"net/netip"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"mbmsgw/internal/host/udp"
	"mbmsgw/internal/testenv"
	"mbmsgw/internal/wire"
)

// tshark returns the given fields of each packet in a file that passes a filter.
func tshark(t *testing.T, file, filter, fields string, options ...string) []string {
	t.Helper()
	args := append([]string{"-r", file, "-Y", filter, "-T", "fields", "-E", "separator=|"}, options...)
	for field := range strings.FieldsSeq(fields) {
		args = append(args, "-e", field)
	}
	out, err := exec.Command(testenv.Program(t, "tshark"), args...).Output()
	must(t, err)
	return strings.Split(strings.TrimSpace(string(out)), "\n")
}

// Bearers are added through the API, and sessions on both workers use them.
func TestTunnel(t *testing.T) {
	for name, test := range map[string]struct {
		outer, inner plan
		more         string
	}{
		"IPv4 in IPv4":        {ipv4, ipv4, ""},
		"IPv6 in IPv4, bound": {ipv4, ipv6, `"interface": "mb0",`},
		"IPv4 in IPv6, fixed": {ipv6, ipv4, `"tunnel_source": "[2001:db8:2::2]:40002",`},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			testenv.Program(t, "tshark")
			if !testenv.Isolated(t) {
				return
			}
			l, in := newLab(t, test.outer), test.inner
			air, end, general := newTap(t, l.radioHost), netip.AddrPortFrom(l.radio.Addr(), 40000), netip.AddrPortFrom(in.general, 20000)
			config := withoutBearers(l.config("")) + "workers: 2\nstate_dir: " + t.TempDir()
			l.daemon = serve(t, config)
			bearer := fmt.Sprintf(`{"tunnel": %q, "source": %q, %s "ttl": 7, "dscp": 34, "general_purpose": %q, "subchannels": {"groups": "%s/%d", "media_port": 20002}}`,
				end, in.source.Addr(), test.more, general, in.subgroup, in.subgroup.BitLen()-4)
			l.call(http.MethodPut, "/v1/bearers/"+tmgi, bearer, http.StatusCreated)
			l.call(http.MethodPut, "/v1/bearers/0000ab", bearer, http.StatusConflict)

			var report bytes.Buffer
			probe := command(t, "probe", "--tunnel", end.String(), "--general-purpose", general.String(), "--json", "--duration", "4s")
			probe.Stdout = &report
			started, err := probe.StderrPipe()
			must(t, err)
			must(t, l.radioHost.Do(probe.Start))
			_, err = started.Read(make([]byte, 1))
			must(t, err)

			l.putSession()
			l.call(http.MethodPut, "/v1/sessions/other", `{"group": "sip:other", "bearers": ["`+tmgi+`"]}`, http.StatusCreated)
			k := &talk{lab: l, legs: append(l.addLegs(2, true), l.addLeg("/v1/sessions/other/legs/a", true))}
			media := fmt.Sprintf(`mbmsgw_bearer_sent_packets_total{kind="media",tmgi=%q}`, tmgi)
			testenv.Eventually(t, "speech in the tunnel", func() bool { k.say(); return l.metric(media) >= 40 })
			sent := l.metric(media)
			must(t, probe.Wait())
			var heard struct {
				Groups  []struct{ Packets float64 }
				Unknown int
			}
			if must(t, json.Unmarshal(report.Bytes(), &heard)); len(heard.Groups) != 2 || heard.Groups[0].Packets+heard.Groups[1].Packets != sent || heard.Unknown > 0 {
				t.Errorf("%g were sent, and the probe says %s", sent, &report)
			}
			if bytes := l.metric(strings.Replace(media, "packets", "bytes", 1)); bytes != sent*float64(len(speech(1, 1, 1))) {
				t.Errorf("%g bytes are counted for %g packets", bytes, sent)
			}

			file := air.pcap(t)
			checks := []string{"-d", "udp.port==40000,ip", "-o", "ip.check_checksum:TRUE", "-o", "udp.check_checksum:TRUE"}
			inner := tshark(t, file, "udp.port == 40000", "udp.checksum.status", append(checks, "-E", "occurrence=l")...)
			if len(inner) < int(sent) || slices.ContainsFunc(inner, func(status string) bool { return status != "1" }) {
				t.Errorf("tshark's verdicts on the inner UDP checksums are %v", inner)
			}
			header := "ip.src == %s && ip.ttl == 7 && ip.dsfield.dscp == 34 && ip.checksum.status === 1"
			if in.general.Is6() {
				header = "ipv6.src == %s && ipv6.hlim == 7 && ipv6.tclass.dscp == 34"
			}
			ports := tshark(t, file, fmt.Sprintf(header, in.source.Addr())+" && !_ws.malformed", "udp.srcport", append(checks, "-E", "occurrence=f")...)
			if len(ports) != len(inner) || len(slices.Compact(ports)) != 1 {
				t.Errorf("%d of %d packets have the right header, from ports %v", len(ports), len(inner), slices.Compact(ports))
			}
			if explained := output(t, command(t, "decode", "--pcap", file)); !strings.Contains(explained, "in tunnel") || !strings.Contains(explained, wire.MapGroupToBearer.String()) {
				t.Errorf("decode says:\n%s", explained)
			}

			// The bearer outlives the process, and the closed port at the far end costs no packet.
			l.kill()
			l.daemon = serve(t, config)
			testenv.Eventually(t, "speech after the restart", func() bool { k.say(); return l.metric(media) >= 40 })
			if n := l.metric(drops("send_refused")); n > 0 {
				t.Errorf("%g packets were refused", n)
			}
			far := l.listenOn(l.radioHost, end)
			last := k.say()
			for got := (udp.Packet{}); !bytes.Equal(got.Payload, last); {
				datagram, _ := far.Next()
				got, _ = udp.Unwrap(datagram)
			}
			l.call(http.MethodDelete, "/v1/bearers/"+tmgi, "", http.StatusNoContent)
			for _, g := range k.legs {
				g.clientMedia.Waiting()
			}
			k.expectUnicast(k.legs...)
		})
	}
}

func withoutBearers(config string) string {
	without, _, _ := strings.Cut(config, "bearers:")
	return without
}
