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
	"github.com/triplemesh/triplemesh/internal/base/memory"
	"github.com/triplemesh/triplemesh/internal/format/fulltext"
	"github.com/triplemesh/triplemesh/internal/sparql/eval"
	"github.com/triplemesh/triplemesh/internal/sparql/plan"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/sparql/source/restrict"
	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
	"github.com/triplemesh/triplemesh/rdf"
)

// ErrMemory means that a query or update needs more memory than it can have.
var ErrMemory = memory.ErrExhausted

// OperationError says that a SERVICE or an update operation failed, and why.
type OperationError = eval.OperationError

// Engine runs queries and updates, from any goroutine.
type Engine struct {
	Store source.Store
	// Fetcher serves SERVICE and LOAD. If nil, every URL is refused.
	Fetcher *fetch.Client
	// Memory counts what requests hold. If nil, they may hold any amount.
	Memory *memory.Accountant
	// Scratch takes the sorts, groups and joins that do not fit in memory. If nil, they fail with ErrMemory.
	Scratch eval.Scratch
	// TextDialect is how text:query reads a search.
	TextDialect fulltext.Dialect
	// InferredBasis lets a query with FROM see the inferred triples. If nil, none does.
	InferredBasis restrict.Basis
}

// Options apply to one request. The zero value is ready to use.
type Options struct {
	// Base resolves relative IRIs, until the text declares its own.
	Base string
	// Prefixes, from name without the colon to IRI, may be used without being declared.
	Prefixes map[string]string
	// Inferred says that the store is one of source.WithInferred. A query with a dataset of its own then sees those triples, or is warned that it cannot.
	Inferred bool
	// DefaultGraphs and NamedGraphs are the protocol's dataset. If either is set,
	// they replace a query's FROM clauses, and act as an update's USING clauses.
	DefaultGraphs, NamedGraphs []rdf.Term
	// Union makes the default graph the set union of all graphs, unless a dataset is given.
	Union bool
	// Explain collects what Result.Explain reports.
	Explain bool
	// Message describes an update's commit.
	Message string
	// Progress, unless nil, hears how much of an update has been delivered.
	Progress func(done, total int64)
	// Warnings, unless nil, collects the request's.
	Warnings *Warnings
	// Account, unless nil, is charged in place of a new one from Engine.Memory. The caller closes it.
	Account *memory.Account

	// Join, Fragments, BatchSize and SpillBytes, which is the memory past which a request spills,
	// override the engine's choices. They change the cost of a query, never its solutions.
	Join       JoinStrategy
	Fragments  plan.Cutting
	BatchSize  int
	SpillBytes int64
	// Trace, unless nil, counts the paths that the evaluator takes.
	Trace *eval.Trace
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
	// Committed has the true counts.
	Committed source.Committed
}
