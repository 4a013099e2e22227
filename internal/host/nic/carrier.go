package nic

import (
	"runtime"
	"unsafe"

	"golang.org/x/sys/unix"
)

// HasCarrier reports whether the interface with this name is up and its driver says that it has
// carrier. It costs a fraction of Find, so it suits a frequent poll. It reports false if it cannot
// tell.
func HasCarrier(name string) bool {
	fd, err := unix.Socket(unix.AF_UNIX, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return false
	}
	defer func() { _ = unix.Close(fd) }() // Nothing was written to it.

	value := &struct{ command, data uint32 }{command: unix.ETHTOOL_GLINK}
	request := struct {
		name [unix.IFNAMSIZ]byte
		data unsafe.Pointer
		_    [16]byte // the rest of struct ifreq
	}{data: unsafe.Pointer(value)}
	copy(request.name[:unix.IFNAMSIZ-1], name)
	_, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(fd), unix.SIOCETHTOOL, uintptr(unsafe.Pointer(&request)))
	runtime.KeepAlive(value)
	return errno == 0 && value.data != 0
}
