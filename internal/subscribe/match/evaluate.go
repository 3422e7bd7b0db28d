package match

import (
	"errors"
	"fmt"
	"slices"

	"github.com/triplemesh/triplemesh/internal/format/rdfterm"
	"github.com/triplemesh/triplemesh/internal/sparql/expr"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
	"github.com/triplemesh/triplemesh/rdf"
)

// MaxRows bounds the rows, and the quads, of one step of an evaluation.
const MaxRows = 1 << 20

// ErrLimit marks an evaluation that trying again would not mend.
var ErrLimit = errors.New("the evaluation met a limit")

var errTooManyRows = fmt.Errorf("%w: a step has more than %d rows", ErrLimit, MaxRows)

// lookup visits at least the quads that match one of the anchors, which share a shape and the free places in their triple terms.
// The case of a language tag makes no difference.
type lookup func(p *pattern, anchors []Anchor, visit func(rdf.Quad) error) error

// Evaluator finds a query's solutions. It belongs to one goroutine, and has one value of NOW().
type Evaluator struct {
	*Query
	env    expr.Env
	tests  map[*formula]func([]rdf.Term) bool
	values map[*formula]func([]rdf.Term) rdf.Term
}

// NewEvaluator returns an Evaluator.
func (q *Query) NewEvaluator() *Evaluator {
	return &Evaluator{
		Query: q, env: expr.Env{Base: q.base},
		tests: map[*formula]func([]rdf.Term) bool{}, values: map[*formula]func([]rdf.Term) rdf.Term{},
	}
}

func (f *formula) exprScope() expr.Scope {
	return expr.Scope{
		Slot: func(v syntax.Var) int {
			if slot, bound := f.scope[v]; bound {
				return slot
			}
			return -1
		},
		Exists: func(x *syntax.Exists) (func([]rdf.Term) bool, error) {
			at := slices.IndexFunc(f.probes, func(p *probe) bool { return p.exists == x })
			return func(row []rdf.Term) bool { return row[f.probes[at].slot] != "" }, nil
		},
	}
}

func (e *Evaluator) failure(err error) error {
	err = errors.Join(err, e.env.Err())
	if err != nil {
		return fmt.Errorf("%w: %w", ErrLimit, err)
	}
	return nil
}

// Bindings returns a term for each of Vars, empty if unbound.
func (e *Evaluator) Bindings(row Row) ([]rdf.Term, error) {
	terms := make([]rdf.Term, len(e.columns))
	e.env.NextSolution()
	for i, c := range e.columns {
		if c.formula != nil {
			if e.values[c.formula] == nil {
				value, err := e.env.Compile(c.formula.expr, c.formula.exprScope())
				if err != nil {
					return nil, e.failure(err)
				}
				e.values[c.formula] = value
			}
			row[c.slot] = e.values[c.formula](row)
		}
		if c.slot != fixed {
			terms[i] = row[c.slot]
		}
	}
	return terms, e.failure(nil)
}

// MayMatch is a quick test, false only if Within would find nothing.
func (q *Query) MayMatch(event []rdf.Quad) bool {
	return !slices.ContainsFunc(q.main.patterns, func(p *pattern) bool { return !slices.ContainsFunc(event, p.admits) })
}

// Within returns the solutions that lie in some distinct quads of one graph.
func (e *Evaluator) Within(event []rdf.Quad) ([]Row, error) {
	found, err := e.solve(e.main, []partial{{Row: make(Row, e.width)}}, make([]bool, e.width), among(event))
	return appendRows(nil, found), err
}

func among(quads []rdf.Quad) lookup {
	return func(_ *pattern, _ []Anchor, visit func(rdf.Quad) error) error {
		for _, q := range quads {
			if err := visit(q); err != nil {
				return err
			}
		}
		return nil
	}
}

// partial is a row on its way to a solution, and which of the first rows it grew from.
type partial struct {
	Row
	origin int
}

// solve extends rows, in which the bound slots are set, to the group's solutions.
func (e *Evaluator) solve(g *group, rows []partial, bound []bool, find lookup) (_ []partial, err error) {
	bound = slices.Clone(bound)
	for left := slices.Clone(g.patterns); len(left) > 0 && len(rows) > 0; {
		best := 0
		for i, p := range left {
			if e.promise(p, bound) > e.promise(left[best], bound) {
				best = i
			}
		}
		p := left[best]
		left = slices.Delete(left, best, best+1)
		rows, err = e.join(rows, p, bound, find)
		if err != nil {
			return nil, err
		}
		for _, slot := range p.places {
			if slot != fixed {
				bound[slot] = true
			}
		}
	}
	for _, f := range g.filters {
		rows, err = e.filter(f, rows, bound, find)
		if err != nil {
			return nil, err
		}
	}
	return rows, nil
}

