// Package remote turns the answers of the HTTP API back into terms and kinds of error, so that package node can offer them at a guest.
package remote

import (
	"errors"
	"net/http"
	"strconv"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
)

var kindOfStatus = map[int]error{
	http.StatusBadRequest:          source.ErrInvalid,
	http.StatusForbidden:           fault.ErrForbidden,
	http.StatusNotFound:            source.ErrNoSubscription,
	http.StatusConflict:            fault.ErrConflict,
	http.StatusGone:                fault.ErrHorizon,
	http.StatusUnprocessableEntity: fault.ErrViolation,
	http.StatusServiceUnavailable:  fault.ErrUnavailable,
	http.StatusInsufficientStorage: fault.ErrNoRoom,
}

// Mark gives an error of a client the kind that it had at the node which answered.
func Mark(err error) error {
	if failure, ok := errors.AsType[*api.Error](err); ok && kindOfStatus[failure.Status] != nil {
		return fault.Mark(kindOfStatus[failure.Status], err)
	}
	return err
}

// CommittedOf returns what a write has done.
func CommittedOf(result api.Result) (done source.Committed) {
	done.ID = CommitOf(result.Commit)
	if result.Added != nil && result.Removed != nil {
		done.Added, done.Removed = *result.Added, *result.Removed
	}
	return done
}

// CommitOf is 0 for a text that names no commit.
func CommitOf(text string) source.CommitID {
	id, _ := strconv.ParseUint(text, 16, 64)
	return source.CommitID(id)
}

// Unobserved drops the reports of a write's progress.
func Unobserved(api.Report) {}
