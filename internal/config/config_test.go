package config_test

import (
	"encoding/binary"
	"fmt"
	"log/slog"
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"strings"
	"testing"
	"time"
	"unicode/utf16"

	"mbmsgw/gateway"
	"mbmsgw/internal/config"
	"mbmsgw/internal/testenv"
	"mbmsgw/internal/wire"
	"mbmsgw/mbms"
	"mbmsgw/unicast"
)

// least is the shortest file that is valid.
const least = "unicast: {controlling: {address: 127.0.0.1}, client: {address: 127.0.0.1}}\n"

const everything = `api: {listen: "[::]:443", token_file: token, tls: {cert_file: /tls/cert.pem, key_file: key.pem}}
log: {level: debug, format: json}
unicast:
  controlling: {address: 192.0.2.1, dscp: 0, unique_endpoints: true}
  client: {address: "::ffff:192.0.2.2", dscp: 34}
  ports: 30000-30999
buffers: {receive: 16MiB, send: 256KiB}
bearers:
  - tmgi: 000001130014
    interface: mb0
    source: 2001:db8::1
    ttl: 3
    dscp: 40
    general_purpose: "[ff3e::1]:20000"
    subchannels: {groups: ff3e::100/120, media_port: 20002, floor_port: 20004, audio_mline: 3, floor_mline: 4}
    announcement: {interval: 5s, tmgis: [000001130014, 123456], alternatives: [00000100e110], monitoring: active, omit_ssrc: true}
  - tmgi: 00000100e110
    interface: mb1
    profile: mccp-3
    general_purpose: 239.10.0.1:20000
    subchannels: {groups: 239.10.0.1, media_port: 20002, floor_port: 20002}
    announcement: {interval: 1s}
timers: {t15: 1m, t16: 1ms, t17: 0.3s, c17: 1}
mbms: {ssrc: 0xCAFE, stamp_ssrc: true, min_listeners: 2, accept_lower_after: 3s, ignore_client_acks: true, evict_after: 4s}
controlling_functions:
  - {address: 192.0.2.9, numbering: per_leg}
  - {address: 192.0.2.0/24, media: lead_leg}
limits: {sessions: 1, legs: 2, legs_per_session: 3, users: 4}
fastpath: off
workers: 2
sessions:
  - id: 007
    group: sip:fire@example.org
    bearers: [00000100e110]
    role: participating
    call: private
    dual_floor: off
    legs:
      - id: 1e3
        user: sip:alice@example.org
        client: {media: 192.0.2.7:6000, rtcp: 192.0.2.7:6000, floor: 192.0.2.7:6002}
        receive_only: true
`

func parse(t *testing.T, text string) *config.Config {
	t.Helper()
	c, err := config.Parse("/etc/gw.yaml", []byte(text))
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func equal[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s:\n got %+v\nwant %+v", what, got, want)
	}
}

func tmgi(octets ...byte) mbms.TMGI {
	t, _ := wire.TMGIFromSlice(octets)
	return t
}

