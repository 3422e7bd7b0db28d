package plan

import (
	"context"
	"fmt"

	"github.com/triplemesh/triplemesh/internal/base/readstats"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
)

// MaxVariables bounds the variables of one query or subquery, counting blank
// nodes and one for each path step, EXISTS and aggregate.
const MaxVariables = 4096

// ErrTooManyVariables means that a query passes MaxVariables.
var ErrTooManyVariables = fmt.Errorf("the query has more variables, blank nodes and path steps than the limit of %d", MaxVariables)

// Seeding says when a subquery, or a nested group of triple patterns, is fed the bindings that it will be joined with.
type Seeding int

// They are fed bindings where that looks cheaper, wherever it is sound, or never.
const (
	SeedIfCheaper Seeding = iota
	SeedAlways
	SeedNever
)

// Cutting says when parts of a query become fragments, if the source can run them.
type Cutting int

// Fragments are cut where that looks cheaper, wherever it is sound, or never.
const (
	CutIfCheaper Cutting = iota
	CutAlways
	CutNever
)

// Options describe what to plan for.
type Options struct {
	// Source is asked for estimates. Stats, unless nil, collects the cost.
	Source  source.Source
	Stats   *readstats.Cost
	Dataset Dataset
	Seeding Seeding
	Cutting Cutting
}

type planner struct {
	Options
	ctx                     context.Context
	triples                 []*triple
	hasJoin, hasSubquery    bool
	hasVolatile, hasService bool
	size                    int
	// runner is nil if the source cannot run fragments. quads is 0 until storeQuads has been called.
	runner source.FragmentRunner
	quads  int64
}

// abort carries an error out of the planner's recursion.
type abort struct{ err error }

func (p *planner) checkContext() {
	if err := p.ctx.Err(); err != nil {
		panic(abort{err})
	}
}

// Build plans a query's solutions.
func Build(ctx context.Context, query *syntax.Select, options Options) (plan *Plan, err error) {
	defer func() {
		switch fault := recover().(type) {
		case nil:
		case abort:
			err = fault.err
		default:
			panic(fault)
		}
	}()
	p := &planner{Options: options, ctx: ctx, runner: source.FragmentsOf(options.Source)}
	defaultGraph := &graphScope{active: Active{Graphs: options.Dataset.Default, Slot: NoSlot}, exists: true, isDefault: true}
	s := translator{planner: p, layout: &Layout{}, graph: defaultGraph}.selection(query)
	p.chooseIndexes()
	for _, t := range p.triples {
		t.markUnread()
		t.scan.Merge = t.scan.Graph.Merged() && p.Source.CanMerge(t.scan.Request())
	}
	p.estimate()
	b := &builder{planner: p, layout: s.layout, graph: s.graph, state: state{rows: 1, unit: true}}
	b.selection(s)
	plan = &Plan{Pipeline: Pipeline{Layout: s.layout, Steps: b.steps, Wanted: s.wanted()}, Size: p.size, SeeksNearest: p.seeksNearest()}
	for _, item := range query.Projection {
		plan.Vars = append(plan.Vars, item.Var)
	}
	return plan, nil
}

// state is what is known of the rows at a point in a pipeline.
type state struct {
	certain, maybe set
	// substituted come from outside an EXISTS, and act as constants inside it.
	substituted set
	// nodes hold subjects or objects of the active graph.
	nodes set
	// listed may hold terms with language tags that come from VALUES, and that no pattern has matched yet.
	listed set
	// rows and spread are guesses.
	rows   float64
	spread spread
	// unit says that there is only the one empty row that starts the query.
	unit bool
	// anchored says that the active graph is known to exist, and its slot is bound.
	anchored bool
}

func (s *state) forecast() forecast { return forecast{s.rows, s.spread} }

// builder appends steps to a pipeline.
type builder struct {
	*planner
	state
	layout *Layout
	graph  *graphScope
	// depth counts the steps around this pipeline that have numbered its rows.
	depth int
	// repeats is what becomes of equal rows.
	repeats *repeats
	demand
	steps []Step
}

