package e2e

import (
	"encoding/json"
	"fmt"
	"io"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"
)

// Command is one run of the binary. It sees none of the user's own settings.
type Command struct {
	Args []string
	// Program, unless empty, is run instead of the binary.
	Program string
	// Env adds NAME=value pairs.
	Env   []string
	Stdin io.Reader
	// Stdout, unless nil, takes the output, which is then not kept.
	Stdout io.Writer
}

// Run runs the binary to its end.
func Run(t testing.TB, args ...string) Result {
	t.Helper()
	return Command{Args: args}.Run(t)
}

// Run runs the command to its end.
func (c Command) Run(t testing.TB) Result {
	t.Helper()
	return c.Start(t).Wait()
}

// Start runs the command in the background. It is killed when the test ends.
func (c Command) Start(t testing.TB) *Process {
	t.Helper()
	if c.Program == "" {
		c.Program = Binary(t)
	}
	p := &Process{t: t, command: exec.Command(c.Program, c.Args...), ended: make(chan struct{})}
	inherited := slices.DeleteFunc(os.Environ(), func(pair string) bool { return strings.HasPrefix(pair, "TRIPLEMESH_") })
	p.command.Env = slices.Concat(inherited, []string{"XDG_DATA_HOME=" + scratch}, raceEnvironment(), c.Env)
	p.command.Stdin, p.command.Stdout, p.command.Stderr = c.Stdin, c.Stdout, &p.stderr
	if c.Stdout == nil {
		p.command.Stdout = &p.stdout
	}
	p.command.SysProcAttr = dieWithParent()
	p.command.WaitDelay = 10 * time.Second
	if err := p.command.Start(); err != nil {
		t.Fatal(err)
	}
	go func() {
		defer close(p.ended)
		_ = p.command.Wait() // the exit code tells
	}()
	t.Cleanup(p.Kill)
	return p
}

// Process is a command that has been started.
type Process struct {
	t              testing.TB
	command        *exec.Cmd
	stdout, stderr transcript
	ended          chan struct{}
}

// PID is the process's ID.
func (p *Process) PID() int { return p.command.Process.Pid }

var peakLine = regexp.MustCompile(`VmHWM:\s*(\d+) kB`)

// PeakMiB returns the most memory that the running process has had resident, or 0 where the system does not tell.
func (p *Process) PeakMiB() (peak int) {
	described, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.PID()))
	if match := peakLine.FindSubmatch(described); match != nil {
		peak, _ = strconv.Atoi(string(match[1]))
	}
	return peak >> 10
}

// Stdout returns the output so far.
func (p *Process) Stdout() string { return p.stdout.String() }

// Stderr returns the messages so far.
func (p *Process) Stderr() string { return p.stderr.String() }

// Running reports whether the process has yet to end.
func (p *Process) Running() bool {
	select {
	case <-p.ended:
		return false
	default:
		return true
	}
}

// Await waits until stdout or stderr holds a text. The test fails if the process ends without it.
func (p *Process) Await(text string) {
	p.t.Helper()
	seen := func() bool { return strings.Contains(p.Stdout(), text) || strings.Contains(p.Stderr(), text) }
	missing := func() string { return fmt.Sprintf("no %q from %v", text, p.result()) }
	Eventually(p.t, func() bool { return !p.Running() || seen() }, missing)
	if !seen() {
		p.t.Fatal(missing())
	}
}

// Signal sends a signal, such as SIGTERM.
func (p *Process) Signal(signal os.Signal) {
	p.t.Helper()
	if err := p.command.Process.Signal(signal); err != nil {
		p.t.Fatalf("%v: %v", err, p.result())
	}
}

// Kill sends SIGKILL, and waits for the end.
func (p *Process) Kill() {
	_ = p.command.Process.Kill() // it may have ended
	<-p.ended
}

// Wait waits for the end.
func (p *Process) Wait() Result {
	p.t.Helper()
	select {
	case <-p.ended:
	case <-time.After(Patience):
		p.t.Fatalf("still running after %v: %v", Patience, p.result())
	}
	return p.result()
}

func (p *Process) result() Result {
	exit := -1
	if !p.Running() {
		exit = p.command.ProcessState.ExitCode()
	}
	return Result{t: p.t, args: p.command.Args[1:], Exit: exit, Stdout: p.Stdout(), Stderr: p.Stderr()}
}

// Result is how a command ended.
type Result struct {
	// Exit is -1 if a signal ended it.
	Exit           int
	Stdout, Stderr string

	t    testing.TB
	args []string
}

// Want fails the test unless the command had this exit code and said each text on stderr.
func (r Result) Want(exit int, onStderr ...string) Result {
	r.t.Helper()
	if r.Exit != exit || slices.ContainsFunc(onStderr, func(text string) bool { return !strings.Contains(r.Stderr, text) }) {
		r.t.Fatalf("want exit %d and %q on stderr; got %v", exit, onStderr, r)
	}
	return r
}

// WantLines fails the test unless the command succeeded and printed these lines, in any order.
func (r Result) WantLines(lines ...string) Result {
	r.t.Helper()
	if r.Exit != 0 || !slices.Equal(r.Lines(), slices.Sorted(slices.Values(lines))) {
		r.t.Fatalf("want the lines %q; got %v", lines, r)
	}
	return r
}

// Decode fails the test unless the command succeeded and printed JSON that fits the document.
func (r Result) Decode(document any) {
	r.t.Helper()
	if err := json.Unmarshal([]byte(r.Want(0).Stdout), document); err != nil {
		r.t.Fatalf("%v in %v", err, r)
	}
}

// Lines returns the lines of stdout that are not empty, sorted.
func (r Result) Lines() []string {
	return slices.Sorted(strings.FieldsFuncSeq(r.Stdout, func(c rune) bool { return c == '\n' || c == '\r' }))
}

func (r Result) String() string {
	return fmt.Sprintf("%.200q, exit %d\nstdout: %.2000s\nstderr: %s", r.args, r.Exit, r.Stdout, tail(r.Stderr))
}

func tail(text string) string { return text[max(0, len(text)-4000):] }

// transcript keeps what a process writes, while a test reads it.
type transcript struct {
	mu   sync.Mutex
	text strings.Builder
}

func (t *transcript) Write(p []byte) (int, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.text.Write(p)
}

func (t *transcript) String() string {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.text.String()
}
