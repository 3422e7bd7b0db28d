// Package fault has the kinds of failure that every layer passes up to its callers.
package fault

import "errors"

// ErrUnavailable means that part of the swarm is out of reach, so an answer
// would be incomplete or a write is not confirmed. Test for it with errors.Is.
var ErrUnavailable = errors.New("part of the swarm is out of reach")

// ErrNoRoom means that a put was refused because it does not fit. Test for it with errors.Is.
var ErrNoRoom = errors.New("a holder has too little room within its limit on disk use")
