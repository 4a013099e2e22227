package bench

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math/bits"
	"net"
	"net/http"
	"os"
	"regexp"
	"strconv"
	"strings"
	"time"

	"mbmsgw/internal/protect"
	"mbmsgw/internal/wire"
)

const tmgi = "00000100f110"

// A gateway is the built mbmsgw, with its default settings, driven through its API.
type gateway struct {
	*process
	workload
	client *http.Client
}

func startGateway(ctx context.Context, r *rig, s workload, program string, fastpath bool) (system, error) {
	config, err := os.CreateTemp("", "mbmsbench-*.yaml")
	if err != nil {
		return nil, err
	}
	defer os.Remove(config.Name())
	defer config.Close()
	_, err = fmt.Fprintf(config, `
unicast: {controlling: {address: %s}, client: {address: %s}}
fastpath: %s
timers: {t15: 1h} # groups that wait for others to be set up keep their subchannels
bearers:
  - tmgi: %s
    interface: %s
    general_purpose: 239.10.0.1:20000
    subchannels: {groups: 239.11.0.0/%d, media_port: 20002, floor_port: 20004}
`, testIn, testOut, map[bool]string{true: "on", false: "off"}[fastpath], tmgi, r.bearer.test, 32-bits.Len(uint(s.groups)))
	if err != nil {
		return nil, err
	}
	g := &gateway{workload: s, client: &http.Client{Timeout: 30 * time.Second, Transport: &http.Transport{
		DialContext: func(_ context.Context, network, address string) (net.Conn, error) { return r.dial(network, address) },
	}}}
	ready := func() error {
		if _, err := g.request(http.MethodGet, "/readyz", ""); err != nil || !fastpath {
			return err
		}
		metrics, err := g.request(http.MethodGet, "/metrics", "")
		if bytes.Contains(metrics, []byte("\nmbmsgw_fastpath_forwarding 0\n")) {
			return errors.New("its fast path does not forward")
		}
		return err
	}
	g.process, err = r.start(ctx, ready, program, "serve", "--config", config.Name())
	return g, err
}

func (g *gateway) request(method, path, body string) ([]byte, error) {
	request, err := http.NewRequest(method, "http://127.0.0.1:8380"+path, strings.NewReader(body))
	if err != nil {
		return nil, err
	}
	answer, err := g.client.Do(request)
	if err != nil {
		return nil, err
	}
	defer answer.Body.Close()
	text, err := io.ReadAll(answer.Body)
	if err == nil && answer.StatusCode >= http.StatusBadRequest {
		err = fmt.Errorf("%s %s: %s", method, path, text)
	}
	return text, err
}

func (g *gateway) addGroup(group int) (targets []target, err error) {
	session := fmt.Sprint("/v1/sessions/group-", group)
	if g.ownFloor {
		return g.addControlledGroup(session, group)
	}
	if _, err := g.request(http.MethodPut, session, fmt.Sprintf(`{"group": "sip:group-%d@example.org", "bearers": [%q], "musik": %s}`, group, tmgi, g.key(musik))); err != nil {
		return nil, err
	}
	for leg := group * g.listeners; leg < (group+1)*g.listeners; leg++ {
		controlling, client := g.controlling(leg), client(leg)
		text, err := g.request(http.MethodPut, fmt.Sprint(session, "/legs/leg-", leg), fmt.Sprintf(
			`{"user": "sip:user-%d@example.org", "always_listening": %t, "controlling": {"media": %q, "floor": %q, "key": %s}, "client": {"media": %q, "floor": %q, "key": %s}}`,
			leg, !g.unicast, controlling, floorOf(controlling), g.key(spk), client, floorOf(client), g.key(protect.NewKey(wire.CSK))))
		var answer struct{ Local struct{ Controlling target } }
		if err == nil {
			err = json.Unmarshal(text, &answer)
		}
		if err != nil {
			return nil, err
		}
		targets = append(targets, answer.Local.Controlling)
	}
	return targets, nil
}

// addControlledGroup sets up a group whose floor control is the gateway's own, and returns the
// target of its talker. The talker gets the floor on joining, and keeps it for the whole run.
func (g *gateway) addControlledGroup(session string, group int) ([]target, error) {
	if _, err := g.request(http.MethodPut, session, fmt.Sprintf(
		`{"group": "sip:group-%d@example.org", "bearers": [%q], "role": "controlling", "timers": {"t1": "1h", "t2": "1h"}}`, group, tmgi)); err != nil {
		return nil, err
	}
	for i := range g.listeners {
		leg := group*g.listeners + i
		if _, err := g.request(http.MethodPut, fmt.Sprint(session, "/legs/leg-", leg), fmt.Sprintf(
			`{"user": "sip:user-%d@example.org", "always_listening": %t, "client": {"media": %q, "floor": %q}}`,
			leg, i < g.onBearer(), client(leg), floorOf(client(leg)))); err != nil {
			return nil, err
		}
	}
	talker := g.controlling(group)
	text, err := g.request(http.MethodPut, session+"/legs/talker", fmt.Sprintf(
		`{"user": "sip:talker-%d@example.org", "implicit_request": true, "client": {"media": %q, "floor": %q}}`, group, talker, floorOf(talker)))
	var answer struct{ Local struct{ Client target } }
	if err == nil {
		err = json.Unmarshal(text, &answer)
	}
	return []target{answer.Local.Client}, err
}

// gatewayCounts are the gateway's own counts of the packets that reached it.
type gatewayCounts struct {
	copies, floorCopies         int // read from a socket, or discarded by the fast path
	dropped                     int // for any reason
	overflowed, floorOverflowed int
}

func (g *gateway) gatewayCounts() (a gatewayCounts, err error) {
	text, err := g.request(http.MethodGet, "/metrics", "")
	if err != nil {
		return a, err
	}
	for prefix, count := range map[string]*int{
		`mbmsgw_unicast_received_packets_total{channel="media",`:                    &a.copies,
		`mbmsgw_unicast_received_packets_total{channel="floor",peer="controlling"}`: &a.floorCopies,
		`mbmsgw_dropped_packets_total{`:                                             &a.dropped,
		`mbmsgw_dropped_packets_total{reason="media_overflow"}`:                     &a.overflowed,
		`mbmsgw_dropped_packets_total{reason="floor_overflow"}`:                     &a.floorOverflowed,
	} {
		matches := regexp.MustCompile(`(?m)^`+regexp.QuoteMeta(prefix)+`\S* (\S+)$`).FindAllSubmatch(text, -1)
		if matches == nil {
			return a, fmt.Errorf("the gateway has no metric %s", prefix)
		}
		for _, match := range matches {
			value, err := strconv.ParseFloat(string(match[1]), 64)
			if err != nil {
				return a, err
			}
			*count += int(value)
		}
	}
	return a, nil
}

func (a gatewayCounts) minus(b gatewayCounts) gatewayCounts {
	return gatewayCounts{a.copies - b.copies, a.floorCopies - b.floorCopies, a.dropped - b.dropped, a.overflowed - b.overflowed, a.floorOverflowed - b.floorOverflowed}
}
