package bench

import (
	"os"
	"strconv"
	"strings"
)

// setSysctl changes a setting under /proc/sys/net, in the calling thread's network namespace.
func setSysctl(name string, value int) error {
	return os.WriteFile("/proc/sys/net/"+name, []byte(strconv.Itoa(value)), 0)
}

// sysctl reads a setting under /proc/sys/net, in the calling thread's network namespace.
func sysctl(name string) (int, error) {
	text, err := os.ReadFile("/proc/sys/net/" + name)
	if err != nil {
		return 0, err
	}
	return strconv.Atoi(strings.TrimSpace(string(text)))
}
