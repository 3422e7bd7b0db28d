package match

import (
	"context"
	"slices"
	"strconv"

	"github.com/triplemesh/triplemesh/internal/format/rdfterm"
	"github.com/triplemesh/triplemesh/internal/format/xsd"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
	"github.com/triplemesh/triplemesh/rdf"
)

// A query that only counts need not go through a group again, since the counts of parts add up. The parts that a commit concerns
// are counted in the states before and after it, and the difference goes onto the rows that are kept. Those are kept by their groups.

// These keep the rows of one commit within one step of a chain, which must not end among them: they would be added again.
const (
	maxRecountedGroups = 1 << 10
	maxRecountedBytes  = 128 << 10
)

// counting describes a query whose columns are the variables by which it groups, and counts.
type counting struct {
	groups []syntax.Var
	counts []int
	// total is a column that counts all of a group's rows, or -1 if there is only the one group, which never goes.
	total int
}

// countingOf returns nil for any other query. Every row has the variables in certain.
func countingOf(q *syntax.Query, certain []syntax.Var) *counting {
	s, c := q.Select, &counting{total: -1}
	if q.Form != syntax.FormSelect || !s.Grouped || len(s.Having) > 0 || s.Distinct || s.Reduced || s.Values != nil {
		return nil
	}
	for _, item := range s.GroupBy {
		if item.Expr != nil {
			return nil
		}
		c.groups = append(c.groups, item.Var)
	}
	for column, item := range s.Projection {
		count, _ := item.Expr.(*syntax.Aggregate)
		switch {
		case item.Expr == nil:
			continue
		case count == nil || count.Name != "COUNT" || count.Distinct:
			return nil
		}
		c.counts = append(c.counts, column)
		if v, _ := count.Arg.(syntax.Var); len(c.groups) > 0 && (count.Arg == nil || slices.Contains(certain, v)) {
			c.total = column
		}
	}
	if len(c.groups) > 0 && c.total < 0 {
		return nil
	}
	return c
}

// Counts reports whether the query is one for Differences, and not for Around.
func (e *LiveEvaluator) Counts() bool { return e.live.counting != nil }

// Differences is Around for all the changes of one commit. Its parts are groups, and its rows have what the commit adds to their counts.
func (e *LiveEvaluator) Differences(ctx context.Context, before, after source.Source, changed Commit) (parts []Seed, rows []Row, all bool, err error) {
	values, all, err := e.valuesConcerned(ctx, after, changed)
	if len(values) == 0 {
		return nil, nil, all, err
	}
	sums := groupSums{counting: e.live.counting, places: map[rdf.Term]int{}}
	for i, state := range [...]source.Source{before, after} {
		counted, err := e.answer(ctx, state, values)
		if err != nil {
			return nil, nil, false, err
		}
		sums.add(counted, int64(2*i-1))
	}
	size := 0
	for _, row := range sums.rows {
		parts, size = append(parts, Seed{Key: e.SeedKeys(row)[0], Breaks: true}), size+len(row.Encode())
	}
	if sums.hasTag || len(parts) > maxRecountedGroups || size > maxRecountedBytes {
		return nil, nil, true, nil
	}
	return parts, sums.result(), false, nil
}

// AddUp returns the rows that some groups have, given those that they had and their Differences.
func (e *LiveEvaluator) AddUp(had, differences []Row) []Row {
	c := e.live.counting
	sums := groupSums{counting: c, places: map[rdf.Term]int{}}
	sums.add(slices.Concat(differences, had), 1)
	var rows []Row
	for place, row := range sums.result() {
		if c.total < 0 || sums.sums[place][c.total] > 0 {
			rows = append(rows, row)
		}
	}
	return rows
}

// groupOf spells the values of a solution's group as one term, for the place of its part.
func (c *counting) groupOf(termOf func(syntax.Node) rdf.Term) rdf.Term {
	var values Row
	for _, v := range c.groups {
		values = append(values, termOf(syntax.Node{Var: v}))
	}
	return rdf.Term(values.Encode())
}

// groupSums adds up the counts of rows, group by group.
type groupSums struct {
	*counting
	// rows has one of each group, sums their columns, and places the index of each group in both.
	rows   []Row
	sums   [][]int64
	places map[rdf.Term]int
	// hasTag says that a group has a value with a language tag, which may stand for other spellings too.
	hasTag bool
}

func (g *groupSums) add(rows []Row, sign int64) {
	for _, row := range rows {
		group := row[len(row)-extraTerms]
		place, known := g.places[group]
		if !known {
			place = len(g.rows)
			g.places[group], g.rows, g.sums = place, append(g.rows, row), append(g.sums, make([]int64, len(row)))
		}
		for value, rest, more := cutTerm([]byte(group)); more; value, rest, more = cutTerm(rest) {
			g.hasTag = g.hasTag || rdfterm.HasTag(value)
		}
		for _, column := range g.counts {
			count, _ := strconv.ParseInt(row[column].Value(), 10, 64) // the engine has written it
			g.sums[place][column] += sign * count
		}
	}
}

func (g *groupSums) result() []Row {
	for place, row := range g.rows {
		for _, column := range g.counts {
			row[column] = rdf.TypedLiteral(strconv.FormatInt(g.sums[place][column], 10), xsd.Integer.IRI())
		}
	}
	return g.rows
}
