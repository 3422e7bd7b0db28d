package main

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"slices"

	"github.com/triplemesh/triplemesh/internal/format/rdfio"
	"github.com/triplemesh/triplemesh/internal/sparql/results"
	"github.com/triplemesh/triplemesh/rdf"
)

// maxAnswerBytes has room for the largest export of ten copies.
const maxAnswerBytes = 4 << 30

// answer is a query's rows, with their columns in the order of the variables' names, or a graph's triples.
type answer struct {
	vars []string
	rows [][]rdf.Term
}

// answerer is a store whose answers others can be held to.
type answerer func(context.Context, query) (answer, error)

func readAnswer(in io.Reader, format results.Format) (answer, error) {
	document, err := format.Read(in, results.ReadOptions{MaxBytes: maxAnswerBytes})
	if err != nil {
		return answer{}, err
	}
	return answer{document.Vars, document.Rows}.project(slices.Sorted(slices.Values(document.Vars))), nil
}

// project keeps some columns, in the given order. One that the answer lacks is unbound.
func (a answer) project(vars []string) answer {
	kept := answer{vars, make([][]rdf.Term, len(a.rows))}
	for i, row := range a.rows {
		kept.rows[i] = make([]rdf.Term, len(vars))
		for to, name := range vars {
			if from := slices.Index(a.vars, name); from >= 0 {
				kept.rows[i][to] = row[from]
			}
		}
	}
	return kept
}

func (a answer) values() []valueRow {
	rows := make([]valueRow, len(a.rows))
	for i, row := range a.rows {
		rows[i] = byValue(row)
	}
	return rows
}

// answer runs a query under the time limit.
func (e endpoint) answer(ctx context.Context, q query) (a answer, err error) {
	var body bytes.Buffer
	if err := e.askInTime(ctx, q, q.mediaType(), &body); err != nil {
		return a, err
	}
	if q.givesGraph() {
		a.vars = []string{"s", "p", "o"}
		err := rdfio.Parse(ctx, &body, rdfio.Options{Name: q.name + " at " + e.name, Format: rdfio.Turtle}, func(quads []rdf.Quad) error {
			for _, quad := range quads {
				a.rows = append(a.rows, []rdf.Term{quad.S, quad.P, quad.O})
			}
			return nil
		})
		return a, err
	}
	a, err = readAnswer(&body, results.JSON)
	if err != nil {
		return a, fmt.Errorf("%s at %s: %w", q.name, e.name, err)
	}
	return a, nil
}

// countRows runs a query under the time limit, without holding its rows, which may be gigabytes.
func (e endpoint) countRows(ctx context.Context, q query) (int, error) {
	if q.givesGraph() {
		a, err := e.answer(ctx, q)
		return len(a.rows), err
	}
	var lines lineCounter
	err := e.askInTime(ctx, q, results.TSV.MediaType(), &lines)
	return max(0, int(lines)-1), err // the first line is the head
}

type lineCounter int

func (c *lineCounter) Write(text []byte) (int, error) {
	*c += lineCounter(bytes.Count(text, []byte{'\n'}))
	return len(text), nil
}
