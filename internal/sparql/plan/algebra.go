package plan

import (
	"slices"

	"github.com/triplemesh/triplemesh/internal/format/rdfterm"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
	"github.com/triplemesh/triplemesh/rdf"
)

// This file holds the form in which patterns are analysed: the SPARQL algebra,
// with joins gathered into lists that may be put in any order.

// vars says what a pattern does with variables.
type vars struct {
	// certain are bound in every solution, and maybe in some.
	certain, maybe set
	// mentioned also has those that are only read.
	mentioned set
}

func (v *vars) variables() *vars { return v }

func bindsAll(slots ...Slot) vars {
	all := setOf(slots...)
	return vars{certain: all, maybe: all, mentioned: all}
}

func (v *vars) join(other *vars) {
	v.certain, v.maybe, v.mentioned = v.certain.union(other.certain), v.maybe.union(other.maybe), v.mentioned.union(other.mentioned)
}

// operand is one side of a join: *triple, *closure, *values, *union, *group,
// *graph, *subquery, *service, *searched or *cutOut.
type operand interface{ variables() *vars }

// graphScope is the active graph of a GRAPH clause, or the default graph.
type graphScope struct {
	active Active
	// name is set for GRAPH <iri>.
	name rdf.Term
	// exists is set for a merge that needs no proof, such as the default graph.
	exists, isDefault bool
	// isReadByGraph is set if the source has found the graph small enough to read by itself.
	isReadByGraph bool
}

type triple struct {
	vars
	scan  Scan
	graph *graphScope
	// population is the estimate of the predicate's quads, whatever their objects.
	population source.Size
	// unclued is the estimate of a scan with a clue, without that.
	unclued source.Size
	// affinity, unless 0, is how many times likelier a sample has found a subject of its star to match it than if the patterns were independent.
	affinity float64
	// reach has, unless 0, the same for a link at a position. It counts for the pattern that is joined second.
	reach [4]float64
	// number tells it from the query's other patterns.
	number int
	// writtenIn is the layout of its variables, or nil if the planner made it from a path, whose ends it does not name.
	writtenIn *Layout
}

type closure struct {
	vars
	s, o Node
	path *syntax.Path
}

type values struct {
	vars
	table Values
}

// tagged returns the slots in which some row has a language tag.
func (v *values) tagged() (slots set) {
	for i, slot := range v.table.Slots {
		if slices.ContainsFunc(v.table.Rows, func(row []rdf.Term) bool { return rdfterm.HasTag(row[i]) }) {
			slots = slots.with(slot)
		}
	}
	return slots
}

type union struct {
	vars
	branches []*group
}

// graph is a GRAPH clause that is more than triples. Its inside keeps the graph's
// name in a slot of its own, since the variable is not in scope there.
type graph struct {
	vars
	scope *graphScope
	name  Slot
	inner *group
}

type service struct {
	vars
	step Service
}

type subquery struct {
	vars
	selection *selection
	outputs   []Link
}

type group struct {
	vars
	stages  []*stage
	filters []*expression
	// exposed are the variables that the stages must not find bound from outside,
	// and exposedByFilters those that the filters must not.
	exposed, exposedByFilters set
	// awaits are the arguments of its searches that it does not bind itself.
	awaits set
}

// stage is operands to join, and then at most one operation that joins do not commute with.
type stage struct {
	operands        []operand
	optional, minus *group
	bind            *expression
	target          Slot
	// certain is what is bound for sure once the operands have been joined.
	certain set
}

// reads returns the variables that the stage's closing operation depends on.
func (s *stage) reads() set {
	switch {
	case s.optional != nil:
		return s.optional.mentioned
	case s.minus != nil:
		return s.minus.mentioned
	case s.bind != nil:
		return s.bind.mentioned.with(s.target)
	}
	return set{}
}

// binds returns the variables that the stage's closing operation may bind.
func (s *stage) binds() set {
	switch {
	case s.optional != nil:
		return s.optional.maybe
	case s.bind != nil:
		return setOf(s.target)
	}
	return set{}
}

// expression has each EXISTS replaced by a variable, to be computed first.
type expression struct {
	expr      syntax.Expr
	tests     []existsTest
	mentioned set
	// volatile marks an expression that may give a row a different value each time.
	volatile bool
	// near is nil for most filters.
	near *nearness
}

