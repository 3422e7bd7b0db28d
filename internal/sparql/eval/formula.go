package eval

import (
	"cmp"
	"slices"

	"github.com/triplemesh/triplemesh/internal/base/cores"
	"github.com/triplemesh/triplemesh/internal/format/xsd"
	"github.com/triplemesh/triplemesh/internal/sparql/column"
	"github.com/triplemesh/triplemesh/internal/sparql/expr"
	"github.com/triplemesh/triplemesh/internal/sparql/plan"
	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
	"github.com/triplemesh/triplemesh/rdf"
)

// expressionGrain is the fewest evaluations that are worth handing to another core.
const expressionGrain = 512

// formula works out an expression for a batch. If only one of its variables is bound there, it does so
// once for each distinct term. Unless the expression is volatile, it uses all cores for a large batch.
type formula struct {
	x          *Execution
	layout     *plan.Layout
	expression syntax.Expr
	// isTest makes the result true where the effective boolean value is, and unbound elsewhere.
	isTest bool
	// volatile says that equal rows may give different results, and namesBlanks that BNODE has an argument.
	volatile, namesBlanks bool
	// inputs are the slots that it reads.
	inputs  []plan.Slot
	workers []*formulaWorker

	// memo leads from the terms of one input to IDs in results, whose text has so many bytes.
	memo        column.Memo
	memoInput   int
	memoSource  *column.Dictionary
	results     *column.Dictionary
	resultBytes int
}

// formulaWorker is the expression compiled for one core. Its row has a term for each input.
type formulaWorker struct {
	env      *expr.Env
	row      []rdf.Term
	evaluate func(row []rdf.Term) rdf.Term
	err      error
}

func (p *pipeline) newFormula(expression syntax.Expr, isTest bool) (*formula, error) {
	f := &formula{x: p.x, layout: p.layout, expression: expression, isTest: isTest}
	syntax.Walk(expression, func(e syntax.Expr) bool {
		if call, ok := e.(*syntax.Call); ok && expr.IsVolatile(call.Op) {
			f.volatile, f.namesBlanks = true, f.namesBlanks || len(call.Args) > 0
		}
		return true
	})
	return f, f.addWorker()
}

// placeOf returns a variable's place among the inputs, which it joins if need be, or -1 if it is never bound.
func (f *formula) placeOf(v syntax.Var) int {
	slot := f.layout.Find(v)
	if slot != plan.NoSlot && !slices.Contains(f.inputs, slot) {
		f.inputs = append(f.inputs, slot)
	}
	return slices.Index(f.inputs, slot)
}

func (f *formula) addWorker() (err error) {
	w, scope := &formulaWorker{env: f.x.env(len(f.workers))}, expr.Scope{Slot: f.placeOf}
	if f.isTest {
		var passes func([]rdf.Term) bool
		passes, err = w.env.CompileTest(f.expression, scope)
		w.evaluate = func(row []rdf.Term) rdf.Term {
			if passes(row) {
				return xsd.True
			}
			return ""
		}
	} else {
		w.evaluate, err = w.env.Compile(f.expression, scope)
	}
	w.row = make([]rdf.Term, len(f.inputs))
	f.workers = append(f.workers, w)
	return err
}

// slot returns the slot that the formula only copies, or NoSlot.
func (f *formula) slot() plan.Slot {
	if v, ok := f.expression.(syntax.Var); ok && !f.isTest {
		return f.layout.Find(v)
	}
	return plan.NoSlot
}

// apply returns the results for a batch that has rows. made counts their text, and is nil for a test.
func (f *formula) apply(b column.Batch, made *madeText) (column.Column, error) {
	if slot := f.slot(); slot != plan.NoSlot {
		return b.Columns[slot], nil
	}
	inputs := b.Project(f.inputs).Columns
	bound, only := 0, 0
	for i, c := range inputs {
		if !c.Absent() {
			bound, only = bound+1, i
		}
	}
	switch {
	case f.volatile || bound > 1 || b.Rows == 1:
		terms, err := f.evaluate(inputs, b.Rows, made)
		return column.Of(terms...), err
	case bound == 1:
		return f.applyToDistinct(inputs, only, made)
	}
	terms, err := f.evaluate(inputs, 1, made)
	return column.Constant(terms[0], b.Rows), err
}

// applyToDistinct takes inputs of which only one is not absent.
func (f *formula) applyToDistinct(inputs []column.Column, only int, made *madeText) (_ column.Column, err error) {
	f.x.took(PathOncePerTerm, nil)
	source := inputs[only]
	if source.Dictionary != f.memoSource || only != f.memoInput || f.resultBytes > maxMadeBytes {
		f.memo.Forget()
		f.memoSource, f.memoInput, f.results, f.resultBytes = source.Dictionary, only, column.NewDictionary(1), 0
	}
	ids := f.memo.Map(source, func(distinct []column.ID, results []column.ID) {
		inputs[only].IDs = distinct
		var terms []rdf.Term
		terms, err = f.evaluate(inputs, len(distinct), made)
		last := column.ID(f.results.Len() - 1)
		for i, term := range terms {
			if term != "" && term != f.results.Term(last) {
				last = f.results.Add(term)
				f.resultBytes += cellBytes + len(term)
			}
			results[i] = last
			if term == "" {
				results[i] = column.Unbound
			}
		}
	})
	if err != nil {
		f.memoSource = nil
	}
	return column.Column{IDs: ids, Dictionary: f.results}, err
}

// evaluate returns a result for each of the inputs' first rows, even with an error.
func (f *formula) evaluate(inputs []column.Column, rows int, made *madeText) (terms []rdf.Term, err error) {
	terms = make([]rdf.Term, rows)
	workers, grain := 1, f.x.scaled(expressionGrain)
	if !f.volatile {
		workers = cores.Workers(rows, grain)
	}
	if workers > 1 {
		f.x.took(PathParallelExpression, nil)
	}
	for len(f.workers) < workers {
		if err := f.addWorker(); err != nil {
			return terms, err
		}
	}
	cores.Split(rows, grain, workers, func(worker, from, to int) {
		w, bytes := f.workers[worker], 0
		for row := from; row < to && w.err == nil; row++ {
			for i, c := range inputs {
				w.row[i] = c.Term(row)
			}
			if f.isTest && f.namesBlanks {
				w.env.NextSolution()
			}
			terms[row] = w.evaluate(w.row)
			bytes += len(terms[row])
			if err := cmp.Or(w.env.Err(), f.x.ctx.Err()); err != nil {
				w.err = err
			} else if bytes >= madeStep || row == to-1 {
				w.err, bytes = made.add(bytes), 0
			}
		}
	})
	for _, w := range f.workers[:workers] {
		err, w.err = cmp.Or(err, w.err), nil
	}
	return terms, err
}

// withResults returns some of a batch's columns, and after them the results of some formulas.
func withResults(b column.Batch, slots []plan.Slot, formulas []*formula, made *madeText) (column.Batch, error) {
	projected := b.Project(slots)
	for _, f := range formulas {
		terms, err := f.apply(b, made)
		if err != nil {
			return column.Batch{}, err
		}
		projected.Columns = append(projected.Columns, terms)
	}
	return projected, nil
}
