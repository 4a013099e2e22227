package metrics_test

import (
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus/testutil"

	"mbmsgw/gateway"
	"mbmsgw/internal/metrics"
	"mbmsgw/internal/network/mb2"
	"mbmsgw/internal/signalling/ng"
	"mbmsgw/internal/signalling/sip"
	"mbmsgw/internal/state/cluster"
	"mbmsgw/internal/testenv"
	"mbmsgw/mbms"
	"mbmsgw/unicast"
)

var tmgi, _ = mbms.ParseTMGI("00000100f110")

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func open(t *testing.T) *gateway.Gateway {
	t.Helper()
	face := unicast.Config{Address: netip.MustParseAddr("127.0.0.1")}
	g, err := gateway.Open(gateway.Config{
		Controlling: face, Client: face, Ports: unicast.PortRange{First: 21000, Last: 21039}, Workers: 1,
		MBMS: mbms.Settings{Timers: mbms.Timers{T16: time.Hour}},
		Bearers: []mbms.BearerConfig{{
			TMGI: tmgi, Link: mbms.Link{Name: "lo", Index: 1, Source: face.Address, TTL: 1},
			GeneralPurpose: netip.MustParseAddrPort("239.10.0.1:20000"),
			Subchannels:    mbms.SubchannelRange{Groups: netip.MustParsePrefix("239.10.1.0/30"), MediaPort: 20002, AudioMLine: 1},
		}},
	})
	must(t, err)
	t.Cleanup(func() { g.Close() })
	return g
}

func service(g *gateway.Gateway) func() metrics.Service {
	return func() metrics.Service {
		return metrics.Service{
			Version: "1.2.3", Gateway: g, Links: []string{"lo"}, NG: new(ng.Server), SIP: new(sip.Service),
			MB2: &mb2.Status{Bearers: []mb2.BearerStatus{{Name: "city"}}}, Cluster: &cluster.Status{Pair: "north", Hosts: []cluster.Host{{Pair: "north"}}},
		}
	}
}

func scrape(h http.Handler) (status int, text string) {
	w := httptest.NewRecorder()
	h.ServeHTTP(w, httptest.NewRequest(http.MethodGet, "/metrics", nil))
	return w.Code, w.Body.String()
}

var series = regexp.MustCompile(`(?m)^mbmsgw_\S+`)

func TestCountsOfACall(t *testing.T) {
	if !testenv.Isolated(t) {
		return
	}
	g := open(t)
	h := metrics.Handler(service(g))
	_, before := scrape(h)

	_, _, err := g.PutSession("s", gateway.SessionSpec{Group: "sip:g", Bearers: []mbms.TMGI{tmgi}})
	must(t, err)
	for _, id := range []string{"a", "b", "c"} {
		peer, err := net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
		must(t, err)
		defer peer.Close()
		side := unicast.Endpoints{Media: peer.LocalAddr().(*net.UDPAddr).AddrPort()}
		leg, _, err := g.PutLeg("s", id, gateway.LegSpec{User: "sip:" + id, Controlling: side, Client: side, AlwaysListening: id != "c"})
		must(t, err)
		_, err = peer.WriteToUDPAddrPort(append([]byte{0x80, 96}, make([]byte, 38)...), leg.LocalControlling.Media)
		must(t, err)
	}
	var after string
	testenv.Eventually(t, "three copies", func() bool {
		_, after = scrape(h)
		return strings.Contains(after, `mbmsgw_unicast_received_packets_total{channel="media",peer="controlling"} 3`)
	})
	mapSize := len(mbms.Profile(0).AppendMap(nil, 1, "sip:g", tmgi, mbms.Subchannel{Address: netip.MustParseAddr("239.10.1.0"), MediaPort: 20002, AudioMLine: 1}))
	for _, want := range []string{
		`mbmsgw_unicast_received_bytes_total{channel="media",peer="controlling"} 120`,
		`mbmsgw_unicast_relayed_packets_total{channel="media",peer="client"} 1`,
		`mbmsgw_dropped_packets_total{reason="duplicate"} 1`,
		`mbmsgw_bearer_sent_bytes_total{kind="media",tmgi="00000100f110"} 40`,
		`mbmsgw_bearer_sent_ip_bytes_total{tmgi="00000100f110"} ` + strconv.Itoa(40+28+mapSize+28),
		`mbmsgw_bearer_replaced_packets_total{tmgi="00000100f110"} 2`,
		`mbmsgw_bearer_conversations_started_total{tmgi="00000100f110"} 1`,
		`mbmsgw_bearer_conversations{tmgi="00000100f110"} 1`,
		`mbmsgw_bearer_listeners{tmgi="00000100f110"} 2`,
		`mbmsgw_bearer_subchannels{tmgi="00000100f110"} 4`,
		`mbmsgw_free_port_blocks{peer="client"} 8`,
		"mbmsgw_sessions 1", "mbmsgw_legs 3", "mbmsgw_workers 1", `version="1.2.3"} 1`,
	} {
		if !strings.Contains(after, want+"\n") {
			t.Errorf("no %s", want)
		}
	}
	if !slices.Equal(series.FindAllString(before, -1), series.FindAllString(after, -1)) {
		t.Error("the series are not those that were there from the start")
	}
	if !strings.Contains(after, "\ngo_goroutines ") || !strings.Contains(after, "\nprocess_open_fds ") {
		t.Error("the metrics of the runtime or the process are missing")
	}

	must(t, g.SuspendBearer(tmgi, true))
	if _, text := scrape(h); !strings.Contains(text, `mbmsgw_bearer_suspended{tmgi="00000100f110"} 1`) {
		t.Error("the suspension does not show")
	}
	must(t, g.Close())
	if status, _ := scrape(h); status != http.StatusInternalServerError {
		t.Errorf("a scrape of a stopped gateway got %d", status)
	}
}

func TestNamesAreConventionalAndDocumented(t *testing.T) {
	g := open(t)
	problems, err := testutil.CollectAndLint(metrics.NewCollector(service(g)))
	must(t, err)
	for _, p := range problems {
		t.Errorf("%s: %s", p.Metric, p.Text)
	}

	manual, err := os.ReadFile("../../docs/metrics.md")
	must(t, err)
	_, text := scrape(metrics.Handler(service(g)))
	names := func(text string) []string {
		text = regexp.MustCompile(`_seconds_(bucket|sum|count)`).ReplaceAllString(text, "_seconds")
		return slices.Compact(slices.Sorted(slices.Values(regexp.MustCompile(`mbmsgw_\w+`).FindAllString(text, -1))))
	}
	if served, documented := names(text), names(string(manual)); !slices.Equal(served, documented) {
		t.Errorf("served:     %v\ndocumented: %v", served, documented)
	}
}
