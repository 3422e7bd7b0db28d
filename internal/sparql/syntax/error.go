package syntax

import (
	"fmt"
	"strings"
	"unicode/utf8"
)

// The limits on what is parsed. Text beyond them is refused with an Error.
const (
	// MaxBytes bounds the text of a query or update.
	MaxBytes = 256 << 20
	// MaxTreeBytes bounds the memory of its tree, which short names can make far larger.
	MaxTreeBytes = 1 << 30
	// MaxDepth bounds the nesting of brackets, and the length of a chain of
	// arithmetic operators. Chains of &&, || and UNION do not nest.
	MaxDepth = 1000
	// MaxPatterns bounds the triple patterns, path steps and other group elements
	// of one query or operation. Data, templates and rows of VALUES do not count.
	MaxPatterns = 20000
)

// Error says where and why a text is not valid SPARQL. Line and Column count
// from 1, and Column counts characters.
type Error struct {
	Line, Column int
	Cause        string
}

func (e *Error) Error() string {
	return fmt.Sprintf("line %d, column %d: %s", e.Line, e.Column, e.Cause)
}

// errorAt locates a byte offset. Lines end in LF, CRLF or CR.
func errorAt(text string, offset int, cause string) *Error {
	before := text[:min(offset, len(text))]
	line := 1 + strings.Count(before, "\n") + strings.Count(before, "\r") - strings.Count(before, "\r\n")
	column := 1 + utf8.RuneCountInString(before[strings.LastIndexAny(before, "\r\n")+1:])
	return &Error{Line: line, Column: column, Cause: cause}
}
