package shacl

import (
	"cmp"
	"context"
	"errors"
	"math"
	"slices"

	"github.com/triplemesh/triplemesh/internal/base/memory"
	"github.com/triplemesh/triplemesh/internal/sparql"
	"github.com/triplemesh/triplemesh/internal/sparql/expr"
	"github.com/triplemesh/triplemesh/internal/sparql/regex"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
	"github.com/triplemesh/triplemesh/rdf"
)

const (
	defaultBatchSize = 2048
	// rememberedBytes is the most that is kept from one batch to the next, or else an eighth of the account's share.
	rememberedBytes = 32 << 20
)

// Options apply to one validation.
type Options struct {
	// Graphs are merged into the data graph. The zero value selects all.
	Graphs source.Graphs
	// Limit is the most results in the report; DefaultLimit if zero. Validation stops at the first result beyond it.
	Limit int
	// Engine runs the SPARQL in the shapes, and finds the focus nodes. Its Store is not used.
	Engine *sparql.Engine
	// Account, unless nil, is charged for what the validation holds. The report stays charged until the account is closed.
	Account *memory.Account
	// BatchSize, unless zero, is how many focus nodes are taken at once. It changes the cost, and never the results.
	BatchSize int
}

// run applies shapes to one state of the data. It belongs to one goroutine.
type run struct {
	Options
	shapes *Shapes
	from   source.Source

	// edges and verdicts are what has been read and decided. They are charged to remembered, and dropped only between batches.
	edges      map[departure]set
	verdicts   map[pair]bool
	remembered memory.Holding
	// working is charged for what one batch holds, and lasting for what stays until the run ends.
	working, lasting memory.Holding
	// reported has the pairs whose results have been given, of the shapes that nest themselves.
	reported map[pair]bool
	patterns map[expression]*regex.Pattern
	warnings sparql.Warnings
}

func (s *Shapes) newRun(from source.Source, options Options) *run {
	options.BatchSize = cmp.Or(options.BatchSize, defaultBatchSize)
	options.Engine = cmp.Or(options.Engine, &sparql.Engine{})
	options.Graphs.Only = setOf(slices.Clone(options.Graphs.Only))
	held := memory.Holding{Account: options.Account}
	r := &run{
		Options: options, shapes: s, from: from, remembered: held, working: held, lasting: held,
		reported: map[pair]bool{}, patterns: map[expression]*regex.Pattern{},
	}
	r.forget()
	return r
}

func (r *run) forget() {
	r.edges, r.verdicts = map[departure]set{}, map[pair]bool{}
	r.remembered.Release()
}

func (r *run) close() {
	r.forget()
	r.working.Release()
	r.lasting.Release()
}

// blame gives the place in the shapes graph to an error that a shape is the cause of. err may be nil.
func (r *run) blame(at value, err error) error {
	if errors.Is(err, errTooFar) {
		return r.shapes.errorAt(at.node, at.property, "it leads further through the data than the limit of %d steps", maxSteps)
	}
	_, isSyntax := errors.AsType[*syntax.Error](err)
	if isSyntax || errors.Is(err, expr.ErrUnsupported) || errors.Is(err, expr.ErrLimit) || errors.Is(err, regex.ErrLimit) {
		return r.shapes.errorAt(at.node, at.property, "%v", err)
	}
	return err
}

// Validate checks the data graph. All that it reads, it reads from the one Source.
// A shape that cannot be applied to this data is a *ShapeError. Errors of the source and of the account are passed on.
func (s *Shapes) Validate(ctx context.Context, from source.Source, options Options) (*Report, error) {
	r := s.newRun(from, options)
	defer r.close()
	out := s.newReporter(options)
	var err error
	out.report.FocusNodes, err = r.validateAmong(ctx, nil, out.add)
	report, err := out.finish(r, err)
	switch {
	case err != nil:
	case len(s.roots) == 0:
		report.Warnings = append(report.Warnings, "nothing was validated: no shape has a target")
	case report.FocusNodes == 0:
		report.Warnings = append(report.Warnings, "nothing was validated: the targets of the shapes select no node of the data graph")
	}
	return report, err
}

// validateAmong passes on the results of the focus nodes of every shape, and counts those nodes.
// For a shape that has an entry in candidates, it takes only the focus nodes that are among them.
func (r *run) validateAmong(ctx context.Context, candidates map[*shape]set, each func(context.Context, finding) error) (count int, err error) {
	for _, root := range r.shapes.roots {
		validate := func(focus set) error {
			count += len(focus)
			return r.validate(ctx, root, focus, each)
		}
		if nodes, narrowed := candidates[root]; narrowed {
			err = inBatches(nodes, func(some set) (set, error) { return r.focusAmong(ctx, root, some) }, validate, r)
		} else {
			err = r.eachFocus(ctx, root, validate)
		}
		if err != nil {
			return count, err
		}
	}
	return count, nil
}

