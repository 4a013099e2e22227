package fastpath

import (
	"bytes"
	_ "embed"
	"errors"
	"fmt"
	"maps"
	"math/bits"
	"os"
	"sync/atomic"
	"time"
	"unsafe"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"

	"mbmsgw/gateway"
	"mbmsgw/timers"
)

//go:generate bpf/build.sh programs.o
//go:embed programs.o
var object []byte

// Legs and subchannels beyond these limits get no fast path: all their copies reach the
// sockets.
const (
	maxLegs = 1 << 20
	// A leg on unicast needs an entry for each side. There are enough for that up to allRelayed legs,
	// and beyond that one for each leg.
	allRelayed     = 125_000
	maxSubchannels = 1 << 17
	// spareSubchannels are for bearers that a reload adds or enlarges.
	spareSubchannels = 1 << 13
)

// maxOutlets is how many sockets on bearers the kernel forwards for. Each worker has one on each bearer.
const maxOutlets = 64 * gateway.MaxBearers

// Load loads the programs, with tables that fit a gateway's configuration. Its errors
// say what is wrong and how to fix it. The caller closes the Path after it has closed
// the gateway.
func Load(cfg gateway.Config) (*Path, error) {
	p := &Path{controlling: cfg.Controlling.Address, discarding: attachments{}, forwarding: attachments{}, learning: attachments{}}
	if err := p.load(cfg); err != nil {
		if errors.Is(err, unix.EPERM) {
			err = errors.New("loading a BPF program is not permitted: give the process CAP_BPF, CAP_PERFMON and CAP_NET_ADMIN")
		} else {
			err = fmt.Errorf("load the BPF programs (they need Linux 5.18 or later): %w", err)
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
	legs := uint32(min(cfg.WithDefaults().Limits.Legs, maxLegs))
	sides := max(legs, 2*min(legs, allRelayed))
	slots := uint32(2) << bits.Len32(sides-1) // At most half are in use, so a side nearly always finds one.

	spec, err := ebpf.LoadCollectionSpecFromReader(bytes.NewReader(object))
	if err != nil {
		return err
	}
	spec.Maps["slots"].MaxEntries = slots / 2
	spec.Maps["sides"].MaxEntries = sides
	spec.Maps["subchannels"].MaxEntries = uint32(min(subchannels, maxSubchannels))
	spec.Maps["settings"].MaxEntries = 1
	spec.Maps["outlets"].MaxEntries = maxOutlets
	spec.Maps["tallies"].MaxEntries = discardedTally + 2*gateway.MaxBearers
	if err := errors.Join(
		spec.Variables["controlling_address"].Set(addressOf(cfg.Controlling.Address)),
		spec.Variables["client_address"].Set(addressOf(cfg.Client.Address)),
		spec.Variables["first_port"].Set(cfg.Ports.First),
		spec.Variables["last_port"].Set(cfg.Ports.Last),
		spec.Variables["slot_mask"].Set(slots-1),
	); err != nil {
		return err
	}
	p.spec, p.refused = spec, map[string]error{}
	first := spec.Copy()
	maps.DeleteFunc(first.Programs, func(name string, _ *ebpf.ProgramSpec) bool { return name != xdpProgram })
	if p.objects, err = ebpf.NewCollection(first); err != nil {
		return err
	}
	if p.slots, err = mapTable[atomic.Uint32](p, "slots"); err != nil {
		return err
	}
	if p.sides, err = mapTable[side](p, "sides"); err != nil {
		return err
	}
	host, err := mapTable[settings](p, "settings")
	if err != nil {
		return err
	}
	p.settings = &host[0]
	p.subchannels, err = mapTable[subchannel](p, "subchannels")
	for i, b := range cfg.Bearers {
		p.Reserve(i, b.Subchannels.Len())
	}
	return err
}

// program returns a program, and loads it at the first call. So a start does not wait for the
// verifier's work on those that come later, and a kernel that refuses one still runs the others.
func (p *Path) program(name string) (*ebpf.Program, error) {
	p.loading.Lock()
	defer p.loading.Unlock()
	if program, err := p.objects.Programs[name], p.refused[name]; program != nil || err != nil {
		return program, err
	}
	spec := p.spec.Copy()
	maps.DeleteFunc(spec.Programs, func(other string, _ *ebpf.ProgramSpec) bool { return other != name })
	tables := maps.Clone(p.objects.Maps)
	delete(tables, ".rodata") // Constants cannot be shared.
	loaded, err := ebpf.NewCollectionWithOptions(spec, ebpf.CollectionOptions{MapReplacements: tables})
	if err != nil {
		p.refused[name] = fmt.Errorf("load the BPF program %s: %w", name, err)
		return nil, p.refused[name]
	}
	defer loaded.Close()
	p.objects.Programs[name] = loaded.DetachProgram(name)
	return p.objects.Programs[name], nil
}

// mapTable maps one of the programs' arrays into memory.
func mapTable[T any](p *Path, name string) ([]T, error) {
	table := p.objects.Maps[name]
	memory, err := unix.Mmap(table.FD(), 0, int(table.MaxEntries()*table.ValueSize()), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	if err != nil {
		return nil, fmt.Errorf("map table %s: %w", name, err)
	}
	p.mappings = append(p.mappings, memory)
	return unsafe.Slice((*T)(unsafe.Pointer(&memory[0])), uintptr(len(memory))/unsafe.Sizeof(*new(T))), nil
}

// Close detaches and unloads the programs.
func (p *Path) Close() error {
	p.closing.Lock()
	defer p.closing.Unlock()
	errs := []error{p.Attach(), p.forwarding.update(nil, nil), p.learning.update(nil, nil)}
	for _, memory := range p.mappings {
		errs = append(errs, unix.Munmap(memory))
	}
	if p.objects != nil {
		p.objects.Close()
	}
	p.slots, p.sides, p.subchannels, p.settings, p.mappings, p.objects = nil, nil, nil, nil, nil, nil
	return errors.Join(errs...)
}
