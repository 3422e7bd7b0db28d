// Package fault has the kinds of failure that every layer passes up to its callers.
package fault

import "errors"

// ErrUnavailable means that part of the swarm is out of reach, so an answer
// would be incomplete or a write is not confirmed. Test for it with errors.Is.
var ErrUnavailable = errors.New("part of the swarm is out of reach")

// ErrNoRoom means that a put was refused because it does not fit. Test for it with errors.Is.
var ErrNoRoom = errors.New("a holder has too little room within its limit on disk use")

// ErrHorizon means that a state was asked for which the history no longer has.
var ErrHorizon = errors.New("that lies before the horizon of the history")

// ErrStaleSnapshot means that a series of reads has found a write which may have been acknowledged before it began, and
// which is later than its snapshot. The reads must start again.
var ErrStaleSnapshot = errors.New("the snapshot has turned out to be too old")

// ErrOvertaken means that what an update has read has changed. Nothing was written, and it must run again.
var ErrOvertaken = errors.New("another write has changed what the update read")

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

// MayRestart reports whether an error only means that a transaction must run again.
func MayRestart(err error) bool {
	return errors.Is(err, ErrOvertaken) || errors.Is(err, ErrStaleSnapshot)
}
