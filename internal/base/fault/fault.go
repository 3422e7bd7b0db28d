// Package fault has the kinds of failure that every layer passes up to its callers.
package fault

import "errors"

// ErrUnavailable means that part of the swarm is out of reach, so an answer
// would be incomplete or a write is not confirmed. Test for it with errors.Is.
var ErrUnavailable = errors.New("part of the swarm is out of reach")

// ErrNoRoom means that a put was refused because it does not fit. Test for it with errors.Is.
var ErrNoRoom = errors.New("a holder has too little room within its limit on disk use")

// These say whose fault a refusal is. The HTTP API turns each into a status.
var (
	// ErrForbidden means that this node may not do what it was asked.
	ErrForbidden = errors.New("forbidden")
	// ErrConflict means that the request does not suit the state of the node or of its swarm.
	ErrConflict = errors.New("conflict")
)

// Mark returns an error with the message of err, that is both err and the kind.
func Mark(kind, err error) error { return marked{err, kind} }

type marked struct {
	error
	kind error
}

func (m marked) Unwrap() []error { return []error{m.error, m.kind} }
