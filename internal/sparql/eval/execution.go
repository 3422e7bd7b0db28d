// Package eval runs plans against a source.Source.
//
// Each step becomes an operator, which is pushed batches of columns and pushes
// its own to the next. An operator that calls the source first gathers a full
// batch, so the number of calls follows the number of batches and not of rows.
// Terms become columns in quads.go, and are spelled again only for output.
//
// An operator with state interns the terms that it compares, and charges its
// memory to the request's account. Once the request holds half its share,
// sorts, groups, DISTINCT and joins go on in temporary files. A read is charged
// before it starts: see allowance.go. trace.go lists the ways that depend on size.
package eval

import (
	"context"
	"slices"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/fetch"
	"github.com/triplemesh/triplemesh/internal/base/memory"
	"github.com/triplemesh/triplemesh/internal/format/fulltext"
	"github.com/triplemesh/triplemesh/internal/sparql/column"
	"github.com/triplemesh/triplemesh/internal/sparql/expr"
	"github.com/triplemesh/triplemesh/internal/sparql/plan"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/rdf"
)

// spelledRows are spelled at a time, so that they are still in the processor's cache when they are written out.
const spelledRows = 512

// Row holds a term for each projected variable, empty if unbound.
type Row = []rdf.Term

// Config is what an Execution runs on.
type Config struct {
	Source  source.Source
	Fetcher *fetch.Client
	// Account is charged what the run holds. All of it is released when the run ends.
	Account *memory.Account
	// Scratch, unless nil, takes what does not fit in memory.
	Scratch Scratch
	// Base and Now are for IRI() and NOW().
	Base string
	Now  time.Time
	// TextDialect is that of text:query.
	TextDialect fulltext.Dialect
	// Warn, unless nil, hears the warnings of expressions, from any goroutine.
	Warn func(warning string)
	// Strategy, BatchSize and SpillBytes, unless zero, override the evaluator's choices.
	// The sizes at which it changes its ways shrink with BatchSize, so that a small graph reaches them too.
	Strategy   Strategy
	BatchSize  int
	SpillBytes int64
	// Explain collects what Execution.Explain reports.
	Explain bool
	// Trace, unless nil, counts the paths that the run takes.
	Trace *Trace
}

// Execution is one run of a plan. It belongs to one goroutine at a time.
type Execution struct {
	config Config
	plan   *plan.Plan
	ctx    context.Context
	// envs holds an Env for each core that has worked out expressions.
	envs   []*expr.Env
	root   *pipeline
	emit   sink
	blanks Blanks
	ticks  uint
	// storeQuads is 0 until a join has had to ask for it.
	storeQuads int64
	// cleanups are called when the run ends.
	cleanups []func()
	// feeding counts the steps that are running a nested pattern on a batch which is not their last.
	feeding int
	// hasSorted is set once a sort has passed rows on, whose order later steps then keep.
	hasSorted bool
	// ahead are the cursors being read in goroutines of their own.
	ahead []*aheadCursor
	// nextBulk is the first bulk scan of those compiled so far, which is from last to first.
	nextBulk *scan
	// costs is nil unless the run is to be explained.
	costs                  map[plan.Step]*cost
	described, constructed cost
}

// New compiles a plan. It fails if an expression cannot be computed. ctx is for
// the compilation, and for the run until SetContext gives another.
func New(ctx context.Context, p *plan.Plan, config Config) (*Execution, error) {
	x := &Execution{config: config, plan: p, ctx: ctx}
	if x.config.BatchSize <= 0 || x.config.BatchSize > maxBatchSize {
		x.config.BatchSize = maxBatchSize
	}
	if x.config.SpillBytes <= 0 {
		x.config.SpillBytes = config.Account.Share() / 2
	}
	if config.Explain {
		x.costs = map[plan.Step]*cost{}
	}
	var err error
	x.root, err = x.newPipeline(p.Pipeline, plan.NoSlot, false, func(b column.Batch) error { return x.emit(b) })
	return x, err
}

// SetContext gives the context for what the run does next. Call it at will while Rows, Construct or Describe wait for emit to return.
func (x *Execution) SetContext(ctx context.Context) { x.ctx = ctx }

// Rows passes the solutions to emit in batches that are not empty, with a term
// for each of the plan's Vars. The slices are valid until emit returns.
func (x *Execution) Rows(emit func([]Row) error) error {
	var rows []Row
	var terms []rdf.Term
	width := len(x.plan.Vars)
	return x.run(func(b column.Batch) error {
		for from := 0; from < b.Rows; from += spelledRows {
			n := min(spelledRows, b.Rows-from)
			rows, terms = slices.Grow(rows[:0], n), slices.Grow(terms[:0], n*width)
			for row := from; row < from+n; row++ {
				for _, c := range b.Columns[:width] {
					terms = append(terms, c.Term(row))
				}
				rows = append(rows, slices.Clip(terms[len(terms)-width:]))
			}
			if err := emit(rows); err != nil {
				return err
			}
		}
		return nil
	})
}

func (x *Execution) run(emit sink) error {
	defer x.cleanUp()
	if err := x.ctx.Err(); err != nil {
		return err
	}
	x.emit = emit
	return x.root.runOnce()
}

// atEnd takes a function to call when the run ends, however it does.
func (x *Execution) atEnd(cleanup func()) { x.cleanups = append(x.cleanups, cleanup) }

func (x *Execution) cleanUp() {
	for len(x.ahead) > 0 {
		x.ahead[0].stop()
	}
	for _, cleanup := range x.cleanups {
		cleanup()
	}
	x.cleanups = nil
}

// env returns the Env of a worker of cores.Split. That of worker 0 also serves whatever is not split.
func (x *Execution) env(worker int) *expr.Env {
	for len(x.envs) <= worker {
		x.envs = append(x.envs, &expr.Env{Base: x.config.Base, Now: x.config.Now, Warn: x.config.Warn, Interrupt: func() error { return x.ctx.Err() }})
	}
	return x.envs[worker]
}

// tick goes in each loop that may turn for long without passing a batch on.
func (x *Execution) tick() error {
	x.ticks++
	if x.ticks%256 != 0 {
		return nil
	}
	return x.ctx.Err()
}

// scaled returns a threshold that is meant for full batches, in proportion to Config.BatchSize.
func (x *Execution) scaled(threshold int) int {
	return max(1, int(int64(threshold)*int64(x.config.BatchSize)/maxBatchSize))
}

// newHolding is for an operator's state.
func (x *Execution) newHolding() memory.Holding { return memory.Holding{Account: x.config.Account} }

// newBuffer is for batches on their way.
func (x *Execution) newBuffer() memory.Holding {
	return memory.Holding{Account: x.config.Account, Buffer: true}
}

// spareBytes is what operators may still take before they do without memory.
func (x *Execution) spareBytes() int64 { return x.config.SpillBytes - x.config.Account.Held() }