// demand is what the rest of a selection wants of the rows that are being planned.
type demand struct {
	// needed has every variable that a later step may read. If it is nil, any may be.
	needed *set
	// wanted is how many rows are likely to be enough, or 0 for all.
	wanted int64
	// isSliced says that only some rows are kept, by their places. reduces says that they are grouped, or that few of them survive.
	isSliced, reduces bool
}

// alsoNeed adds to the variables that are needed.
func (d *demand) alsoNeed(more set) {
	if d.needed != nil {
		d.needed = new(d.needed.union(more))
	}
}

func (b *builder) emit(step Step) {
	b.steps, b.unit = append(b.steps, step), false
	b.size++
}

// branch returns a builder for a pipeline that is fed this one's rows.
func (b *builder) branch() *builder {
	inner := *b
	inner.steps = nil
	return &inner
}

// numbered is branch for a step that numbers the rows, in the slot returned.
func (b *builder) numbered() (*builder, Slot) {
	inner := b.branch()
	inner.depth++
	inner.unit = false
	return inner, b.layout.tag(b.depth)
}

func (b *builder) isAnchored() bool { return b.anchored || b.graph.exists }

// anchor makes sure of the active graph, before a step that would succeed in a graph that is not there.
func (b *builder) anchor() {
	if !b.isAnchored() {
		b.emit(&NamedGraphs{Graph: b.graph.active, Name: b.graph.name})
		b.anchored = true
	}
}

// outside returns the bindings that a pattern fed these rows would wrongly see.
func (b *builder) outside() set { return b.maybe.minus(b.substituted) }

// operand joins with op. joined are all the operands of its stage.
func (b *builder) operand(op operand, joined []operand) {
	rows := grown(b.rows, fanOut(op, b.maybe, b.spread))
	switch op := op.(type) {
	case *closure:
		b.closure(op, joined)
	case *values:
		b.emit(&op.table)
		b.listed = b.listed.union(op.tagged().minus(b.maybe))
	case *service:
		b.emit(&op.step)
	case *searched:
		b.emit(&op.step)
		b.anchored = true
	case *union:
		b.union(op)
	case *graph:
		b.graphClause(op)
	case *subquery:
		b.subquery(op)
	case *cutOut:
		b.cutOut(op)
	case *group:
		if op.exposed.union(op.exposedByFilters).meets(b.outside()) {
			b.apart(op, op.maybe)
		} else {
			b.group(op)
		}
	}
	b.certain, b.maybe, b.rows = b.certain.union(op.variables().certain), b.maybe.union(op.variables().maybe), rows
	b.spread = b.spread.after(op)
}

func (b *builder) union(u *union) {
	step := &Union{}
	anchored, nodes := true, u.certain
	for _, branch := range u.branches {
		inner := b.branch()
		inner.operand(branch, nil)
		step.Branches = append(step.Branches, inner.steps)
		anchored, nodes = anchored && inner.anchored, nodes.intersect(inner.nodes)
	}
	b.emit(step)
	b.anchored, b.nodes = anchored, b.nodes.union(nodes)
}

func (b *builder) graphClause(g *graph) {
	outer, anchored, nodes := b.graph, b.anchored, b.nodes
	b.graph, b.anchored, b.nodes = g.scope, false, set{}
	own := g.scope.active.Slot
	if b.maybe.has(g.name) {
		b.emit(&Equate{From: g.name, To: own})
	}
	b.operand(g.inner, nil)
	b.anchor()
	if g.name != NoSlot {
		b.emit(&Extend{Assignments: []Assignment{{Slot: g.name, Expr: b.layout.Name(own)}}})
	}
	b.graph, b.anchored, b.nodes = outer, anchored, nodes
}

// apart runs a group without the rows' bindings, and joins with the given outputs.
func (b *builder) apart(g *group, outputs set) *Join {
	b.anchor()
	given := b.substituted.intersect(g.mentioned)
	join := &Join{First: b.unit, Tag: NoSlot, Seeds: sameSlots(given.with(b.graph.active.Slot)), Outputs: sameSlots(outputs)}
	inner := b.branch()
	inner.wanted, inner.isSliced = 0, false
	inner.state = state{certain: b.certain.intersect(given), maybe: given, substituted: given, rows: 1, unit: true, anchored: true}
	if len(join.Seeds) > 0 {
		inner, join.Tag = inner.numbered()
	}
	inner.group(g)
	join.Right = Pipeline{Layout: b.layout, Steps: inner.steps}
	b.emit(join)
	return join
}

