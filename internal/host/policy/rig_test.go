package policy

import (
	"io/fs"
	"os"
	"os/exec"
	"strings"
	"testing"
	"testing/fstest"

	"mbmsgw/internal/host/nic"
	"mbmsgw/internal/testenv"
)

// isolated gives a test its own namespace, with the veth pair mb0 and mb1. The pair has no
// link-local addresses, so the kernel changes nothing of its own accord.
func isolated(t *testing.T) bool {
	t.Helper()
	for _, program := range []string{"ip", "tc", "nft"} {
		testenv.Program(t, program)
	}
	if !testenv.Isolated(t) {
		return false
	}
	shell(t, `ip link add mb0 type veth peer name mb1
		for l in mb0 mb1; do ip link set $l addrgenmode none; ip link set $l up; done
		ip address add 198.18.0.1/24 dev mb0
		ip address add 2001:db8::1/64 dev mb0 nodad`)
	return true
}

func shell(t *testing.T, script string) {
	t.Helper()
	for _, program := range []string{"iptables-legacy", "ip6tables-legacy", "iptables-nft"} {
		if strings.Contains(script, program) {
			testenv.Root(t)
			testenv.Program(t, program)
		}
	}
	cmd := exec.CommandContext(t.Context(), "sh", "-ec", script)
	cmd.Env = append(os.Environ(), "XTABLES_LOCKFILE="+t.TempDir()+"/lock")
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("%s: %v\n%s", script, err, out)
	}
}

// gatewayLinks returns lo and mb0, but not mb1.
func gatewayLinks(t *testing.T) (links []nic.Interface) {
	t.Helper()
	for _, name := range []string{"lo", "mb0"} {
		link, err := nic.Find(name)
		if err != nil {
			t.Fatal(err)
		}
		links = append(links, link)
	}
	return links
}

// expectReason requires an error that contains want, or no error if want is empty.
func expectReason(t *testing.T, err error, want string) {
	t.Helper()
	if (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
		t.Errorf("the reason is %v, want %q", err, want)
	}
}

// fakeFiles maps the names of files to their text. A file whose text is rootOnly cannot
// be opened.
type fakeFiles map[string]string

const rootOnly = "only root can read this"

func (f fakeFiles) Open(name string) (fs.File, error) {
	if f[name] == rootOnly {
		return nil, fs.ErrPermission
	}
	files := fstest.MapFS{}
	for name, text := range f {
		files[name] = &fstest.MapFile{Data: []byte(text)}
	}
	return files.Open(name)
}
