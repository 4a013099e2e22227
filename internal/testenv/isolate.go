package testenv

import (
	"bytes"
	"errors"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"mbmsgw/internal/testenv/netlab"
)

const (
	envIsolated      = "MBMSGW_TEST_ISOLATED"
	envUserNamespace = "MBMSGW_TEST_USERNS"
)

// Isolated moves a test into a network namespace of its own, which has only a loopback
// interface. A namespace belongs to a thread, and goroutines move between threads, so
// the test is run again in a child process. Isolated reports true in the child. In the
// parent it passes on the child's result, and reports false:
//
//	if !testenv.Isolated(t) {
//		return
//	}
//
// Without root it uses a user namespace, where the host allows that. The flags are added
// to the child's command line.
func Isolated(t *testing.T, flags ...string) bool {
	t.Helper()
	if os.Getenv(envIsolated) != "" {
		if err := netlab.LoopbackUp(); err != nil {
			Lacking(t, "needs a network namespace it can configure: %v", err)
		}
		return true
	}

	cmd := exec.CommandContext(t.Context(), os.Args[0], "-test.v", "-test.timeout=5m", "-test.run="+exactly(t.Name()))
	cmd.Args = append(cmd.Args, flags...)
	cmd.Env = append(os.Environ(), envIsolated+"=1")
	cmd.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWNET, Pdeathsig: syscall.SIGKILL}
	if os.Geteuid() != 0 {
		cmd.Env = append(cmd.Env, envUserNamespace+"=1")
		cmd.SysProcAttr.Cloneflags |= syscall.CLONE_NEWUSER
		cmd.SysProcAttr.UidMappings = []syscall.SysProcIDMap{{HostID: os.Geteuid(), Size: 1}}
		cmd.SysProcAttr.GidMappings = []syscall.SysProcIDMap{{HostID: os.Getegid(), Size: 1}}
	}

	out, err := cmd.CombinedOutput()
	var failed *exec.ExitError
	switch {
	case errors.As(err, &failed):
		t.Fatalf("in its namespace:\n%s", out)
	case err != nil:
		Lacking(t, "needs a network namespace: %v", err)
	case bytes.Contains(out, []byte("--- SKIP: "+t.Name()+" ")):
		t.Skipf("in its namespace:\n%s", out)
	case !bytes.Contains(out, []byte("--- PASS: "+t.Name()+" ")):
		t.Fatalf("the test did not run in its namespace:\n%s", out)
	default:
		t.Logf("in its namespace:\n%s", out)
	}
	return false
}

// exactly returns the -test.run pattern that matches one test and no other.
func exactly(name string) string {
	levels := strings.Split(name, "/")
	for i, level := range levels {
		levels[i] = "^" + regexp.QuoteMeta(level) + "$"
	}
	return strings.Join(levels, "/")
}
