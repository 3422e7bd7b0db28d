// Package eval runs plans against a source.Source.
//
// Each step becomes an operator, which is pushed batches of rows and pushes its
// own to the next. An operator that calls the source first gathers a full batch,
// so the number of calls follows the number of batches and not of rows.
package eval

import (
	"context"
	"errors"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/fetch"
	"github.com/triplemesh/triplemesh/internal/sparql/expr"
	"github.com/triplemesh/triplemesh/internal/sparql/plan"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/rdf"
)

const (
	maxBatchSize = plan.BatchRows
	// wideBatches is how many batches a scan may take as one.
	wideBatches = 8
	// maxBufferedTerms bounds the batches of all steps together, by making them smaller for a huge query.
	maxBufferedTerms = 4 << 20
)

// Row holds a term for each slot, empty if unbound.
type Row = []rdf.Term

// Config is what an Execution runs on.
type Config struct {
	Source  source.Source
	Fetcher *fetch.Client
	Budget  *Budget
	// Base and Now are for IRI() and NOW().
	Base string
	Now  time.Time
	// Strategy and BatchSize, unless zero, override the evaluator's choices.
	Strategy  Strategy
	BatchSize int
	// Explain collects what Execution.Explain reports.
	Explain bool
}

// Execution is one run of a plan. It belongs to one goroutine at a time.
type Execution struct {
	config    Config
	plan      *plan.Plan
	ctx       context.Context
	env       expr.Env
	root      *pipeline
	emit      func([]Row) error
	blanks    Blanks
	ticks     uint
	recyclers []recycler
	// feeding counts the steps that are running a nested pattern on a batch which is not their last.
	feeding int
	// ahead are the cursors being read in goroutines of their own.
	ahead []*aheadCursor
	// nextBulk is the first bulk scan of those compiled so far, which is from last to first.
	nextBulk *scan
	// costs is nil unless the run is to be explained.
	costs     map[plan.Step]*cost
	described cost
}

// New compiles a plan. It fails if an expression cannot be computed.
func New(p *plan.Plan, config Config) (*Execution, error) {
	x := &Execution{config: config, plan: p, env: expr.Env{Base: config.Base, Now: config.Now}}
	if x.config.BatchSize <= 0 {
		x.config.BatchSize = maxBatchSize
	}
	if config.Explain {
		x.costs = map[plan.Step]*cost{}
	}
	var err error
	x.root, err = x.newPipeline(p.Pipeline, plan.NoSlot, func(rows []Row) error { return x.emit(rows) })
	return x, err
}

// SetContext gives the context for what the run does next. Call it before Rows,
// Construct or Describe, and at will while they wait for emit to return.
func (x *Execution) SetContext(ctx context.Context) { x.ctx = ctx }

// Rows passes the solutions to emit in batches that are not empty, with a term
// for each of the plan's Vars. The slices are valid until emit returns.
func (x *Execution) Rows(emit func([]Row) error) error {
	var projected []Row
	return x.run(func(rows []Row) error {
		projected = projected[:0]
		for _, row := range rows {
			projected = append(projected, row[:len(x.plan.Vars)])
		}
		return emit(projected)
	})
}

func (x *Execution) run(emit func([]Row) error) error {
	if err := x.ctx.Err(); err != nil {
		return err
	}
	x.emit = emit
	defer x.recycle()
	defer x.stopReading()
	return x.root.runOnce()
}

// tick goes in each loop that may turn for long without passing a batch on.
func (x *Execution) tick() error {
	x.ticks++
	if x.ticks%256 != 0 {
		return nil
	}
	return x.ctx.Err()
}

// operator is a step at work.
type operator interface {
	// push takes rows, which it may reorder but does not keep. It changes only
	// the slots that the plan gave to this step. last ends the input: all rows
	// held back are passed on, and a new input may follow.
	push(rows []Row, last bool) error
}

// sink is the end of a pipeline.
type sink func(rows []Row) error

func (s sink) push(rows []Row, _ bool) error {
	if len(rows) == 0 {
		return nil
	}
	return s(rows)
}

// enough is the error by which an operator stops the pipeline that it is part of.
type enough struct{ _ byte }