// inBatches has work take some nodes a batch at a time, and passes what it returns to use. If a batch
// needs too much memory, it goes on with smaller ones. So work must leave no trace if it fails.
func inBatches[T any](nodes set, work func(set) (T, error), use func(T) error, runs ...*run) error {
	for size := runs[0].BatchSize; len(nodes) > 0; {
		some := nodes[:min(size, len(nodes))]
		couldBeLess := len(some) > 1 || slices.ContainsFunc(runs, func(r *run) bool { return r.remembered.Bytes() > 0 })
		outcome, err := work(some)
		for _, r := range runs {
			r.endBatch(err != nil)
		}
		if errors.Is(err, memory.ErrExhausted) && !errors.Is(err, memory.ErrCrowded) && couldBeLess {
			size = max(1, len(some)/4)
			continue
		}
		if err == nil {
			err = use(outcome)
		}
		if err != nil {
			return err
		}
		nodes = nodes[len(some):]
	}
	return nil
}

// endBatch forgets what has been read if that is much, or if a failure may have left it incomplete.
func (r *run) endBatch(failed bool) {
	room := int64(rememberedBytes)
	if r.Account != nil {
		room = min(room, r.Account.Share()/8)
	}
	r.working.Release()
	if failed || r.remembered.Bytes() > room {
		r.forget()
	}
}

// finding is a result, and how often it is to be reported.
type finding struct {
	identity
	messages []rdf.Term
	times    int
}

// identity is what tells one result from another.
type identity struct {
	shape                   *shape
	constraint              *constraint
	focus, value, predicate rdf.Term
}

// findingBytes is about what a finding or a Result takes in a growing slice, without its text.
const findingBytes = 200

func (f *finding) bytes() int64 {
	bytes := findingBytes + len(f.focus) + len(f.value) + len(f.predicate)
	for _, message := range f.messages {
		bytes += termBytes + len(message)
	}
	return int64(bytes)
}

// validate passes on the results of some focus nodes.
func (r *run) validate(ctx context.Context, root *shape, focus set, each func(context.Context, finding) error) error {
	return inBatches(focus, func(some set) ([]finding, error) { return r.findings(ctx, root, some) }, func(found []finding) error {
		for _, f := range found {
			if err := each(ctx, f); err != nil {
				return err
			}
		}
		return nil
	}, r)
}

// findings validates one batch. A property shape gives its results once for each way in which
// a node is reached, unless the shape nests itself: then the ways may be endless, and it gives them once.
func (r *run) findings(ctx context.Context, root *shape, focus []rdf.Term) (found []finding, err error) {
	var pending agenda
	ways, entered := map[pair]int{}, map[pair]bool{}
	reach := func(s *shape, node rdf.Term, times int) {
		p := pair{s, node}
		if s.nestsItself {
			if r.reported[p] || entered[p] {
				return
			}
			entered[p], times = true, 1
		}
		if ways[p] == 0 {
			pending.add(s, node)
		}
		ways[p] = min(ways[p]+times, math.MaxInt32/2)
	}
	for _, node := range focus {
		reach(root, node, 1)
	}
	err = pending.drain(func(s *shape, nodes set) error {
		times := make([]int, len(nodes))
		for at, node := range nodes {
			times[at] = ways[pair{s, node}]
			delete(ways, pair{s, node})
		}
		b, err := r.batchOf(ctx, s, nodes)
		if err == nil {
			found, err = r.appendFindings(ctx, found, s, b, times)
		}
		for _, property := range s.properties {
			if err != nil {
				break
			}
			waiting := len(ways)
			for at, values := range b.values {
				for _, v := range values {
					reach(property, v, times[at])
				}
			}
			err = r.working.Grow(ctx, entryBytes*int64(len(ways)-waiting))
		}
		return err
	})
	if err == nil {
		err = r.lasting.Grow(ctx, 2*entryBytes*int64(len(entered)))
	}
	if err != nil {
		return nil, r.blame(value{node: root.node}, err)
	}
	for p := range entered {
		r.reported[p] = true
	}
	return found, nil
}

func (r *run) appendFindings(ctx context.Context, found []finding, s *shape, b batch, times []int) ([]finding, error) {
	for _, c := range s.constraints {
		var refusal error
		err := c.check(ctx, r, b, func(f failure) {
			next := finding{identity{s, c, b.focus[f.at], f.value, f.predicate}, f.messages, times[f.at]}
			if refusal == nil {
				refusal = r.working.Grow(ctx, next.bytes())
				found = append(found, next)
			}
		})
		if err != nil || refusal != nil {
			return nil, cmp.Or(err, refusal)
		}
	}
	return found, nil
}
