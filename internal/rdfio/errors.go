package rdfio

import (
	"fmt"
	"strings"
	"unicode/utf8"
)

// SyntaxError says where and why a document is malformed.
type SyntaxError struct {
	// Name is Options.Name.
	Name string
	// Line and Column count from 1. Columns count characters, not bytes.
	Line, Column int
	Cause        string
}

// Error returns "name:line:column: cause", without the name if there is none.
func (e *SyntaxError) Error() string {
	if e.Name == "" {
		return fmt.Sprintf("%d:%d: %s", e.Line, e.Column, e.Cause)
	}
	return fmt.Sprintf("%s:%d:%d: %s", e.Name, e.Line, e.Column, e.Cause)
}

// unreadable is why the text ends early through the document's own fault, such
// as damaged compression. Whoever knows the position makes it a SyntaxError.
type unreadable string

func (u unreadable) Error() string { return string(u) }

const notUTF8 = "the text is not valid UTF-8; save it as UTF-8 or name its charset, as in --charset windows-1252"

// position is a place in a text whose lines end in LF, CRLF or CR. The zero
// position is its start.
type position struct {
	lines, columns int
	afterCR        bool
}

// advance moves the position past text.
func (p *position) advance(text string) {
	if text == "" {
		return
	}
	p.lines += strings.Count(text, "\n")
	if returns := strings.Count(text, "\r"); returns > 0 {
		p.lines += returns - strings.Count(text, "\r\n")
	}
	if p.afterCR && text[0] == '\n' {
		p.lines--
	}
	p.afterCR = text[len(text)-1] == '\r'
	for i := len(text) - 1; i >= 0; i-- {
		if isLineEnd(text[i]) {
			text, p.columns = text[i+1:], 0
			break
		}
	}
	for i := range len(text) {
		if utf8.RuneStart(text[i]) {
			p.columns++
		}
	}
}

func (p position) syntaxError(name, cause string) *SyntaxError {
	return &SyntaxError{Name: name, Line: p.lines + 1, Column: p.columns + 1, Cause: cause}
}

func isLineEnd(c byte) bool { return c == '\n' || c == '\r' }
