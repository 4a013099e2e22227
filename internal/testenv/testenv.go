// Package testenv gives tests what they need from the host: root, peer programs and a
// network of their own. A test that lacks one of these is skipped with the reason, or
// fails if the CI environment variable is set.
package testenv

import (
	"os"
	"os/exec"
	"testing"
	"time"
)

// Lacking skips a test that cannot run on this host, or fails it if CI is set.
func Lacking(t testing.TB, format string, args ...any) {
	t.Helper()
	if os.Getenv("CI") != "" {
		t.Fatalf(format, args...)
	}
	t.Skipf(format, args...)
}

// Root requires the privileges of the host's root user.
func Root(t testing.TB) {
	t.Helper()
	if os.Geteuid() != 0 || os.Getenv(envUserNamespace) != "" {
		Lacking(t, "needs root")
	}
}

// Program requires a peer program and returns its path.
func Program(t testing.TB, name string) string {
	t.Helper()
	path, err := exec.LookPath(name)
	if err != nil {
		Lacking(t, "needs %s on the PATH", name)
	}
	return path
}

// Patience bounds every wait in a test. Only a failing test waits this long.
const Patience = 20 * time.Second

// Eventually waits until done reports true.
func Eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(Patience); !done(); time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}
