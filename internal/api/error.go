package api

import "fmt"

// Error is a failure as the server reports it.
type Error struct {
	// Status is the HTTP status that fits, also when it came too late to be sent as such.
	Status  int    `json:"status"`
	Message string `json:"message"`
	// Line and Column, counted from 1, locate a syntax error.
	Line   int `json:"line,omitempty"`
	Column int `json:"column,omitempty"`
}

// Errorf returns an Error with a formatted message.
func Errorf(status int, format string, args ...any) *Error {
	return &Error{Status: status, Message: fmt.Sprintf(format, args...)}
}

func (e *Error) Error() string { return e.Message }
