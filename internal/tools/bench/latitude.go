package main

import (
	"context"
	"fmt"
	"regexp"
	"slices"

	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
)

var finalSlice = regexp.MustCompile(`(?i)(\s+(limit|offset)\s+\d+)+\s*$`)

// latitude is what the standard leaves open in the answer to a query.
type latitude struct {
	query
	// ordered are the first keys of ORDER BY, as far as they are columns. Rows that tie in them may come in any order.
	ordered []string
	// samples are the columns that a SAMPLE fills.
	samples []sample
}

// sample is a column that may have any value of its group.
type sample struct {
	column string
	// choices has a row for each group and value, with the keys that the query shows.
	choices query
}

func latitudeOf(q query) (latitude, error) {
	l := latitude{query: q}
	if q.givesGraph() {
		return l, nil
	}
	parsed, err := syntax.ParseQuery(q.text, syntax.Options{})
	if err != nil {
		return l, err
	}
	selection := parsed.Select
	shows := func(v syntax.Var) bool {
		return slices.ContainsFunc(selection.Projection, func(item syntax.Projection) bool { return item.Var == v })
	}
	groupKeys := slices.DeleteFunc(slices.Clone(selection.GroupBy), func(key syntax.Projection) bool { return !shows(key.Var) })
	for _, item := range selection.Projection {
		if aggregate, isAggregate := item.Expr.(*syntax.Aggregate); isAggregate && aggregate.Name == "SAMPLE" {
			choices := &syntax.Select{
				Distinct: true, Where: selection.Where, Limit: syntax.NoLimit,
				Projection: append(slices.Clone(groupKeys), syntax.Projection{Var: item.Var, Expr: aggregate.Arg}),
			}
			l.samples = append(l.samples, sample{string(item.Var), query{name: q.name, text: syntax.FormatPattern(choices)}})
		}
	}
	for _, key := range selection.OrderBy {
		v, isVar := key.Expr.(syntax.Var)
		if !isVar || !shows(v) || l.isSample(string(v)) {
			break
		}
		l.ordered = append(l.ordered, string(v))
	}
	return l, nil
}

func (l latitude) isSample(column string) bool {
	return slices.ContainsFunc(l.samples, func(s sample) bool { return s.column == column })
}

// mismatch says how two answers differ in anything but the order of ties, or "" if they do not.
func (l latitude) mismatch(got, want answer) string {
	if differs := l.outlineMismatch(got, want); differs != "" {
		return differs
	}
	return difference(got.values(), want.values())
}

// outlineMismatch compares what all right answers share: the columns, the number of rows, and the sequence of their keys.
func (l latitude) outlineMismatch(got, want answer) string {
	if !slices.Equal(got.vars, want.vars) {
		return fmt.Sprintf("the columns %v against %v", got.vars, want.vars)
	}
	if len(got.rows) != len(want.rows) {
		return fmt.Sprintf("%d rows against %d", len(got.rows), len(want.rows))
	}
	if len(l.ordered) == 0 {
		return ""
	}
	wanted := want.project(l.ordered).values()
	for i, key := range got.project(l.ordered).values() {
		if key.compare(wanted[i]) != 0 {
			return fmt.Sprintf("row %d is ordered by %.300v against %.300v", i+1, key, wanted[i])
		}
	}
	return ""
}

// wrongness says why got is not a right answer, given that want is one, or "" if it is.
// It asks the reference, which gave want, what else a SAMPLE or a final LIMIT might have picked.
func (l latitude) wrongness(ctx context.Context, got, want answer, reference answerer) (string, error) {
	if differs := l.outlineMismatch(got, want); differs != "" {
		return differs, nil
	}
	if difference(got.values(), want.values()) == "" {
		return "", nil
	}
	for _, s := range l.samples {
		choices, err := reference(ctx, s.choices)
		if err != nil {
			return "", err
		}
		// Groups whose keys are not all shown may pick alike, so each pick counts once.
		picks := got.project(choices.vars).values()
		slices.SortFunc(picks, valueRow.compare)
		picks = slices.CompactFunc(picks, func(a, b valueRow) bool { return a.compare(b) == 0 })
		if row := surplus(picks, choices.values()); row != "" {
			return fmt.Sprintf("the sample ?%s in %s is not of its group", s.column, row), nil
		}
	}
	fixed := slices.DeleteFunc(slices.Clone(got.vars), l.isSample)
	rows := got.project(fixed).values()
	differs := difference(rows, want.project(fixed).values())
	if differs == "" || !finalSlice.MatchString(l.text) {
		return differs, nil
	}
	whole, err := reference(ctx, query{name: l.name, text: finalSlice.ReplaceAllString(l.text, ""), form: l.form})
	if err != nil {
		return "", err
	}
	if row := surplus(rows, whole.project(fixed).values()); row != "" {
		return row + " is not in the answer without the LIMIT, or not as often", nil
	}
	return "", nil
}
