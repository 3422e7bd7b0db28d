package sparql

import (
	"cmp"
	"context"
	"errors"
	"iter"
	"slices"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/readstats"
	"github.com/triplemesh/triplemesh/internal/sparql/eval"
	"github.com/triplemesh/triplemesh/internal/sparql/expr"
	"github.com/triplemesh/triplemesh/internal/sparql/plan"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
	"github.com/triplemesh/triplemesh/rdf"
)

// Result is the answer to a query at one commit, computed as it is read.
// It belongs to one
// goroutine, and must be closed unless it has been read to its end or to an error.
type Result struct {
	Form Form
	// Vars names the columns of a SELECT, without the question mark.
	Vars []string
	// Boolean is the answer to an ASK.
	Boolean bool
	// Prefixes holds the prefixes that the query used, for writing the answer.
	Prefixes map[string]string

	engine  *Engine
	text    string
	options Options
	reading *source.Reading
	// ctx is that of the latest call.
	ctx context.Context

	query     *syntax.Query
	dataset   plan.Dataset
	execution *eval.Execution
	planning  readstats.Cost
	// release is called as soon as the answer has ended.
	release func()

	// next resumes the execution, and stop unwinds it. They are nil until the first read.
	next func() (batch, bool)
	stop func()
	err  error
}

type batch struct {
	rows  [][]rdf.Term
	quads []rdf.Quad
}

var errClosed = errors.New("the result is closed")

// Query parses and plans a query. An ASK is answered at once; other forms run as they are read.
func (e *Engine) Query(ctx context.Context, text string, options Options) (*Result, error) {
	closeAccount, err := e.openAccount(ctx, text, &options)
	if err != nil {
		return nil, err
	}
	r := &Result{engine: e, text: text, options: options, reading: source.NewReading(e.Store), ctx: ctx}
	r.release = func() {
		r.reading.Close()
		closeAccount()
	}
	err = r.reading.Do(func(from source.Snapshot, _ bool) error { return r.start(from) })
	if err != nil {
		r.release()
		return nil, err
	}
	r.Form, r.Prefixes = r.query.Form, r.query.Prefixes
	switch r.Form {
	case Select:
		r.Vars = make([]string, len(r.query.Select.Projection))
		for i, item := range r.query.Select.Projection {
			r.Vars[i] = string(item.Var)
		}
	case Ask:
		r.release()
	}
	return r, nil
}

// start plans the query on a snapshot, and answers an ASK.
func (r *Result) start(from source.Snapshot) error {
	query, err := syntax.ParseQuery(r.text, syntax.Options{Base: r.options.Base, Prefixes: r.options.Prefixes})
	if err != nil {
		return err
	}
	r.query, r.dataset = query, datasetOf(query.Dataset, r.options)
	from, err = r.admitInferred(from)
	if err != nil {
		return err
	}
	if query.Form == Ask && query.Select.Limit != 0 {
		query.Select.Limit, query.Select.OrderBy = 1, nil
	}
	config := r.engine.config(from, r.options)
	config.Base = query.Base
	execution, err := prepare(r.ctx, query.Select, plan.Options{Dataset: r.dataset, Stats: &r.planning, Cutting: r.options.Fragments}, config)
	if err != nil {
		return err
	}
	r.execution, r.Boolean = execution, false
	if query.Form != Ask {
		return nil
	}
	return execution.Rows(func([]eval.Row) error {
		r.Boolean = true
		return nil
	})
}

func (e *Engine) config(src source.Source, options Options) eval.Config {
	return eval.Config{
		Source: src, Fetcher: e.Fetcher, Account: options.Account, Scratch: e.Scratch, Now: time.Now(), Warn: options.Warnings.add,
		TextDialect: e.TextDialect,
		Strategy:    options.Join, BatchSize: options.BatchSize, SpillBytes: options.SpillBytes, Explain: options.Explain, Trace: options.Trace,
	}
}

// prepare reviews, plans and compiles a selection.
func prepare(ctx context.Context, s *syntax.Select, options plan.Options, config eval.Config) (*eval.Execution, error) {
	if err := review(ctx, s, expr.Env{Base: config.Base, Now: config.Now, Warn: config.Warn}, config.TextDialect); err != nil {
		return nil, err
	}
	options.Source = config.Source
	switch config.Strategy {
	case JoinBind:
		options.Seeding = plan.SeedAlways
	case JoinHash:
		options.Seeding = plan.SeedNever
	}
	if nearest, err := prepareNearest(ctx, s, options, config); nearest != nil || err != nil {
		return nearest, err
	}
	planned, err := build(ctx, s, options)
	if err != nil {
		return nil, err
	}
	return eval.New(ctx, planned, config)
}

