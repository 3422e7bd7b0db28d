package eval

import (
	"slices"

	"github.com/triplemesh/triplemesh/internal/sparql/column"
	"github.com/triplemesh/triplemesh/internal/sparql/plan"
	"github.com/triplemesh/triplemesh/rdf"
)

// This file holds the operators that keep nothing from one batch to the next.

type filter struct {
	tests []*formula
	next  operator
}

func (p *pipeline) newFilter(step *plan.Filter, next operator) (operator, error) {
	f := &filter{next: next}
	for _, condition := range step.Conditions {
		test, err := p.newFormula(condition, true)
		if err != nil {
			return nil, err
		}
		f.tests = append(f.tests, test)
	}
	return f, nil
}

func (f *filter) push(b column.Batch, last bool) error {
	for i := 0; i < len(f.tests) && b.Rows > 0; i++ {
		passed, err := f.tests[i].apply(b, nil)
		if err != nil {
			return err
		}
		b = b.Where(passed.Bound)
	}
	return f.next.push(b, last)
}

type extend struct {
	step   *plan.Extend
	values []*formula
	pieces piecewise
	out    *outlet
}

func (p *pipeline) newExtend(step *plan.Extend, next operator) (operator, error) {
	e := &extend{step: step, out: p.newOutlet(next)}
	for _, a := range step.Assignments {
		value, err := p.newFormula(a.Expr, false)
		if err != nil {
			return nil, err
		}
		e.values = append(e.values, value)
	}
	e.pieces = p.x.newPiecewise(e.values)
	return e, nil
}

func (e *extend) push(b column.Batch, last bool) error {
	if err := e.pieces.each(b, e.assign, e.out.send); err != nil {
		return err
	}
	return e.out.end(last)
}

func (e *extend) assign(b column.Batch, made *madeText) (column.Batch, error) {
	b.Columns = slices.Clone(b.Columns)
	for i := 0; i < len(e.values) && b.Rows > 0; i++ {
		terms, err := e.values[i].apply(b, made)
		if err != nil {
			return column.Batch{}, err
		}
		b = bind(b, []plan.Slot{e.step.Assignments[i].Slot}, []column.Column{terms})
	}
	return b, nil
}

type equate struct {
	step *plan.Equate
	next operator
}

func (e *equate) push(b column.Batch, last bool) error {
	if b.Rows == 0 {
		return e.next.push(b, last)
	}
	copied := b.Columns[e.step.From]
	if e.step.ByValue {
		copied.IDs = slices.Clone(copied.IDs)
		for row := range copied.IDs {
			if term := copied.Term(row); term.Kind() == rdf.KindLiteral && term[len(term)-1] != '"' || term.Kind() == rdf.KindTriple {
				copied.IDs[row] = column.Unbound
			}
		}
		copied = coalesce(copied, b.Columns[e.step.To])
	}
	return e.next.push(b.With(e.step.To, copied), last)
}
