package testenv

import (
	"fmt"
	"net"
	"net/netip"
	"os/exec"
	"strings"
	"syscall"
	"testing"
)

// An Etcd is a real etcd cluster. It uses fixed ports, so the test must be Isolated.
type Etcd struct {
	Endpoints []string

	t       testing.TB
	args    [][]string
	members []*exec.Cmd
}

// StartEtcd starts a cluster that listens on an address, and kills it when the test
// ends. Every member gets the flags. Pass the scheme "https" if they enable TLS, and
// otherwise "http".
func StartEtcd(t testing.TB, address netip.Addr, members int, scheme string, flags ...string) *Etcd {
	e := &Etcd{t: t, members: make([]*exec.Cmd, members)}
	var peers []string
	for i := range members {
		peers = append(peers, fmt.Sprintf("m%d=http://127.0.0.1:%d", i, 12380+i))
		e.Endpoints = append(e.Endpoints, fmt.Sprintf("%s://%s", scheme, netip.AddrPortFrom(address, uint16(2379+i))))
	}
	for i, endpoint := range e.Endpoints {
		name, peer, _ := strings.Cut(peers[i], "=")
		e.args = append(e.args, append([]string{
			"--name", name, "--data-dir", t.TempDir(), "--initial-cluster", strings.Join(peers, ","), "--heartbeat-interval", "50", "--election-timeout", "500",
			"--listen-peer-urls", peer, "--initial-advertise-peer-urls", peer, "--listen-client-urls", endpoint, "--advertise-client-urls", endpoint,
		}, flags...))
		e.Start(i)
	}
	t.Cleanup(func() {
		for i := range members {
			e.Kill(i)
		}
	})
	return e
}

// Start starts a member that has been killed, and returns once its port is open.
func (e *Etcd) Start(i int) {
	e.t.Helper()
	cmd := exec.Command(Program(e.t, "etcd"), e.args[i]...)
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	if err := cmd.Start(); err != nil {
		e.t.Fatal(err)
	}
	e.members[i] = cmd
	_, address, _ := strings.Cut(e.Endpoints[i], "://")
	Eventually(e.t, "etcd to listen", func() bool {
		conn, err := net.Dial("tcp", address)
		return err == nil && conn.Close() == nil
	})
}

// Kill ends a member at once.
func (e *Etcd) Kill(i int) {
	_ = e.members[i].Process.Kill() // it may have been killed already
	_ = e.members[i].Wait()
}
