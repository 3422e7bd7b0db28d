package api

import (
	"fmt"

	"github.com/triplemesh/triplemesh/internal/base/fault"
)

// Error is a failure as the server reports it.
type Error struct {
	// Status is the HTTP status that fits, also when it came too late to be sent as such.
	Status  int    `json:"status"`
	Message string `json:"message"`
	// Line and Column, counted from 1, locate a syntax error.
	Line   int `json:"line,omitempty"`
	Column int `json:"column,omitempty"`
	// Outcome, unless empty, is what has become of the write that failed, and Cause is the message without the words that say so.
	Outcome fault.Outcome `json:"outcome,omitempty"`
	Cause   string        `json:"cause,omitempty"`
	// Report is the SHACL validation report of a 422, in Turtle.
	Report string `json:"report,omitempty"`
}

// Errorf returns an Error with a formatted message.
func Errorf(status int, format string, args ...any) *Error {
	return &Error{Status: status, Message: fmt.Sprintf(format, args...)}
}

// WriteOutcome implements fault.Verdict.
func (e *Error) WriteOutcome() fault.Outcome { return e.Outcome }

func (e *Error) Error() string { return e.Message }
