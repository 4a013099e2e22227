package fastpath

import (
	"bytes"
	_ "embed"
	"errors"
	"fmt"
	"math/bits"
	"net/netip"
	"os"
	"time"
	"unsafe"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"

	"mbmsgw/gateway"
	"mbmsgw/timers"
)

//go:generate bpf/build.sh dedup.o
//go:embed dedup.o
var object []byte

// Legs and subchannels beyond these limits get no fast path: all their copies reach the
// sockets.
const (
	maxLegs        = 1 << 20
	maxSubchannels = 1 << 17
	// spareSubchannels are for bearers that a reload adds or enlarges.
	spareSubchannels = 1 << 13
)

const programName = "mbmsgw_dedup"

// Load loads the XDP program, with tables that fit a gateway's configuration. Its errors
// say what is wrong and how to fix it. The caller closes the Path after it has closed
// the gateway.
func Load(cfg gateway.Config) (*Path, error) {
	p := new(Path)
	if err := p.load(cfg); err != nil {
		if errors.Is(err, unix.EPERM) {
			err = errors.New("loading an XDP program is not permitted: give the process CAP_BPF, CAP_PERFMON and CAP_NET_ADMIN")
		} else {
			err = fmt.Errorf("load the XDP program (it needs Linux 5.18 or later): %w", err)
		}
		return nil, errors.Join(err, p.Close())
	}
	return p, nil
}

func (p *Path) load(cfg gateway.Config) error {
	var step unix.Timespec
	if err := unix.ClockGetres(unix.CLOCK_MONOTONIC_COARSE, &step); err != nil {
		return os.NewSyscallError("clock_getres", err)
	}
	var now unix.Timespec
	if err := unix.ClockGettime(unix.CLOCK_MONOTONIC, &now); err != nil {
		return os.NewSyscallError("clock_gettime", err)
	}
	p.clockStep, p.clockOffset = time.Duration(step.Nano()), timers.Time(now.Nano()).Sub(timers.Now())

	subchannels := spareSubchannels
	for _, b := range cfg.Bearers {
		subchannels += b.Subchannels.Len()
	}
	// The table is at most half full, so that a leg nearly always finds an entry.
	legs := uint32(2) << bits.Len(uint(min(cfg.WithDefaults().Limits.Legs, maxLegs)-1))

	spec, err := ebpf.LoadCollectionSpecFromReader(bytes.NewReader(object))
	if err != nil {
		return err
	}
	spec.Maps["legs"].MaxEntries = legs
	spec.Maps["subchannels"].MaxEntries = uint32(min(subchannels, maxSubchannels))
	spec.Maps["discarded"].MaxEntries = gateway.MaxBearers
	local := flowOf(netip.AddrPortFrom(cfg.Controlling.Address, 0), 0)
	if err := errors.Join(
		spec.Variables["local_address"].Set(local[:4]),
		spec.Variables["first_port"].Set(cfg.Ports.First),
		spec.Variables["last_port"].Set(cfg.Ports.Last),
		spec.Variables["leg_mask"].Set(legs-1),
	); err != nil {
		return err
	}
	if p.objects, err = ebpf.NewCollection(spec); err != nil {
		return err
	}
	if p.legs, err = mapTable[leg](p, "legs"); err != nil {
		return err
	}
	p.subchannels, err = mapTable[subchannel](p, "subchannels")
	for i, b := range cfg.Bearers {
		p.Reserve(i, b.Subchannels.Len())
	}
	return err
}

// mapTable maps one of the program's arrays into memory.
func mapTable[T any](p *Path, name string) ([]T, error) {
	table := p.objects.Maps[name]
	memory, err := unix.Mmap(table.FD(), 0, int(table.MaxEntries()*table.ValueSize()), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	if err != nil {
		return nil, fmt.Errorf("map table %s: %w", name, err)
	}
	p.mappings = append(p.mappings, memory)
	return unsafe.Slice((*T)(unsafe.Pointer(&memory[0])), table.MaxEntries()), nil
}

// Close detaches and unloads the program.
func (p *Path) Close() error {
	p.closing.Lock()
	defer p.closing.Unlock()
	errs := []error{p.Attach()}
	for _, memory := range p.mappings {
		errs = append(errs, unix.Munmap(memory))
	}
	if p.objects != nil {
		p.objects.Close()
	}
	p.legs, p.subchannels, p.mappings, p.objects = nil, nil, nil, nil
	return errors.Join(errs...)
}
