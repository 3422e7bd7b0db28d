package fault

import "errors"

// Outcome is what has become of a write. Its values are part of the HTTP API.
type Outcome string

const (
	// Done means that the write is acknowledged.
	Done Outcome = "done"
	// Refused means that none of the write is stored, or ever will be.
	Refused Outcome = "refused"
	// Queued means that the write is committed, and will be applied whole once its holders are in reach.
	Queued Outcome = "queued"
	// Unknown means that the write will be applied either whole or not at all.
	Unknown Outcome = "unknown"
)

// WriteError is the failure of a write, with what has become of the write.
type WriteError struct {
	Outcome Outcome
	Cause   error
	// lead and trail are the words around the cause.
	lead, trail string
}

func (e *WriteError) Error() string { return e.lead + e.Cause.Error() + e.trail }
func (e *WriteError) Unwrap() error { return e.Cause }

// Refusal says that a write has failed for a cause, and left nothing.
func Refusal(cause error) error {
	if OutcomeOf(cause) == Refused {
		return cause
	}
	return &WriteError{Outcome: Refused, Cause: cause, lead: "nothing was written: "}
}

// Abandonment is a Refusal whose message starts with its cause, which is a fault in the writer's own input.
func Abandonment(cause error) error {
	if OutcomeOf(cause) == Refused {
		return cause
	}
	return &WriteError{Outcome: Refused, Cause: cause, trail: "; nothing was written"}
}

// Postponement says that a committed write could not be delivered yet.
func Postponement(cause error) error {
	return &WriteError{Outcome: Queued, Cause: cause, lead: "the write is queued, and will be applied whole once its holders can be reached: "}
}

// Unconfirmed says that a write failed when it was too late to give it up.
func Unconfirmed(cause error) error {
	return &WriteError{Outcome: Unknown, Cause: cause, lead: "the write is not confirmed, and will be applied either whole or not at all: "}
}

// WriteOutcome implements Verdict.
func (e *WriteError) WriteOutcome() Outcome { return e.Outcome }

// Verdict is an error that may know what has become of a write. Its outcome is "" if it does not.
type Verdict interface {
	error
	WriteOutcome() Outcome
}

// OutcomeOf returns what has become of a write that ended with err. The outermost
// Verdict decides, and an error that has none leaves the outcome Unknown.
func OutcomeOf(err error) Outcome {
	if err == nil {
		return Done
	}
	if verdict, ok := errors.AsType[Verdict](err); ok && verdict.WriteOutcome() != "" {
		return verdict.WriteOutcome()
	}
	return Unknown
}
