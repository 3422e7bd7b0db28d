package eval

import (
	"errors"

	"github.com/triplemesh/triplemesh/internal/sparql/column"
	"github.com/triplemesh/triplemesh/internal/sparql/plan"
)

const (
	maxBatchSize = plan.BatchRows
	// wideBatches is how many batches a scan may take as one.
	wideBatches = 32
	// maxBufferedIDs bounds the batches of all steps together, by making them smaller for a huge query.
	maxBufferedIDs = 4 << 20
)

// operator is a step at work.
type operator interface {
	// push takes a batch with a column for each slot, or with no rows. last ends
	// the input: all rows held back are passed on, and a new input may follow.
	push(b column.Batch, last bool) error
}

// sink is the end of a pipeline. It is given no empty batch.
type sink func(b column.Batch) error

func (s sink) push(b column.Batch, _ bool) error {
	if b.Rows == 0 {
		return nil
	}
	return s(b)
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
	// wideBatch is the size for a scan that gains by having all its rows at once, if memory allows.
	wideBatch int
	// limited says that a LIMIT may end the input early.
	limited bool
	// repeated says that the steps being compiled will be given many inputs, one after the other.
	repeated bool
	// resets make the operators drop what they hold of an input that has been stopped.
	resets []func()
	// seeds is the input in hand. If tag is a slot, each row holds its own number there.
	seeds column.Batch
	tag   plan.Slot
}

// newPipeline compiles steps that will be run once, or else repeatedly.
func (x *Execution) newPipeline(planned plan.Pipeline, tag plan.Slot, repeated bool, end sink) (*pipeline, error) {
	p := &pipeline{x: x, layout: planned.Layout, tag: tag, repeated: repeated, limited: planned.Wanted > 0 || x.plan.Wanted > 0}
	fitting := maxBufferedIDs / ((planned.Layout.Width() + 1) * (x.plan.Size + 1))
	p.fullBatch = max(1, min(x.config.BatchSize, fitting))
	p.firstBatch, p.wideBatch = p.fullBatch, wideBatches*p.fullBatch
	if planned.Wanted > 0 {
		p.firstBatch = int(min(max(planned.Wanted, 16), int64(p.fullBatch)))
	}
	x.atEnd(p.reset)
	var err error
	p.head, err = p.chain(planned.Steps, end)
	return p, err
}

func (p *pipeline) run(seeds column.Batch) error {
	p.seeds = seeds
	err := p.head.push(seeds, true)
	if !errors.Is(err, &p.stop) {
		return err
	}
	p.reset()
	return nil
}

func (p *pipeline) runOnce() error { return p.run(p.unboundRows(1)) }

// onReset takes the function that drops an operator's state. It is called at the end of the run too.
func (p *pipeline) onReset(reset func()) { p.resets = append(p.resets, reset) }

func (p *pipeline) reset() {
	for _, reset := range p.resets {
		reset()
	}
}

// unboundRows returns rows whose columns the caller may set.
func (p *pipeline) unboundRows(n int) column.Batch {
	return column.Batch{Rows: n, Columns: make([]column.Column, p.layout.Width())}
}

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
	case *plan.Search:
		return p.gather(p.newSearcher(step, next)), nil
	case *plan.Star:
		return p.gather(p.newStar(step, next)), nil
	case *plan.Fragment:
		return p.newFragment(step, next), nil
	case *plan.Probe:
		return p.gather(p.newProbe(step, next)), nil
	case *plan.Cluster:
		return p.newCluster(step, next), nil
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
		return &equate{step: step, next: next}, nil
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
