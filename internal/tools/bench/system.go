package bench

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os/exec"
	"slices"
	"syscall"
	"time"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/cilium/ebpf/link"
	"golang.org/x/sys/unix"
)

// A system is a running instance of one kind, on the host under test.
type system interface {
	// addGroup sets up the legs of a group.
	addGroup(group int) ([]target, error)
	// pid returns the process id, or 0 for a system that has no process.
	pid() int
	stop() error
}

// openFiles is the limit on descriptors that every system runs under.
const openFiles = 20_000

// A process is a system's program.
type process struct {
	cmd    *exec.Cmd
	output bytes.Buffer
	exited chan struct{}
}

// start runs a program on the host and CPU under test, and waits until ready succeeds. The caller
// stops the process.
func (r *rig) start(ctx context.Context, ready func() error, program string, args ...string) (*process, error) {
	p := &process{cmd: exec.CommandContext(ctx, program, args...), exited: make(chan struct{})}
	p.cmd.Stdout, p.cmd.Stderr = &p.output, &p.output
	p.cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	err := r.test.Do(func() error { // the child inherits this thread's CPU
		if err := pin(0, r.testCPU); err != nil {
			return err
		}
		return errors.Join(p.cmd.Start(), pin(0, r.loadCPU))
	})
	if err != nil {
		return nil, err
	}
	go func() {
		defer close(p.exited)
		_ = p.cmd.Wait() // stop kills the process; an early exit shows below, or as packet loss
	}()
	for range 400 {
		if err = ready(); err == nil {
			return p, unix.Prlimit(p.pid(), unix.RLIMIT_NOFILE, &unix.Rlimit{Cur: openFiles, Max: openFiles}, nil)
		}
		select {
		case <-p.exited:
			return nil, fmt.Errorf("%s has exited: %s", program, p.output.Bytes())
		case <-time.After(25 * time.Millisecond):
		}
	}
	return nil, errors.Join(fmt.Errorf("%s is not ready: %w", program, err), p.stop())
}

func (p *process) pid() int { return p.cmd.Process.Pid }

func (p *process) stop() error {
	err := p.cmd.Process.Kill()
	<-p.exited
	return err
}

// dial connects to the loopback of the host under test.
func (r *rig) dial(network, address string) (conn net.Conn, err error) {
	err = r.test.Do(func() error {
		conn, err = net.Dial(network, address)
		return err
	})
	return conn, err
}

// A dropper is an XDP program that drops every frame. It shows the least that receiving a frame
// can cost on this rig.
type dropper struct {
	workload
	attached link.Link
}

func startDropper(r *rig, s workload) (system, error) {
	const xdpDrop = 1
	program, err := ebpf.NewProgram(&ebpf.ProgramSpec{Type: ebpf.XDP, Instructions: asm.Instructions{asm.Mov.Imm(asm.R0, xdpDrop), asm.Return()}})
	if err != nil {
		return nil, err
	}
	defer program.Close()
	in, err := linkOn(r.test, r.in.test)
	if err != nil {
		return nil, err
	}
	d := &dropper{workload: s}
	return d, r.test.Do(func() (err error) {
		d.attached, err = link.AttachXDP(link.XDPOptions{Program: program, Interface: in.Index, Flags: link.XDPDriverMode})
		return err
	})
}

func (d *dropper) addGroup(int) ([]target, error) {
	return slices.Repeat([]target{{Media: netip.AddrPortFrom(testIn, 21000)}}, d.listeners), nil
}

func (d *dropper) pid() int    { return 0 }
func (d *dropper) stop() error { return d.attached.Close() }