// shape returns the positions to look the pattern up by. A triple term counts as bound, since its anchor has all that is known of it.
func (q *Query) shape(p *pattern, bound []bool) Shape {
	if p.inside != nil {
		return p.Shape | q.shared(p, bound) | 1<<source.Object
	}
	return p.Shape | q.shared(p, bound)
}

// shared returns the positions at which, or inside which, the pattern has a bound variable.
func (q *Query) shared(p *pattern, bound []bool) (shape Shape) {
	for at, slot := range p.places {
		if at >= len(p.slots) {
			at = int(source.Object)
		}
		if q.holder(slot, bound) != fixed {
			shape |= 1 << at
		}
	}
	return shape
}

// promise ranks the pattern as the next to join. One that shares a subject or object comes before any that does not.
func (q *Query) promise(p *pattern, bound []bool) int {
	shared := q.shared(p, bound)
	rank := Anchor{p.Shape | shared, p.Terms}.Selectivity()
	if shared.Has(source.Subject) || shared.Has(source.Object) {
		rank += Shapes
	}
	return rank
}

// wanted returns what a row asks of the pattern's quads. Its object is empty if that is free, or if no term can be it.
func (q *Query) wanted(p *pattern, row Row, bound []bool) rdf.Quad {
	termIn := func(slot int) rdf.Term {
		if holder := q.holder(slot, bound); holder != fixed {
			return row[holder]
		}
		return ""
	}
	terms := termsOf(p.Terms)
	for at, slot := range p.slots {
		if slot != fixed {
			terms[at] = termIn(slot)
		}
	}
	if p.inside != nil && terms[source.Object] == "" {
		terms[source.Object] = p.insidePattern(termIn)
	}
	terms[source.Object] = rdfterm.Fold(terms[source.Object])
	return quadOf(terms)
}

func (q *Query) join(rows []partial, p *pattern, bound []bool, find lookup) ([]partial, error) {
	shape, object := q.shape(p, bound), p.slots[source.Object]
	anchors, waiting := make([]Anchor, 0, len(rows)), make(map[Anchor][]int, len(rows))
	for i, row := range rows {
		a := shape.Of(q.wanted(p, row.Row, bound))
		if shape.Has(source.Object) && a.Terms.O == "" {
			continue
		}
		earlier := waiting[a]
		if earlier == nil {
			anchors = append(anchors, a)
		}
		waiting[a] = append(earlier, i)
	}
	if p.never || len(anchors) == 0 {
		return nil, nil
	}
	// A seed's own object is one spelling, and the others have seeds of their own.
	isSpelled := object != fixed && bound[object] && q.identifies[object]
	joined := make([]partial, 0, len(rows))
	err := find(p, anchors, func(quad rdf.Quad) error {
		if !p.admits(quad) {
			return nil
		}
		for _, i := range waiting[anchors[0].of(quad)] {
			if isSpelled && rows[i].Row[object] != quad.O {
				continue
			}
			if len(joined) == MaxRows {
				return errTooManyRows
			}
			row := slices.Clone(rows[i].Row)
			p.bind(row, quad)
			joined = append(joined, partial{row, rows[i].origin})
		}
		return nil
	})
	return joined, err
}

func (e *Evaluator) filter(f *formula, rows []partial, bound []bool, find lookup) ([]partial, error) {
	if len(rows) == 0 {
		return nil, nil
	}
	for _, p := range f.probes {
		tried := make([]partial, len(rows))
		for i, row := range rows {
			tried[i] = partial{row.Row, i}
		}
		found, err := e.solve(p.group, tried, bound, find)
		if err != nil {
			return nil, err
		}
		for _, row := range found {
			rows[row.origin].Row[p.slot] = "found"
		}
	}
	if e.tests[f] == nil {
		test, err := e.env.CompileTest(f.expr, f.exprScope())
		if err != nil {
			return nil, e.failure(err)
		}
		e.tests[f] = test
	}
	test := e.tests[f]
	return slices.DeleteFunc(rows, func(row partial) bool { return !test(row.Row) }), e.failure(nil)
}