func TestEveryKey(t *testing.T) {
	address, endpoint, prefix := netip.MustParseAddr, netip.MustParseAddrPort, netip.MustParsePrefix
	first, second := tmgi(0, 0, 1, 0x13, 0, 0x14), tmgi(0, 0, 1, 0, 0xe1, 0x10)
	announced := func(t mbms.TMGI) mbms.Announcement {
		return mbms.Announcement{TMGI: t, Alternatives: []mbms.TMGI{second}, Monitoring: wire.MonitoringActive, OmitSSRC: true}
	}

	c := parse(t, everything)
	equal(t, "api", c.API, config.API{Listen: endpoint("[::]:443"), TokenFile: "/etc/token", CertFile: "/tls/cert.pem", KeyFile: "/etc/key.pem"})
	equal(t, "log", c.Log, config.Log{Level: slog.LevelDebug, Format: config.LogJSON})
	equal(t, "fastpath", c.Fastpath, config.FastpathOff)
	equal(t, "gateway", c.Gateway, gateway.Config{
		Controlling: unicast.Config{Address: address("192.0.2.1"), UniqueEndpoints: true, ReceiveBuffer: 16 << 20, SendBuffer: 256 << 10},
		Client:      unicast.Config{Address: address("192.0.2.2"), DSCP: 34, ReceiveBuffer: 16 << 20, SendBuffer: 256 << 10},
		Ports:       unicast.PortRange{First: 30000, Last: 30999},
		Bearers: []mbms.BearerConfig{{
			TMGI: first, GeneralPurpose: endpoint("[ff3e::1]:20000"), Service: mbms.Service{TalkerBitrate: 64, QCI: 65},
			Link:          mbms.Link{Name: "mb0", Source: address("2001:db8::1"), TTL: 3, DSCP: 40, SendBuffer: 256 << 10},
			Subchannels:   mbms.SubchannelRange{Groups: prefix("ff3e::100/120"), MediaPort: 20002, FloorPort: 20004, AudioMLine: 3, FloorMLine: 4},
			AnnounceEvery: 5 * time.Second, Announcements: []mbms.Announcement{announced(first), announced(tmgi(0x12, 0x34, 0x56))},
		}, {
			TMGI: second, GeneralPurpose: endpoint("239.10.0.1:20000"), Profile: wire.ProfileMCCP3, Service: mbms.Service{TalkerBitrate: 56, QCI: 65},
			Link:          mbms.Link{Name: "mb1", TTL: 16, DSCP: 46, SendBuffer: 256 << 10},
			Subchannels:   mbms.SubchannelRange{Groups: prefix("239.10.0.1/32"), MediaPort: 20002, AudioMLine: 1},
			AnnounceEvery: time.Second, Announcements: []mbms.Announcement{{}},
		}},
		MBMS: mbms.Settings{
			Timers: mbms.Timers{T15: time.Minute, T16: time.Millisecond, T17: 300 * time.Millisecond, C17: 1},
			SSRC:   0xcafe, StampSSRC: true, MinListeners: 2, AcceptLowerAfter: 3 * time.Second, IgnoreClientAcks: true, EvictAfter: 4 * time.Second,
		},
		Dialects: []gateway.Dialect{
			{Prefix: prefix("192.0.2.9/32"), Dialect: mbms.Dialect{PerLegNumbering: true}},
			{Prefix: prefix("192.0.2.0/24"), Dialect: mbms.Dialect{LeadLeg: true}},
		},
		Workers: 2,
		Limits:  gateway.Limits{Sessions: 1, Legs: 2, LegsPerSession: 3, Users: 4, ClientRate: 5000, ControllingRate: 250_000}, ExpireAfter: 24 * time.Hour,
	})
	equal(t, "sessions", c.Sessions, []config.Session{{
		ID:          "007",
		SessionSpec: gateway.SessionSpec{Group: "sip:fire@example.org", Bearers: []mbms.TMGI{second}, Call: gateway.PrivateCall, Permanent: true},
		Legs: []config.Leg{{ID: "1e3", LegSpec: gateway.LegSpec{
			User: "sip:alice@example.org", ReceiveOnly: true, Permanent: true,
			Client: unicast.Endpoints{Media: endpoint("192.0.2.7:6000"), RTCP: endpoint("192.0.2.7:6000"), Floor: endpoint("192.0.2.7:6002")},
		}}},
	}})
}

func TestDefaults(t *testing.T) {
	c := parse(t, least)
	face := unicast.Config{Address: netip.MustParseAddr("127.0.0.1"), DSCP: 46, ReceiveBuffer: 8 << 20, SendBuffer: 4 << 20}
	equal(t, "api", c.API, config.API{Listen: netip.MustParseAddrPort("127.0.0.1:8380")})
	equal(t, "log", c.Log, config.Log{Level: slog.LevelInfo, Format: config.LogText})
	equal(t, "fastpath", c.Fastpath, config.FastpathAuto)
	equal(t, "gateway", c.Gateway, gateway.Config{
		Controlling: face, Client: face, Ports: unicast.PortRange{First: 21000, Last: 31999},
		MBMS: mbms.Settings{}.WithDefaults(), Limits: gateway.DefaultLimits(), ExpireAfter: 24 * time.Hour,
	})
	equal(t, "a bare on", parse(t, least+"fastpath: on").Fastpath, config.FastpathOn)
	equal(t, "forwarding", []config.Fastpath{c.FastpathForward, parse(t, least+"fastpath_forward: off").FastpathForward}, []config.Fastpath{config.FastpathAuto, config.FastpathOff})
}

