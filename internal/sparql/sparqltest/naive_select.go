package sparqltest

import (
	"slices"
	"strconv"

	"github.com/triplemesh/triplemesh/internal/sparql/expr"
	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
	"github.com/triplemesh/triplemesh/rdf"
)

func projectedVars(s *syntax.Select) (vars []syntax.Var) {
	for _, item := range s.Projection {
		vars = append(vars, item.Var)
	}
	return vars
}

func (n naive) selection(s *syntax.Select) []solution { return slice(n.unsliced(s), s) }

func slice[T any](items []T, s *syntax.Select) []T {
	items = items[min(int(s.Offset), len(items)):]
	if s.Limit != syntax.NoLimit {
		items = items[:min(int(s.Limit), len(items))]
	}
	return items
}

// unsliced applies every modifier but LIMIT and OFFSET.
func (n naive) unsliced(s *syntax.Select) []solution {
	solutions := n.group(s.Where)
	if s.Grouped {
		s, solutions = n.aggregate(s, solutions)
	}
	solutions = n.filter(solutions, s.Having)
	if s.Values != nil {
		solutions = n.join(solutions, n.pattern(s.Values))
	}
	for i := range solutions {
		for _, item := range s.Projection {
			if item.Expr != nil {
				solutions[i] = solutions[i].extended(item.Var, n.value(item.Expr, solutions[i]))
			}
		}
	}
	vars := projectedVars(s)
	var projected []solution
	for _, whole := range n.sorted(solutions, s.OrderBy) {
		part := solution{}
		for _, v := range vars {
			part = part.extended(v, whole[v])
		}
		projected = append(projected, part)
	}
	if s.Distinct {
		return uniqueBy(projected, func(s solution) string { return spellRow(s.row(vars)) })
	}
	return projected
}

func (n naive) sorted(solutions []solution, orderBy []syntax.OrderKey) []solution {
	type keyed struct {
		solution
		keys []expr.Key
	}
	var descending []bool
	items := make([]keyed, len(solutions))
	for _, key := range orderBy {
		descending = append(descending, key.Descending)
	}
	for i, s := range solutions {
		items[i].solution = s
		for _, key := range orderBy {
			items[i].keys = append(items[i].keys, expr.KeyOf(n.value(key.Expr, s)))
		}
	}
	slices.SortStableFunc(items, func(a, b keyed) int { return expr.CompareKeys(a.keys, b.keys, descending) })
	for i, item := range items {
		solutions[i] = item.solution
	}
	return solutions
}

// aggregate returns a solution for each group, which binds the group's keys and
// a new variable for each aggregate, and a copy of s that uses those variables.
func (n naive) aggregate(s *syntax.Select, solutions []solution) (*syntax.Select, []solution) {
	var groups []solution
	var members [][]solution
	places := map[string]int{}
	if len(s.GroupBy) == 0 {
		groups, members, places[""] = []solution{{}}, [][]solution{nil}, 0
	}
	for _, member := range solutions {
		group, key := solution{}, ""
		for _, item := range s.GroupBy {
			t := member[item.Var]
			if item.Expr != nil {
				t = n.value(item.Expr, member)
			}
			key += strconv.Quote(string(t))
			if item.Var != "" {
				group = group.extended(item.Var, t)
			}
		}
		if _, known := places[key]; !known {
			places[key] = len(groups)
			groups, members = append(groups, group), append(members, nil)
		}
		members[places[key]] = append(members[places[key]], member)
	}

	count := 0
	replace := func(x syntax.Expr) syntax.Expr {
		a, isAggregate := x.(*syntax.Aggregate)
		if !isAggregate {
			return nil
		}
		count++
		v := syntax.Var("aggregate " + strconv.Itoa(count))
		for i := range groups {
			groups[i] = groups[i].extended(v, n.accumulate(a, members[i], syntax.InScope(s.Where)))
		}
		return v
	}
	rewritten := *s
	rewritten.Projection, rewritten.Having, rewritten.OrderBy = nil, nil, nil
	for _, item := range s.Projection {
		rewritten.Projection = append(rewritten.Projection, syntax.Projection{Var: item.Var, Expr: syntax.Rewrite(item.Expr, replace)})
	}
	for _, x := range s.Having {
		rewritten.Having = append(rewritten.Having, syntax.Rewrite(x, replace))
	}
	for _, key := range s.OrderBy {
		rewritten.OrderBy = append(rewritten.OrderBy, syntax.OrderKey{Expr: syntax.Rewrite(key.Expr, replace), Descending: key.Descending})
	}
	return &rewritten, groups
}

func (n naive) accumulate(a *syntax.Aggregate, members []solution, visible []syntax.Var) rdf.Term {
	var current solution
	scope, vars := n.scope(&current)
	var slots []int
	for _, v := range visible {
		slots = append(slots, scope.Slot(v))
	}
	start, err := new(expr.Env).CompileAggregate(a, scope, slots)
	n.fail(err)
	if err != nil {
		return ""
	}
	accumulator := start()
	for _, current = range members {
		accumulator.Add(current.row(*vars))
	}
	return accumulator.Result()
}
