package main

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"
)

const (
	startPatience = time.Minute
	stopPatience  = 20 * time.Second
	pollPause     = 5 * time.Millisecond
	// clockTick is the unit of CPU time in /proc, on every Linux.
	clockTick = 10 * time.Millisecond
)

// process is a server that this program started.
type process struct {
	pid   int
	log   string
	ended chan struct{}
	end   context.CancelFunc
}

// command returns a command that sees none of the user's Triplemesh settings.
func command(ctx context.Context, program string, args ...string) *exec.Cmd {
	c := exec.CommandContext(ctx, program, args...)
	c.Env = slices.DeleteFunc(os.Environ(), func(pair string) bool { return strings.HasPrefix(pair, "TRIPLEMESH_") })
	return c
}

// output runs a command to its end, and returns what it printed.
func output(c *exec.Cmd) ([]byte, error) {
	var messages bytes.Buffer
	c.Stderr = &messages
	printed, err := c.Output()
	if err != nil {
		return nil, fmt.Errorf("%s: %w\n%s", c, err, &messages)
	}
	return printed, nil
}

// startProcess starts a server, with its output in a log, and returns once ready says so.
func startProcess(ctx context.Context, log string, ready func() bool, program string, args ...string) (*process, error) {
	file, err := os.Create(log)
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }()
	ctx, end := context.WithCancel(ctx)
	c := command(ctx, program, args...)
	c.Stdout, c.Stderr, c.WaitDelay = file, file, stopPatience
	c.Cancel = func() error { return c.Process.Signal(syscall.SIGTERM) }
	if err := c.Start(); err != nil {
		end()
		return nil, err
	}
	p := &process{pid: c.Process.Pid, log: log, ended: make(chan struct{}), end: end}
	go func() {
		defer close(p.ended)
		_ = c.Wait() // an early end shows as a failed request
	}()
	for deadline := time.After(startPatience); !ready(); {
		select {
		case <-time.After(pollPause):
			continue
		case <-p.ended:
		case <-deadline:
		}
		p.stop()
		said, _ := os.ReadFile(log)
		return nil, fmt.Errorf("%s did not start:\n%s", program, said[max(0, len(said)-2000):])
	}
	return p, nil
}

// stop ends the server and waits for it. It may be called again.
func (p *process) stop() {
	p.end()
	<-p.ended
}

// cpu returns the user and system time used so far.
func (p *process) cpu() (time.Duration, error) {
	stat, err := os.ReadFile(fmt.Sprintf("/proc/%d/stat", p.pid))
	if err != nil {
		return 0, err
	}
	const userField = 11 // counted from after the program's name
	fields := strings.Fields(string(stat[bytes.LastIndexByte(stat, ')')+1:]))
	var user, system time.Duration
	_, err = fmt.Sscan(fields[userField]+" "+fields[userField+1], &user, &system)
	return (user + system) * clockTick, err
}

// The lines of /proc/PID/status that give resident memory.
const (
	residentNow  = "VmRSS:"
	residentPeak = "VmHWM:"
)

// megabytes returns a figure of resident memory, in millions of bytes.
func (p *process) megabytes(line string) (float64, error) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.pid))
	if err != nil {
		return 0, err
	}
	_, rest, _ := strings.Cut(string(status), line)
	figure, _, _ := strings.Cut(rest, "kB")
	kibibytes, err := strconv.ParseFloat(strings.TrimSpace(figure), 64)
	return kibibytes * 1024 / 1e6, err
}

// pause waits, unless the run is interrupted.
func pause(ctx context.Context, d time.Duration) {
	select {
	case <-time.After(d):
	case <-ctx.Done():
	}
}