type existsTest struct {
	pattern *group
	into    Slot
}

// analyse fills in the group's variables from its stages and filters.
func (g *group) analyse() {
	g.vars = vars{}
	for _, s := range g.stages {
		for _, op := range s.operands {
			g.join(op.variables())
			g.awaits = g.awaits.union(awaited(op))
		}
		if s.optional != nil {
			g.awaits = g.awaits.union(s.optional.awaits)
		}
		g.exposed = g.exposed.union(s.reads().minus(g.certain))
		g.mentioned = g.mentioned.union(s.reads())
		g.maybe = g.maybe.union(s.binds())
	}
	g.awaits = g.awaits.minus(g.certain)
	for _, f := range g.filters {
		g.exposedByFilters = g.exposedByFilters.union(f.mentioned.minus(g.certain))
		g.mentioned = g.mentioned.union(f.mentioned)
	}
}

// isJoin reports whether the group's operands and filters may be moved into the group around it.
func (g *group) isJoin() bool {
	for _, f := range g.filters {
		if f.volatile || len(f.tests) > 0 {
			return false
		}
	}
	return len(g.stages) == 1 && g.exposedByFilters.empty()
}

// maxHoist bounds how many stages back a triple pattern is moved.
const maxHoist = 16

// add joins an operand. A triple pattern goes to the earliest stage that it is
// connected to and can be moved to, where the join order can make use of it.
func (g *group) add(op operand) {
	if inner, ok := op.(*group); ok && inner.isJoin() {
		for _, op := range inner.stages[0].operands {
			g.add(op)
		}
		g.filters = append(g.filters, inner.filters...)
		return
	}
	v, at := op.variables(), len(g.stages)-1
	if _, ok := op.(*triple); ok {
		for ; at > max(0, len(g.stages)-1-maxHoist); at-- {
			before := g.stages[at-1]
			if !v.maybe.meets(before.certain) || !before.reads().intersect(v.maybe).within(before.certain) {
				break
			}
		}
	}
	g.stages[at].operands = append(g.stages[at].operands, op)
	for _, s := range g.stages[at:] {
		s.certain = s.certain.union(v.certain)
	}
}

// maxCopiedFilters bounds the copies that filterEachBranch makes.
const maxCopiedFilters = 64

// filterEachBranch moves the filters of a group that is only a union into its branches, where holders can test them.
func (g *group) filterEachBranch() {
	if len(g.stages) > 1 || len(g.stages[0].operands) != 1 || slices.ContainsFunc(g.filters, func(f *expression) bool { return f.volatile || len(f.tests) > 0 }) {
		return
	}
	u, isUnion := g.stages[0].operands[0].(*union)
	if !isUnion || len(g.filters) == 0 || len(g.filters)*len(u.branches) > maxCopiedFilters {
		return
	}
	var kept []*expression
	for _, f := range g.filters {
		// Any other filter may be the condition of an OPTIONAL, and read what its left side binds.
		if !f.mentioned.within(u.certain) {
			kept = append(kept, f)
			continue
		}
		for _, branch := range u.branches {
			branch.filters = append(branch.filters, f)
		}
	}
	g.filters = kept
}

// closeStage starts a new stage, and returns the one before for its closing operation.
func (g *group) closeStage() *stage {
	last := g.stages[len(g.stages)-1]
	g.stages = append(g.stages, &stage{certain: last.certain})
	return last
}

func newGroup() *group { return &group{stages: []*stage{{}}} }

func groupOf(operands ...operand) *group {
	g := newGroup()
	for _, op := range operands {
		g.add(op)
	}
	g.analyse()
	return g
}

func unionOf(branches []*group) *union {
	u := &union{branches: branches, vars: branches[0].vars}
	for _, branch := range branches[1:] {
		certain := u.certain.intersect(branch.certain)
		u.join(&branch.vars)
		u.certain = certain
	}
	return u
}

func valuesOf(slots []Slot, rows [][]rdf.Term) *values {
	v := &values{vars: bindsAll(slots...), table: Values{Slots: slots, Rows: rows}}
	for _, row := range rows {
		for i, term := range row {
			if term == "" && v.certain.has(slots[i]) {
				v.certain = v.certain.minus(setOf(slots[i]))
			}
		}
	}
	return v
}
