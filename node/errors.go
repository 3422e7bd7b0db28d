package node

import (
	"errors"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/format/rdfio"
	"github.com/triplemesh/triplemesh/internal/sparql"
	"github.com/triplemesh/triplemesh/internal/sparql/expr"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
)

// Test for these with errors.Is.
var (
	// ErrUnavailable means that part of the swarm is out of reach, so an answer
	// would be incomplete or a write is not confirmed.
	ErrUnavailable = fault.ErrUnavailable

	// ErrInvalid means that a quad, a document, a query or a setting is
	// malformed. Nothing has been written.
	ErrInvalid = source.ErrInvalid

	// ErrForbidden means that the node lacks the right to do that. Nothing has been written.
	ErrForbidden = fault.ErrForbidden
	// ErrHorizon means that a state was asked for which the history no longer keeps.
	ErrHorizon = fault.ErrHorizon
)

// markSyntax makes a syntax error or an unknown function in the caller's own text ErrInvalid.
func markSyntax(err error) error {
	_, inDocument := errors.AsType[*rdfio.SyntaxError](err)
	_, inQuery := errors.AsType[*syntax.Error](err)
	_, fetched := errors.AsType[*sparql.OperationError](err)
	if (inDocument || inQuery || errors.Is(err, expr.ErrUnsupported)) && !fetched {
		return fault.Mark(ErrInvalid, err)
	}
	return err
}
