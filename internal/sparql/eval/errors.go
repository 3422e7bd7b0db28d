package eval

// OperationError says that a SERVICE or an update operation failed for a reason
// of its own, which SILENT would have hidden.
type OperationError struct {
	// Operation is its start as written, such as "LOAD <http://example.org/>".
	Operation string
	Err       error
}

func (e *OperationError) Error() string { return e.Operation + " failed: " + e.Err.Error() }

func (e *OperationError) Unwrap() error { return e.Err }
