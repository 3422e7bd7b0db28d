package main

import (
	"bytes"
	"context"
	"fmt"
	"io"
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
	stopPatience  = time.Minute
	pollPause     = 5 * time.Millisecond
)

// process is a server that this program started.
type process struct {
	pid   int
	log   string
	ended chan struct{}
	end   context.CancelFunc
	// state is set once it has ended.
	state *os.ProcessState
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

// pipeInto runs a command to its end, with what write writes as its input.
func pipeInto(c *exec.Cmd, write func(io.Writer) error) error {
	input := piped(write)
	defer func() { _ = input.Close() }()
	c.Stdin = input
	_, err := output(c)
	return err
}

// piped gives what write writes, and then its error. Closing it makes write fail.
func piped(write func(io.Writer) error) io.ReadCloser {
	reader, writer := io.Pipe()
	go func() { writer.CloseWithError(write(writer)) }()
	return reader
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
		p.state = c.ProcessState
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

// stopCleanly is stop, for a server that must end of its own accord and with success.
func (p *process) stopCleanly() error {
	p.stop()
	if !p.state.Success() {
		return fmt.Errorf("the server that wrote %s did not stop cleanly within %v: %v", p.log, stopPatience, p.state)
	}
	return nil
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
	_, rest, found := strings.Cut(string(status), line)
	if !found {
		return 0, fmt.Errorf("the server that wrote %s has ended", p.log)
	}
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
