// Package sparql answers SPARQL 1.1 queries and carries out updates on a source.Store.
//
// Errors are told apart with errors.As and errors.Is: *syntax.Error for
// malformed text, ErrMemory, expr.ErrUnsupported, expr.ErrLimit, and
// *OperationError for a SERVICE or an update operation that failed, which may
// wrap fetch.ErrRefused. Errors of the store and of the context are passed on,
// wrapped at most, and SILENT never hides them.
package sparql

import (
	"github.com/triplemesh/triplemesh/internal/base/fetch"
	"github.com/triplemesh/triplemesh/internal/sparql/eval"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
	"github.com/triplemesh/triplemesh/rdf"
)

// DefaultMemoryBudget applies to an Engine that sets none.
const DefaultMemoryBudget = 512 << 20

// ErrMemory means that a query or update needs more than its memory budget.
var ErrMemory = eval.ErrMemory

// OperationError says that a SERVICE or an update operation failed, and why.
type OperationError = eval.OperationError

// Engine runs queries and updates, from any goroutine.
type Engine struct {
	Store source.Store
	// Fetcher serves SERVICE and LOAD. If nil, every URL is refused.
	Fetcher *fetch.Client
	// MemoryBudget bounds the bytes that one request holds in tables, groups and sorts.
	MemoryBudget int64
}

// Options apply to one request. The zero value is ready to use.
type Options struct {
	// Base resolves relative IRIs, until the text declares its own.
	Base string
	// Prefixes, from name without the colon to IRI, may be used without being declared.
	Prefixes map[string]string
	// DefaultGraphs and NamedGraphs are the protocol's dataset. If either is set,
	// they replace a query's FROM clauses, and act as an update's USING clauses.
	DefaultGraphs, NamedGraphs []rdf.Term
	// Union makes the default graph the set union of all graphs, unless a dataset is given.
	Union bool
	// Explain collects what Result.Explain reports.
	Explain bool
	// Progress, unless nil, hears how much of an update has been delivered.
	Progress func(done, total int64)
	// Reserve, unless nil, hears the bytes that the request holds as they grow. It refuses them with an error that is ErrMemory.
	Reserve func(total int64) error

	// Join and BatchSize override the evaluator's choices. They change the cost
	// of a query, never its solutions.
	Join      JoinStrategy
	BatchSize int
}

// JoinStrategy says how joins are carried out.
type JoinStrategy = eval.Strategy

// The join strategies. One that does not fit a join gives way to a hash join.
const (
	JoinAuto  = eval.Auto
	JoinBind  = eval.Bind
	JoinHash  = eval.Hash
	JoinMerge = eval.Merge
)

// Form is the kind of a query.
type Form = syntax.Form

// The forms of query.
const (
	Select    = syntax.FormSelect
	Ask       = syntax.FormAsk
	Construct = syntax.FormConstruct
	Describe  = syntax.FormDescribe
)

// UpdateResult counts the quads that an update asked the store to put and to
// delete, whether or not they were there before.
type UpdateResult struct {
	Inserted, Deleted int64
}
