package fault

import "errors"

// ErrViolation means that data breaks a constraint which the swarm enforces, or is asked to. Nothing has been changed.
var ErrViolation = errors.New("the data would break the enforced shapes")
