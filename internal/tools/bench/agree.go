package main

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/triplemesh/triplemesh/internal/format/rdfio"
	"github.com/triplemesh/triplemesh/internal/format/xsd"
	"github.com/triplemesh/triplemesh/internal/sparql/results"
	"github.com/triplemesh/triplemesh/rdf"
)

// tolerance is how far two numbers that are not both whole may differ, relatively. Virtuoso prints six digits of a float.
const tolerance = 2e-5

// valueRow is a row or a triple by value: its numbers, and a text for the rest.
type valueRow struct {
	rest    string
	numbers []float64
}

// byValue forgets what stores may spell as they like: blank node labels, the case
// of language tags, and the form and type of numbers, booleans and dates.
func byValue(terms []rdf.Term) (row valueRow) {
	var rest strings.Builder
	for _, t := range terms {
		text, typ := xsd.Split(t)
		number, isNumber := xsd.ParseNumber(text, typ)
		moment, isMoment := xsd.ParseMoment(text, typ)
		truth, isTruth := xsd.ParseBoolean(text)
		switch {
		case t.Kind() == rdf.KindBlank:
			t = "_:"
		case t.Lang() != "":
			t = rdf.LangLiteral(t.Value(), strings.ToLower(t.Lang()))
		case typ.IsNumeric() && isNumber:
			t, row.numbers = "#", append(row.numbers, number.Float64())
		case typ == xsd.Boolean && isTruth: // Virtuoso gives 0 and 1
			t, row.numbers = "#", append(row.numbers, map[bool]float64{true: 1}[truth])
		case typ.IsMoment() && isMoment:
			t = rdf.Term(fmt.Sprint("@", moment.Unix()))
		}
		rest.WriteString(string(t) + "\t")
	}
	row.rest = rest.String()
	return row
}

func (r valueRow) compare(other valueRow) int {
	return cmp.Or(strings.Compare(r.rest, other.rest), slices.CompareFunc(r.numbers, other.numbers, func(a, b float64) int {
		if whole := a == math.Trunc(a) && b == math.Trunc(b); !whole && math.Abs(a-b) <= tolerance*math.Abs(a) {
			return 0
		}
		return cmp.Compare(a, b)
	}))
}

// difference says how two multisets of rows differ, or "" if they do not. It sorts them.
func difference(ours, theirs []valueRow) string {
	slices.SortFunc(ours, valueRow.compare)
	slices.SortFunc(theirs, valueRow.compare)
	if len(ours) != len(theirs) {
		return fmt.Sprintf("%d rows against %d", len(ours), len(theirs))
	}
	for i := range ours {
		if ours[i].compare(theirs[i]) != 0 {
			return fmt.Sprintf("%.300v against %.300v", fmt.Sprint(ours[i]), fmt.Sprint(theirs[i]))
		}
	}
	return ""
}

// rows returns an answer's rows, with their columns in the order of the variables' names, or its triples.
func (e endpoint) rows(ctx context.Context, q query) (rows [][]rdf.Term, err error) {
	if e.timeLimit > 0 {
		e.url += fmt.Sprint("?timeout=", e.timeLimit.Milliseconds())
	}
	var body bytes.Buffer
	start := time.Now()
	if err := e.ask(ctx, q, &body); err != nil {
		if e.timeLimit > 0 && time.Since(start) >= e.timeLimit {
			return nil, errGaveUp
		}
		return nil, err
	}
	if q.givesGraph() {
		err := rdfio.Parse(ctx, &body, rdfio.Options{Name: q.name + " at " + e.name, Format: rdfio.Turtle}, func(quads []rdf.Quad) error {
			for _, quad := range quads {
				rows = append(rows, []rdf.Term{quad.S, quad.P, quad.O})
			}
			return nil
		})
		return rows, err
	}
	answer, err := results.JSON.Read(&body, results.ReadOptions{})
	if err != nil {
		return nil, fmt.Errorf("%s at %s: %w", q.name, e.name, err)
	}
	names := slices.Sorted(slices.Values(answer.Vars))
	for _, row := range answer.Rows {
		sorted := make([]rdf.Term, len(row))
		for i, t := range row {
			sorted[slices.Index(names, answer.Vars[i])] = t
		}
		rows = append(rows, sorted)
	}
	return rows, nil
}

// pair is two services that hold the same triples: the one measured, and the one it is held against.
type pair [2]endpoint

var finalSlice = regexp.MustCompile(`(?i)(\s+(limit|offset)\s+\d+)+\s*$`)

// check returns the number of rows in our answer, and how the other differs from it.
// A final LIMIT may cut among rows that tie. So answers of one size that differ are compared again without it.
func (p pair) check(ctx context.Context, q query) (size int, differs string, err error) {
	var answers [2][]valueRow
	for i, e := range p {
		rows, err := e.rows(ctx, q)
		if err != nil {
			return len(answers[0]), "", err
		}
		for _, row := range rows {
			answers[i] = append(answers[i], byValue(row))
		}
	}
	size, differs = len(answers[0]), difference(answers[0], answers[1])
	if differs != "" && size == len(answers[1]) && finalSlice.MatchString(q.text) {
		q.text = finalSlice.ReplaceAllString(q.text, "")
		_, differs, err = p.check(ctx, q)
	}
	return size, differs, err
}