func sameSlots(slots set) []Link {
	var links []Link
	for _, slot := range slots.list() {
		links = append(links, Link{Outer: slot, Inner: slot})
	}
	return links
}

func (b *builder) optional(right *group) {
	b.anchor()
	inner, tag := b.numbered()
	if right.exposed.meets(b.outside()) {
		// The filters are the condition of the left join, so they see both sides.
		unfiltered := *right
		unfiltered.filters = nil
		for _, f := range right.filters {
			inner.alsoNeed(f.mentioned)
		}
		inner.apart(&unfiltered, right.maybe)
		inner.certain, inner.maybe = inner.certain.union(right.certain), inner.maybe.union(right.maybe)
		for _, f := range right.filters {
			inner.filter(f)
		}
	} else {
		inner.group(right)
	}
	b.hoistCluster(inner)
	b.emit(&Optional{Right: inner.steps, Tag: tag})
	b.maybe, b.rows = b.maybe.union(right.maybe), max(b.rows, inner.rows)
}

// minus takes right away from the part of a group that binds left.
func (b *builder) minus(left vars, right *group) {
	shared := left.maybe.intersect(right.maybe).minus(b.substituted)
	if shared.empty() {
		return
	}
	// With a variable that both sides always bind, MINUS is NOT EXISTS.
	if shared.meets(left.certain.intersect(right.certain)) && !right.exposed.union(right.exposedByFilters).meets(b.outside()) {
		into := b.layout.hidden()
		b.exists(existsTest{pattern: right, into: into}, b.substituted)
		b.require(&syntax.Call{Op: syntax.OpNot, Args: []syntax.Expr{b.layout.Name(into)}})
		return
	}
	join := b.apart(right, shared)
	join.Minus, join.First = true, false
}

func (b *builder) exists(test existsTest, substituted set) {
	b.anchor()
	inputs := b.maybe.intersect(test.pattern.mentioned)
	inner, tag := b.numbered()
	inner.certain, inner.maybe, inner.substituted = b.certain.intersect(inputs), inputs, substituted.intersect(inputs)
	inner.rows, inner.repeats = b.spread.keys(b.rows, inputs.list()...), b.mayRepeat(false)
	if inner.needed != nil {
		inner.needed = &set{}
	}
	inner.group(test.pattern)
	b.hoistCluster(inner)
	b.emit(&Exists{Pattern: inner.steps, Inputs: inputs.with(b.graph.active.Slot).list(), Into: test.into, Tag: tag})
}

// prepare computes what the expression's EXISTS stand for.
func (b *builder) prepare(e *expression) syntax.Expr {
	for _, test := range e.tests {
		b.exists(test, b.maybe)
	}
	return e.expr
}

func (b *builder) filter(f *expression) {
	b.require(b.prepare(f))
}

// require adds a condition, to the step before if that is a filter too.
func (b *builder) require(condition syntax.Expr) {
	if last, ok := b.last().(*Filter); ok {
		last.Conditions = append(last.Conditions, condition)
	} else {
		b.emit(&Filter{Conditions: []syntax.Expr{condition}})
	}
}

func (b *builder) last() Step {
	if len(b.steps) == 0 {
		return nil
	}
	return b.steps[len(b.steps)-1]
}

func (b *builder) extend(slot Slot, e *expression) {
	if e.volatile {
		b.anchor()
	}
	assignment := Assignment{Slot: slot, Expr: b.prepare(e)}
	b.maybe = b.maybe.with(slot)
	if last, ok := b.last().(*Extend); ok {
		last.Assignments = append(last.Assignments, assignment)
	} else {
		b.emit(&Extend{Assignments: []Assignment{assignment}})
	}
}
