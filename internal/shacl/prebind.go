package shacl

import (
	"context"
	"maps"
	"slices"
	"strconv"

	"github.com/triplemesh/triplemesh/internal/sparql"
	"github.com/triplemesh/triplemesh/internal/sparql/plan"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
	"github.com/triplemesh/triplemesh/rdf"
)

// This file runs one query for many focus nodes.
//
// SHACL defines pre-binding as a join of every pattern with a table of one row. Here the table has a row for
// each focus node, and a column that numbers the rows. Every subquery selects the table's columns and groups
// by them, so the solutions of different rows never mix. Two things are evaluated ahead, and replaced by their
// solutions: a subquery with LIMIT or OFFSET, which is sliced for each row, and GRAPH $shapesGraph, which reads another source.

// varRow numbers the rows. No query can spell it.
const varRow syntax.Var = "row#"

// binder rewrites one query for one table. It keeps the first error.
type binder struct {
	ctx   context.Context
	run   *run
	query *query
	table *syntax.Values

	from    source.Source
	dataset plan.Dataset
	// inExists is set within EXISTS, which the evaluator takes row by row.
	inExists bool
	err      error
}

// newBinder pre-binds the query's constants, and some variables to each of some rows. With no rows, it binds only the constants.
func (r *run) newBinder(ctx context.Context, q *query, vars []syntax.Var, rows [][]rdf.Term) *binder {
	table := &syntax.Values{Rows: make([][]rdf.Term, max(1, len(rows)))}
	addColumn := func(v syntax.Var, term func(row int) rdf.Term) {
		table.Vars = append(table.Vars, v)
		for i := range table.Rows {
			table.Rows[i] = append(table.Rows[i], term(i))
		}
	}
	if len(rows) > 0 {
		addColumn(varRow, func(row int) rdf.Term { return rdf.Literal(strconv.Itoa(row)) })
	}
	for i, v := range vars {
		if mentions(q.selection, v) {
			addColumn(v, func(row int) rdf.Term { return rows[row][i] })
		}
	}
	for _, v := range slices.Sorted(maps.Keys(q.constants)) {
		if mentions(q.selection, v) {
			addColumn(v, func(int) rdf.Term { return q.constants[v] })
		}
	}
	return &binder{ctx: ctx, run: r, query: q, table: table, from: r.from, dataset: r.dataset()}
}

func (r *run) dataset() plan.Dataset {
	return plan.Dataset{Default: plan.Graphs{Graphs: r.Graphs}, Named: plan.Graphs{Graphs: source.Graphs{Named: true}}}
}

// solve passes on the solutions of a selection. Each is valid until each returns.
func (r *run) solve(ctx context.Context, from source.Source, s *syntax.Select, dataset plan.Dataset, base string, each func([]rdf.Term) error) error {
	options := sparql.Options{Base: base, Account: r.Account, Warnings: &r.warnings}
	return r.Engine.Solve(ctx, from, s, dataset, options, func(rows [][]rdf.Term) error {
		for _, row := range rows {
			if err := each(row); err != nil {
				return err
			}
		}
		return nil
	})
}

func (b *binder) isNumbered() bool { return slices.Contains(b.table.Vars, varRow) }

// solutions evaluates a selection for every row of the table. They have the selection's own columns first, and then those of the table.
func (b *binder) solutions(s *syntax.Select) *syntax.Values {
	bound := b.selection(s)
	bound.Limit, bound.Offset = syntax.NoLimit, 0
	out := &syntax.Values{}
	for _, item := range bound.Projection {
		out.Vars = append(out.Vars, item.Var)
	}
	if b.err != nil {
		return out
	}
	rowAt, passed := slices.Index(out.Vars, varRow), make([]int64, len(b.table.Rows))
	b.err = b.run.solve(b.ctx, b.from, bound, b.dataset, b.query.base, func(solution []rdf.Term) error {
		row := 0
		if rowAt >= 0 {
			row = rowNumber(solution[rowAt])
		}
		passed[row]++
		if place := passed[row] - s.Offset; place <= 0 || s.Limit != syntax.NoLimit && place > s.Limit {
			return nil
		}
		kept, bytes := make([]rdf.Term, len(solution)), termBytes
		for i, t := range solution {
			kept[i], bytes = clone(t), bytes+termBytes+len(t)
		}
		out.Rows = append(out.Rows, kept)
		return b.run.working.Grow(b.ctx, int64(bytes))
	})
	return out
}

