package rdfio

import (
	"fmt"

	"github.com/triplemesh/triplemesh/internal/format/lexical"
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

func faultAt(name string, at lexical.Position, cause string) *SyntaxError {
	return &SyntaxError{Name: name, Line: at.Line(), Column: at.Column(), Cause: cause}
}
