package eval

import (
	"cmp"

	"github.com/triplemesh/triplemesh/internal/sparql/plan"
	"github.com/triplemesh/triplemesh/rdf"
)

// This file holds the operators that work on one row at a time.

type filter struct {
	x     *Execution
	tests []func(Row) bool
	next  operator
}

func (p *pipeline) newFilter(step *plan.Filter, next operator) (operator, error) {
	f := &filter{x: p.x, next: next}
	for _, condition := range step.Conditions {
		test, err := p.x.env.CompileTest(condition, p.scope())
		if err != nil {
			return nil, err
		}
		f.tests = append(f.tests, test)
	}
	return f, nil
}

func (f *filter) passes(row Row) bool {
	f.x.env.NextSolution()
	for _, test := range f.tests {
		if !test(row) {
			return false
		}
	}
	return true
}

// afterExpressions follows each row's expressions, any of which may be slow or meet a limit.
func (x *Execution) afterExpressions() error {
	if err := x.env.Err(); err != nil {
		return err
	}
	return x.ctx.Err()
}

func (f *filter) push(rows []Row, last bool) error {
	n := 0
	for i, row := range rows {
		if f.passes(row) {
			rows[n], rows[i] = row, rows[n]
			n++
		}
		if err := f.x.afterExpressions(); err != nil {
			return err
		}
	}
	return f.next.push(rows[:n], last)
}

type extend struct {
	x      *Execution
	step   *plan.Extend
	values []func(Row) rdf.Term
	out    *buffer
	// made counts the text computed for the rows in out.
	made int
}

// maxMadeBytes is how much computed text ends a batch early.
const maxMadeBytes = 16 << 20

func (p *pipeline) newExtend(step *plan.Extend, next operator) (operator, error) {
	e := &extend{x: p.x, step: step, out: p.newBuffer(next)}
	for _, a := range step.Assignments {
		value, err := p.x.env.Compile(a.Expr, p.scope())
		if err != nil {
			return nil, err
		}
		e.values = append(e.values, value)
	}
	return e, nil
}

func (e *extend) push(rows []Row, last bool) error {
	for _, row := range rows {
		if e.out.count == 0 {
			e.made = 0
		}
		agrees, err := e.assign(e.out.draft(row))
		if err == nil && agrees {
			err = e.out.commit()
		}
		if err == nil && e.made > maxMadeBytes {
			err = e.out.send(false)
		}
		if err != nil {
			return err
		}
	}
	return e.out.end(last)
}

func (e *extend) assign(row Row) (agrees bool, err error) {
	e.x.env.NextSolution()
	before := e.made
	for i, value := range e.values {
		slot, term := e.step.Assignments[i].Slot, value(row)
		e.made += len(term)
		if e.made-before > maxMadeBytes {
			err = e.x.config.Budget.Rest().Take(e.made - before)
		}
		err = cmp.Or(err, e.x.afterExpressions())
		if err != nil {
			return false, err
		}
		if row[slot] == "" {
			row[slot] = term
		} else if term != "" && term != row[slot] {
			return false, nil
		}
	}
	return true, nil
}

type equate struct {
	step *plan.Equate
	out  *buffer
}

func (e *equate) push(rows []Row, last bool) error {
	for _, from := range rows {
		row := e.out.draft(from)
		if term := row[e.step.From]; !e.step.ByValue || term.Kind() != rdf.KindLiteral || term[len(term)-1] == '"' {
			row[e.step.To] = term
		}
		if err := e.out.commit(); err != nil {
			return err
		}
	}
	return e.out.end(last)
}
