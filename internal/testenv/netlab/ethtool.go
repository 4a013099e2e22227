package netlab

import (
	"fmt"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Ethtool sets one feature of a link in the calling thread's namespace, with a command such as
// unix.ETHTOOL_STXCSUM.
func Ethtool(link string, command, value uint32) error {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return err
	}
	defer unix.Close(fd)
	request := struct { // struct ifreq
		name [unix.IFNAMSIZ]byte
		data *[2]uint32
		_    [16]byte
	}{data: &[2]uint32{command, value}}
	copy(request.name[:], link)
	if _, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(fd), unix.SIOCETHTOOL, uintptr(unsafe.Pointer(&request))); errno != 0 {
		return fmt.Errorf("ethtool command %#x on %s: %w", command, link, errno)
	}
	return nil
}
