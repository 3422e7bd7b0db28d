package main

import (
	"io"
	"strings"
	"unicode/utf8"

	"github.com/triplemesh/triplemesh/internal/sparql/results"
)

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

func defuse(text string) string { return results.EscapeControls(text, "\t\n") }
