package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/term"

	"github.com/triplemesh/triplemesh/internal/errno"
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

// terminalWriter keeps stored text from giving orders to a terminal.
type terminalWriter struct {
	out io.Writer
	// partial is a character that the last Write left unfinished.
	partial []byte
}

func (w *terminalWriter) Write(p []byte) (int, error) {
	text := append(w.partial, p...)
	whole := len(text)
	for i := max(0, whole-utf8.UTFMax+1); i < whole; i++ {
		if !utf8.FullRune(text[i:]) {
			whole = i
		}
	}
	w.partial = text[whole:]
	// CSV ends its lines with CR LF, and a terminal needs only the LF.
	_, err := io.WriteString(w.out, defuse(strings.ReplaceAll(string(text[:whole]), "\r\n", "\n")))
	return len(p), err
}

// defuse spells out control characters, other than tab and newline, as \uXXXX.
func defuse(text string) string {
	if !strings.ContainsFunc(text, commandsTerminal) {
		return text
	}
	var safe strings.Builder
	for _, r := range text {
		if commandsTerminal(r) {
			fmt.Fprintf(&safe, `\u%04X`, r)
		} else {
			safe.WriteRune(r)
		}
	}
	return safe.String()
}

func commandsTerminal(r rune) bool {
	return unicode.IsControl(r) && r != '\t' && r != '\n' || unicode.Is(unicode.Bidi_Control, r)
}

// counted returns "1 quad" or "2 quads".
func counted(n int64, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return strconv.FormatInt(n, 10) + " " + noun
}

// shellWord quotes text, where needed, for a command that is ready to paste.
func shellWord(text string) string {
	plain := func(r rune) bool {
		return unicode.IsLetter(r) || unicode.IsDigit(r) || strings.ContainsRune("/._-:@+,=", r)
	}
	if text != "" && strings.TrimFunc(text, plain) == "" {
		return text
	}
	return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'"
}

func stdoutIsFile() bool {
	info, err := os.Stdout.Stat()
	return err == nil && info.Mode().IsRegular()
}
