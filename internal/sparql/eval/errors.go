package eval

import "errors"

// ErrMemory means that a request needs more than its memory budget.
var ErrMemory = errors.New("the query needs more memory than its budget")

// OperationError says that a SERVICE or an update operation failed for a reason
// of its own, which SILENT would have hidden.
type OperationError struct {
	// Operation is its start as written, such as "LOAD <http://example.org/>".
	Operation string
	Err       error
}

func (e *OperationError) Error() string { return e.Operation + " failed: " + e.Err.Error() }

func (e *OperationError) Unwrap() error { return e.Err }
