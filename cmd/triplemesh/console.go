package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"

	"golang.org/x/term"

	"github.com/triplemesh/triplemesh/internal/base/errno"
)

// errPipeClosed means that whoever read stdout has had enough.
var errPipeClosed = errors.New("the output is closed")

// console is where data and messages go.
type console struct {
	stdout io.Writer
	stderr io.Writer
}

func newConsole() console {
	c := console{stdout: pipeWriter{os.Stdout}, stderr: os.Stderr}
	if isTerminal(os.Stdout) {
		c.stdout = &terminalWriter{out: c.stdout}
	}
	return c
}

func isTerminal(file *os.File) bool { return term.IsTerminal(int(file.Fd())) }

// say writes a message for people.
func (c *console) say(format string, args ...any) {
	fmt.Fprintln(c.stderr, defuse(fmt.Sprintf(format, args...)))
}

// print writes one line of data.
func (c *console) print(format string, args ...any) error {
	_, err := fmt.Fprintf(c.stdout, format+"\n", args...)
	return err
}

func (c *console) printJSON(value any) error {
	encoder := json.NewEncoder(c.stdout)
	encoder.SetEscapeHTML(false)
	encoder.SetIndent("", "  ")
	return encoder.Encode(value)
}

type pipeWriter struct{ out io.Writer }

func (w pipeWriter) Write(p []byte) (int, error) {
	n, err := w.out.Write(p)
	if errors.Is(err, errno.BrokenPipe) {
		err = errPipeClosed
	}
	return n, err
}

func stdoutIsFile() bool {
	info, err := os.Stdout.Stat()
	return err == nil && info.Mode().IsRegular()
}
