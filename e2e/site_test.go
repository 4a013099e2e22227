package e2e

import (
	"fmt"
	"net/http"
	"net/netip"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/vishvananda/netlink"

	"mbmsgw/internal/testenv"
	"mbmsgw/internal/testenv/netlab"
)

// A site is a lab whose gateways are hosts on two switches. The test's own host is all the rest.
//
//	core and etcd ── core0 ── eth0 [host] mb0 ── eth0, the radio
type site struct {
	*lab
	etcd      *testenv.Etcd
	tokenFile string
}

const siteToken = "0123456789abcdef0123456789abcdef"

type withToken struct{}

func (withToken) RoundTrip(r *http.Request) (*http.Response, error) {
	r = r.Clone(r.Context())
	r.Header.Set("Authorization", "Bearer "+siteToken)
	r.Close = true // the address may be another host's by the next request
	return new(http.Transport).RoundTrip(r)
}

// newSite returns nil in the parent of the isolated test.
func newSite(t *testing.T) *site {
	testenv.Root(t)
	for _, program := range []string{"etcd", "keepalived", "curl"} {
		testenv.Program(t, program)
	}
	if !testenv.Isolated(t) {
		return nil
	}
	self, err := netlab.Self()
	must(t, err)
	t.Cleanup(func() { self.Close() })
	s := &site{lab: &lab{plan: ipv4, t: t, self: self, coreHost: self, radioHost: self}, tokenFile: writeFile(t, "token", siteToken)}
	for name, address := range map[string]netip.Prefix{"core0": s.core, "eth0": s.radio} {
		bridge := &netlink.Bridge{LinkAttrs: netlink.LinkAttrs{Name: name, HardwareAddr: append([]byte{2, 0}, address.Addr().AsSlice()...)}, MulticastSnooping: new(false)}
		own, _ := netlink.ParseAddr(address.String())
		must(t, netlink.LinkAdd(bridge))
		must(t, netlink.AddrAdd(bridge, own))
		must(t, netlink.LinkSetUp(bridge))
	}
	s.generalPeer, s.mediaPeer, s.floorPeer = s.join(s.general, 20000), s.join(s.subgroup, 20002), s.join(s.subgroup, 20004)
	s.etcd = testenv.StartEtcd(t, s.core.Addr(), 3, "http")
	s.daemon = s.at(s.gateway.Addr().String())
	return s
}

// at returns a client of the API at an address.
func (s *site) at(address string) *daemon {
	return &daemon{t: s.t, url: "http://" + address + ":8380", client: &http.Client{Transport: withToken{}, Timeout: testenv.Patience}}
}

// A siteHost is a gateway's.
type siteHost struct {
	*daemon
	*netlab.Host
	site       *site
	name, port string // the port is that of the core's switch
	config     string
}

// newHost gives a host the addresses that end in a number.
func (s *site) newHost(number int) *siteHost {
	t := s.t
	namespace, err := netlab.NewHost()
	must(t, err)
	t.Cleanup(func() { namespace.Close() })
	h := &siteHost{Host: namespace, site: s, name: fmt.Sprint("198.18.0.", number), port: fmt.Sprint("core", number)}
	for _, link := range [][4]string{{h.port, "core0", "eth0", h.name}, {fmt.Sprint("radio", number), "eth0", "mb0", fmt.Sprint("198.18.2.", number)}} {
		must(t, netlab.Connect(netlab.End{Host: s.self, Name: link[0]}, netlab.End{Host: namespace, Name: link[2], Addresses: []string{link[3] + "/24"}}))
		s.ip("link set " + link[0] + " master " + link[1])
	}
	return h
}

// addHost also starts its gateway.
func (s *site) addHost(pair string, number int, config string) *siteHost {
	h := s.newHost(number)
	h.config = strings.Replace(config, `"127.0.0.1:8380"`, `"0.0.0.0:8380", token_file: `+s.tokenFile, 1) +
		fmt.Sprintf("\ncluster: {pair: %s, host: h%d, etcd: {endpoints: [%s]}}", pair, number, strings.Join(s.etcd.Endpoints, ", "))
	h.start()
	return h
}

func (s *site) ip(words string) {
	output(s.t, exec.Command(testenv.Program(s.t, "ip"), strings.Fields(words)...))
}

func (h *siteHost) start() {
	t, client := h.site.t, h.site.at(h.name)
	must(t, h.Do(func() error { h.daemon = launch(t, h.config); return nil }))
	h.url, h.client = client.url, client.client
	d := h.daemon
	t.Cleanup(func() {
		if t.Failed() {
			t.Logf("%s:\n%s", h.name, d.log())
		}
	})
	testenv.Eventually(t, h.name+" to join", func() bool { return strings.Contains(h.log(), "joined the cluster") })
}

// keepalived runs with the configuration that we ship.
func (h *siteHost) keepalived(until string) (p *program) {
	t, dir := h.t, h.t.TempDir()
	cmd := exec.CommandContext(t.Context(), testenv.Program(t, "keepalived"), "--dont-fork", "--log-console", "--no-syslog", "--vrrp",
		"--use-file", writeFile(t, "keepalived.conf", readFile(t, "../deploy/keepalived/keepalived.conf")),
		"--pid", filepath.Join(dir, "pid"), "--vrrp_pid", filepath.Join(dir, "vrrp"))
	must(t, h.Do(func() error { p = startProgram(t, cmd, until); return nil }))
	return p
}