func build(ctx context.Context, s *syntax.Select, options plan.Options) (*plan.Plan, error) {
	planned, err := plan.Build(ctx, s, options)
	if errors.Is(err, plan.ErrTooManyVariables) {
		return nil, &syntax.Error{Line: 1, Column: 1, Cause: err.Error()}
	}
	return planned, err
}

// datasetOf chooses among the protocol's dataset, the text's and the store's own.
func datasetOf(written *syntax.Dataset, options Options) plan.Dataset {
	switch {
	case options.hasDataset():
		return plan.Dataset{Default: listed(options.DefaultGraphs...), Named: listed(options.NamedGraphs...)}
	case written != nil:
		return plan.Dataset{Default: listed(written.Default...), Named: listed(written.Named...)}
	}
	dataset := plan.Dataset{Named: plan.Graphs{Graphs: source.Graphs{Named: true}}}
	if !options.Union {
		dataset.Default = listed("")
	}
	return dataset
}

func (o Options) hasDataset() bool { return len(o.DefaultGraphs)+len(o.NamedGraphs) > 0 }

func listed(graphs ...rdf.Term) plan.Graphs {
	sorted := slices.Clone(graphs)
	slices.Sort(sorted)
	return plan.Graphs{Graphs: source.Graphs{Only: slices.Compact(sorted)}, None: len(graphs) == 0}
}

// NextRows returns the next solutions of a SELECT, or none at the end. A row has a
// term for each of Vars, empty if unbound. The slices are valid until the next call, or Close.
func (r *Result) NextRows(ctx context.Context) ([][]rdf.Term, error) {
	if r.Form != Select {
		return nil, errors.New("only a SELECT has rows")
	}
	b, err := r.read(ctx)
	return b.rows, err
}

// NextQuads returns the next triples of a CONSTRUCT or DESCRIBE, each once and
// with an empty G, or none at the end. The slice is valid until the next call.
func (r *Result) NextQuads(ctx context.Context) ([]rdf.Quad, error) {
	if r.Form != Construct && r.Form != Describe {
		return nil, errors.New("only a CONSTRUCT or a DESCRIBE has triples")
	}
	b, err := r.read(ctx)
	return b.quads, err
}

func (r *Result) read(ctx context.Context) (batch, error) {
	if r.err != nil {
		return batch{}, r.err
	}
	if r.next == nil {
		r.next, r.stop = iter.Pull(r.run)
	}
	r.ctx = ctx
	r.execution.SetContext(ctx)
	b, _ := r.next()
	return b, r.err
}

func (r *Result) run(yield func(batch) bool) {
	defer r.release()
	growStack(0)
	pass := func(b batch) error {
		if !yield(b) {
			return errClosed
		}
		return nil
	}
	if r.Form == Select {
		rows := func(emit func([]eval.Row) error) error { return r.execution.Rows(emit) }
		r.err = stream(r, keepRow, rows, func(rows []eval.Row) error { return pass(batch{rows: rows}) })
	} else {
		r.err = stream(r, source.KeepQuad, r.triples, func(quads []rdf.Quad) error { return pass(batch{quads: quads}) })
	}
}

func (r *Result) triples(emit func([]rdf.Quad) error) error {
	if r.Form == Construct {
		return r.execution.Construct(r.query.Template, emit)
	}
	return r.execution.Describe(r.query.Describe, r.dataset.Default, emit)
}

// stream passes on what execute finds. If the snapshot turns out to be stale, the query is planned and executed again.
func stream[T any](r *Result, keep func(T) (T, int), execute func(emit func([]T) error) error, emit func([]T) error) error {
	confirm := func(s source.Snapshot) error { return s.Confirm(r.ctx) }
	return source.Stream(r.reading, confirm, keep, func(from source.Snapshot, again bool, pass func([]T) error) error {
		if again {
			if err := r.start(from); err != nil {
				return err
			}
		}
		return execute(pass)
	}, emit)
}

func keepRow(row eval.Row) (eval.Row, int) {
	const termBytes = 16
	size := 0
	for _, term := range row {
		size += termBytes + len(term)
	}
	return slices.Clone(row), size
}

// At names the state that the query reads. It is final once the first rows, or the end, have been read.
func (r *Result) At() source.CommitID { return r.reading.At() }

// Explain describes the plan and, with Options.Explain, what each step has cost so far.
func (r *Result) Explain() string { return r.execution.Explain(r.Prefixes, &r.planning) }

// Close gives up the rest of the answer. Explain still works afterwards.
func (r *Result) Close() {
	if r.stop != nil {
		r.stop()
	}
	r.release()
	r.err = cmp.Or(r.err, errClosed)
}