func (*enough) Error() string { return "the pipeline has yielded enough" }

// pipeline is a chain of operators that is run from start to end on each input.
type pipeline struct {
	x      *Execution
	layout *plan.Layout
	head   operator
	stop   enough
	// firstBatch and fullBatch are the sizes that batches start at and grow to.
	firstBatch, fullBatch int
	// wideBatch is the size for a scan that gains by having all its rows at once.
	wideBatch int
	// limited says that a LIMIT may end the input early.
	limited bool
	buffers []*buffer
	// seeds is the input in hand. If tag is a slot, seeds[i] holds i there.
	seeds, shuffled []Row
	tag             plan.Slot
}

func (x *Execution) newPipeline(planned plan.Pipeline, tag plan.Slot, end sink) (*pipeline, error) {
	p := &pipeline{x: x, layout: planned.Layout, tag: tag, limited: planned.Wanted > 0 || x.plan.Wanted > 0}
	fitting := maxBufferedTerms / ((planned.Layout.Width() + 1) * (x.plan.Size + 1))
	p.fullBatch = max(1, min(x.config.BatchSize, maxBatchSize, fitting))
	p.firstBatch, p.wideBatch = p.fullBatch, max(1, min(wideBatches*p.fullBatch, fitting))
	if planned.Wanted > 0 {
		p.firstBatch = int(min(max(planned.Wanted, 16), int64(p.fullBatch)))
	}
	var err error
	p.head, err = p.chain(planned.Steps, end)
	return p, err
}

func (p *pipeline) run(seeds []Row) error {
	p.seeds, p.shuffled = seeds, append(p.shuffled[:0], seeds...)
	err := p.head.push(p.shuffled, true)
	if !errors.Is(err, &p.stop) {
		return err
	}
	for _, b := range p.buffers {
		b.count, b.folded = 0, 0
	}
	return nil
}

func (p *pipeline) runOnce() error { return p.run([]Row{make(Row, p.layout.Width())}) }

func (p *pipeline) scope() expr.Scope { return expr.Scope{Slot: p.layout.Find} }

// chain returns the operator of the first step, which leads through the others to next.
func (p *pipeline) chain(steps []plan.Step, next operator) (operator, error) {
	for i := len(steps) - 1; i >= 0; i-- {
		if c := p.x.costOf(steps[i]); c != nil {
			next = &counter{cost: c, next: next}
		}
		var err error
		next, err = p.operator(steps[i], next)
		if err != nil {
			return nil, err
		}
	}
	return next, nil
}

func (p *pipeline) operator(step plan.Step, next operator) (operator, error) {
	switch step := step.(type) {
	case *plan.Scan:
		s := p.newScan(step, next)
		if step.Bulk && !p.limited {
			s.following, p.x.nextBulk = p.x.nextBulk, s
		}
		return p.gatherFor(s), nil
	case *plan.Star:
		return p.gather(p.newStar(step, next)), nil
	case *plan.Count:
		return p.newCount(step, next), nil
	case *plan.NamedGraphs:
		return p.gather(p.newNamedGraphs(step, next)), nil
	case *plan.Closure:
		return p.newClosure(step, next)
	case *plan.Values:
		return p.newValues(step, next), nil
	case *plan.Union:
		return p.newUnion(step, next)
	case *plan.Optional:
		return p.newOptional(step, next)
	case *plan.Exists:
		return p.newExists(step, next)
	case *plan.Join:
		return p.newJoin(step, next)
	case *plan.Service:
		return p.gather(p.newService(step, next)), nil
	case *plan.Filter:
		return p.newFilter(step, next)
	case *plan.Extend:
		return p.newExtend(step, next)
	case *plan.Equate:
		return &equate{step: step, out: p.newBuffer(next)}, nil
	case *plan.Group:
		return p.newGroup(step, next)
	case *plan.Order:
		return p.newOrder(step, next)
	case *plan.Distinct:
		return p.newDistinct(step, next), nil
	case *plan.Slice:
		return &slice{step: step, pipeline: p, next: next}, nil
	}
	panic("eval: unknown step")
}