func TestFilesSavedInOtherWays(t *testing.T) {
	inUTF16 := func(order binary.AppendByteOrder, text string) string {
		var data []byte
		for _, unit := range utf16.Encode([]rune(text)) {
			data = order.AppendUint16(data, unit)
		}
		return string(data)
	}
	crlf := strings.ReplaceAll(everything, "\n", "\r\n")
	want := parse(t, everything)
	for name, text := range map[string]string{
		"byte-order mark":       "\ufeff" + everything,
		"CRLF":                  crlf,
		"CR":                    strings.ReplaceAll(everything, "\n", "\r"),
		"UTF-16LE":              inUTF16(binary.LittleEndian, "\ufeff"+crlf),
		"UTF-16BE":              inUTF16(binary.BigEndian, "\ufeff"+everything),
		"UTF-16 without a mark": inUTF16(binary.LittleEndian, everything),
		"trailing white space":  strings.ReplaceAll(everything, "\n", " \t\n") + "\t\n\t# the end",
		"upper-case hex":        strings.ReplaceAll(everything, "00e110", "00E110"),
		"quoted TMGI":           strings.ReplaceAll(everything, "000001130014", `"000001130014"`),
		"an alias":              strings.NewReplacer("tmgi: 00000100e110", "tmgi: &b 00000100e110", "bearers: [00000100e110]", "bearers: [*b]").Replace(everything),
		"a closing marker":      everything + "---\n",
	} {
		t.Run(name, func(t *testing.T) { equal(t, "config", parse(t, text), want) })
	}
}

func TestExampleFile(t *testing.T) {
	const file = "../../deploy/mbmsgw.example.yaml"
	c, err := config.Load(file)
	if err != nil {
		t.Fatal(err)
	}
	equal(t, "its timers", c.Gateway.MBMS.Timers, mbms.DefaultTimers())

	settings, commented, _ := strings.Cut(readFile(t, file), "# sessions:")
	c = parse(t, settings+"sessions:"+strings.ReplaceAll(commented, "\n# ", "\n"))
	equal(t, "the sessions in its comment", len(c.Sessions), 1)
}

func TestManual(t *testing.T) {
	pages, _ := filepath.Glob("../../docs/*.md")
	var manual string
	for _, page := range pages {
		manual += readFile(t, page)
	}
	blocks := regexp.MustCompile("(?s)```yaml\n(.*?)```").FindAllStringSubmatch(manual, -1)
	if len(blocks) == 0 {
		t.Fatal("the manual has no examples")
	}
	for _, block := range blocks {
		text := block[1]
		if !strings.Contains("\n"+text, "\nunicast:") {
			text += least
		}
		if _, err := config.Parse("manual", []byte(text)); err != nil {
			t.Errorf("%v, in:\n%s", err, text)
		}
	}
}

func readFile(t *testing.T, name string) string {
	t.Helper()
	data, err := os.ReadFile(name)
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

// FuzzParse holds every refusal to a line of the file and to printable words.
func FuzzParse(f *testing.F) {
	for cut := 0; cut < len(everything); cut += 37 {
		f.Add(everything[:cut])
	}
	for _, mutant := range testenv.Mutants(300, []byte(everything)) {
		f.Add(string(mutant))
	}
	f.Add(least + "\"\\e[2J\": \"\\e[2J\"\nworkers: \"\\a\"")
	f.Fuzz(func(t *testing.T, text string) {
		c, err := config.Parse("f", []byte(text))
		if (c == nil) == (err == nil) {
			t.Fatalf("got %v and %v", c, err)
		}
		if err != nil && !regexp.MustCompile(`^(f:[1-9]\d*: \PC+(\n|$))+$`).MatchString(err.Error()) {
			t.Fatalf("the error is %q", err)
		}
	})
}

func TestTheMCOPDialectNeedsNoOtherSetting(t *testing.T) {
	c, err := config.Parse("test.yaml", []byte(`
unicast: {controlling: {address: 127.0.0.2}, client: {address: 127.0.0.2, advertised_address: 192.0.2.1}}
sip: {listen: "127.0.0.2:5070", core: "127.0.0.1:5060", identity: "sip:mbms@pf.example.org", dialect: mcop}
bearers: [{tmgi: 00000100f110, interface: lo, general_purpose: "239.10.0.1:20000", subchannels: {groups: 239.10.1.0/24, media_port: 20002}}]
`))
	if err != nil {
		t.Fatal(err)
	}
	got := fmt.Sprint(c.SIP.Codec, c.Gateway.Bearers[0].Subchannels.FloorPort, c.Gateway.ClientDialect == mbms.MCOPClient, c.Gateway.Client.Advertised)
	if want := "{114 AMR-WB/16000/1 octet-align=0} 20004 true 192.0.2.1"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}
