package syntax

import (
	"fmt"

	"github.com/triplemesh/triplemesh/internal/format/lexical"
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

// errorAt locates a byte offset.
func errorAt(text string, offset int, cause string) *Error {
	at := lexical.Position{}.After(text[:min(offset, len(text))])
	return &Error{Line: at.Line(), Column: at.Column(), Cause: cause}
}
