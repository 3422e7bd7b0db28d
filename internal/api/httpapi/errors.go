package httpapi

import (
	"context"
	"errors"
	"net/http"
	"strings"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/base/fetch"
	"github.com/triplemesh/triplemesh/internal/base/memory"
	"github.com/triplemesh/triplemesh/internal/format/rdfio"
	"github.com/triplemesh/triplemesh/internal/index/outbox"
	"github.com/triplemesh/triplemesh/internal/reason"
	"github.com/triplemesh/triplemesh/internal/rights/book"
	"github.com/triplemesh/triplemesh/internal/shacl/enforce"
	"github.com/triplemesh/triplemesh/internal/sparql"
	"github.com/triplemesh/triplemesh/internal/sparql/expr"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/sparql/source/restrict"
	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
)

var errClosing = api.Errorf(http.StatusServiceUnavailable, "the node is shutting down")

var statusOfError = []struct {
	err    error
	status int
}{
	{fault.ErrViolation, http.StatusUnprocessableEntity},
	{source.ErrInvalid, http.StatusBadRequest},
	{source.ErrInterest, http.StatusBadRequest},
	{expr.ErrUnsupported, http.StatusBadRequest},
	{reason.ErrNoDerivation, http.StatusNotFound},
	{reason.ErrBusy, http.StatusConflict},
	{reason.ErrBehind, http.StatusConflict},
	{book.ErrBadToken, http.StatusUnauthorized},
	{book.ErrNoToken, http.StatusNotFound},
	{source.ErrNoSubscription, http.StatusNotFound},
	{source.ErrSubscription, http.StatusConflict},
	{fault.ErrConflict, http.StatusConflict},
	{fault.ErrHorizon, http.StatusGone},
	{rdfio.ErrUnwritable, http.StatusNotAcceptable},
	{fault.ErrForbidden, http.StatusForbidden},
	{fetch.ErrRefused, http.StatusForbidden},
	{restrict.ErrQuota, http.StatusTooManyRequests},
	{memory.ErrCrowded, http.StatusTooManyRequests},
	{outbox.ErrFull, http.StatusTooManyRequests},
	{fault.ErrNoRoom, http.StatusInsufficientStorage},
	{memory.ErrExhausted, http.StatusInsufficientStorage},
	{expr.ErrLimit, http.StatusInsufficientStorage},
	{errors.ErrUnsupported, http.StatusNotImplemented},
}

// describe gives the failure of a request its status and, if it was a write, its outcome.
func describe(ctx context.Context, err error) *api.Error {
	failure := withStatus(ctx, err)
	if write, ok := errors.AsType[*fault.WriteError](err); ok {
		failure.Outcome, failure.Cause = write.Outcome, withStatus(ctx, write.Cause).Message
	}
	if violation, ok := errors.AsType[*enforce.Violation](err); ok {
		failure.Report = turtleOf(violation.Report)
	}
	return failure
}

func withStatus(ctx context.Context, err error) *api.Error {
	failure := &api.Error{Status: http.StatusInternalServerError, Message: err.Error()}
	if errors.Is(err, fault.ErrUnavailable) {
		// This comes first: an unconfirmed write is so whatever cut it short.
		failure.Status = http.StatusServiceUnavailable
		return failure
	}
	if cause, ok := errors.AsType[*api.Error](context.Cause(ctx)); ok {
		failure.Status, failure.Message = cause.Status, cause.Message
		if errors.Is(err, cause) {
			failure.Message = err.Error()
		} else if errors.Is(err, ctx.Err()) {
			failure.Message = strings.Replace(err.Error(), ctx.Err().Error(), cause.Message, 1)
		}
		return failure
	}
	for _, known := range statusOfError {
		if errors.Is(err, known.err) {
			failure.Status = known.status
			return failure
		}
	}
	if _, ok := errors.AsType[*sparql.OperationError](err); ok {
		// What is malformed here came from another server, not from the client.
		return failure
	}
	if known, ok := errors.AsType[*api.Error](err); ok {
		failure.Status = known.Status
	} else if flaw, ok := errors.AsType[*rdfio.SyntaxError](err); ok {
		failure.Status, failure.Line, failure.Column = http.StatusBadRequest, flaw.Line, flaw.Column
	} else if flaw, ok := errors.AsType[*syntax.Error](err); ok {
		failure.Status, failure.Line, failure.Column = http.StatusBadRequest, flaw.Line, flaw.Column
	}
	return failure
}
