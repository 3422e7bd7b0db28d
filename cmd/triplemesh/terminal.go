package main

import (
	"fmt"
	"io"
	"strings"
	"unicode"
	"unicode/utf8"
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