func rowNumber(t rdf.Term) int {
	row, _ := strconv.Atoi(t.Value()) // newBinder wrote it
	return row
}

func (b *binder) selection(s *syntax.Select) *syntax.Select {
	out := *s
	out.Star, out.Where = false, b.joined(s.Where)
	out.Projection, out.GroupBy = b.items(s.Projection), nil
	if s.Grouped {
		out.GroupBy = b.items(s.GroupBy)
	}
	out.Having, out.OrderBy = slices.Clone(s.Having), slices.Clone(s.OrderBy)
	for i, e := range s.Having {
		out.Having[i] = b.expression(e)
	}
	for i, key := range s.OrderBy {
		out.OrderBy[i].Expr = b.expression(key.Expr)
	}
	return &out
}

// items rewrites those of SELECT or GROUP BY, and adds the table's columns.
func (b *binder) items(written []syntax.Projection) (items []syntax.Projection) {
	for _, item := range written {
		items = append(items, syntax.Projection{Var: item.Var, Expr: b.expression(item.Expr)})
	}
	for _, v := range b.table.Vars {
		if !slices.Contains(items, syntax.Projection{Var: v}) {
			items = append(items, syntax.Projection{Var: v})
		}
	}
	return items
}

// group leaves a group as it is if its solutions are the same for all rows.
func (b *binder) group(g *syntax.Group) *syntax.Group {
	if !mentions(g, b.table.Vars...) {
		return g
	}
	return b.joined(g)
}

// joined returns a group whose every solution has a row of the table.
func (b *binder) joined(g *syntax.Group) *syntax.Group {
	out := groupOf(b.table)
	for _, element := range g.Elements {
		out.Elements = append(out.Elements, b.element(element))
	}
	return out
}

func (b *binder) element(p syntax.Pattern) syntax.Pattern {
	switch p := p.(type) {
	case *syntax.Group:
		return b.group(p)
	case *syntax.Optional:
		return &syntax.Optional{Group: b.group(p.Group)}
	case *syntax.Minus:
		return &syntax.Minus{Group: b.group(p.Group)}
	case *syntax.Union:
		out := &syntax.Union{}
		for _, branch := range p.Branches {
			out.Branches = append(out.Branches, b.group(branch))
		}
		return out
	case *syntax.Graph:
		if p.Name.Var == varShapesGraph {
			return b.inShapesGraph(p.Group)
		}
		return &syntax.Graph{Name: p.Name, Group: b.group(p.Group)}
	case *syntax.Filter:
		return &syntax.Filter{Expr: b.expression(p.Expr)}
	case *syntax.Bind:
		return &syntax.Bind{Var: p.Var, Expr: b.expression(p.Expr)}
	case *syntax.Select:
		if isSliced(p) && b.isNumbered() && !b.inExists {
			return b.solutions(p)
		}
		return b.selection(p)
	}
	return p
}

func (b *binder) expression(e syntax.Expr) syntax.Expr {
	return syntax.Rewrite(e, func(e syntax.Expr) syntax.Expr {
		exists, ok := e.(*syntax.Exists)
		if !ok {
			return nil
		}
		defer func(outer bool) { b.inExists = outer }(b.inExists)
		b.inExists = true
		return &syntax.Exists{Not: exists.Not, Group: b.group(exists.Group)}
	})
}

func (b *binder) inShapesGraph(g *syntax.Group) *syntax.Values {
	inner := b.run.newBinder(b.ctx, b.query, nil, nil)
	if mentions(g, b.query.role.inputs()...) {
		inner.table = b.table
	}
	inner.from, inner.err = b.run.shapes.source, b.err
	inner.dataset = plan.Dataset{Default: plan.Graphs{Graphs: source.Graphs{Only: []rdf.Term{""}}}, Named: plan.Graphs{None: true}}
	all := &syntax.Select{Where: g, Limit: syntax.NoLimit}
	for _, v := range syntax.InScope(g) {
		all.Projection = append(all.Projection, syntax.Projection{Var: v})
	}
	solutions := inner.solutions(all)
	b.err = inner.err
	return solutions
}
