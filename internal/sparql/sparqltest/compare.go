package sparqltest

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/triplemesh/triplemesh/internal/format/rdfterm"
	"github.com/triplemesh/triplemesh/internal/testing/w3c"
	"github.com/triplemesh/triplemesh/rdf"
)

// sameGraph compares sets of quads but for blank node labels. got may not repeat a quad.
func sameGraph(got, want []rdf.Quad) error {
	if len(got) == len(unique(got)) && w3c.Isomorphic(got, want) {
		return nil
	}
	lines := func(quads []rdf.Quad) (out []string) {
		for _, q := range quads {
			out = append(out, q.String())
		}
		return out
	}
	return difference(lines(got), lines(unique(want)))
}

// sameRows compares bags of rows, but for blank node labels.
func sameRows(got, want [][]rdf.Term) error {
	if len(got) == len(want) && w3c.Isomorphic(asGraph(got), asGraph(want)) {
		return nil
	}
	return difference(spellRows(got), spellRows(want))
}

// asGraph describes rows so that equal bags give isomorphic graphs. A row with
// blank nodes becomes a blank node with a property for each column.
func asGraph(rows [][]rdf.Term) []rdf.Quad {
	var quads []rdf.Quad
	repeats := map[string]int{}
	for _, row := range rows {
		repeats[spellRow(row)]++
	}
	for i, row := range uniqueBy(rows, spellRow) {
		node := rdf.Literal(spellRow(row))
		if slices.ContainsFunc(row, rdfterm.HasBlank) {
			node = rdf.Blank("row " + strconv.Itoa(i))
			for column, t := range row {
				quads = append(quads, rdf.Quad{S: node, P: rdf.IRI(strconv.Itoa(column)), O: t})
			}
		}
		quads = append(quads, rdf.Quad{S: node, P: "<repeats>", O: rdf.Literal(strconv.Itoa(repeats[spellRow(row)]))})
	}
	return quads
}

func spellRow(row []rdf.Term) string {
	var line []byte
	for _, t := range row {
		line = append(t.Append(line), " | "...)
	}
	return string(line)
}

func spellRows(rows [][]rdf.Term) []string {
	lines := make([]string, len(rows))
	for i, row := range rows {
		lines[i] = spellRow(row)
	}
	return lines
}

// surplus returns the bag difference a - b.
func surplus(a, b []string) []string {
	available := map[string]int{}
	for _, line := range b {
		available[line]++
	}
	return slices.DeleteFunc(slices.Clone(a), func(line string) bool {
		available[line]--
		return available[line] >= 0
	})
}

func difference(got, want []string) error {
	return fmt.Errorf("got %d, want %d\nunexpected:%s\nmissing:%s", len(got), len(want), excerpt(surplus(got, want)), excerpt(surplus(want, got)))
}

func excerpt(lines []string) string {
	const shown = 12
	var text strings.Builder
	for _, line := range lines[:min(len(lines), shown)] {
		fmt.Fprintf(&text, "\n  %.400s", line)
	}
	if len(lines) > shown {
		fmt.Fprintf(&text, "\n  and %d more", len(lines)-shown)
	}
	return text.String()
}

// columns picks the named columns, in that order.
func columns(rows [][]rdf.Term, have, wanted []string) [][]rdf.Term {
	picked := make([][]rdf.Term, len(rows))
	for i, row := range rows {
		for _, name := range wanted {
			picked[i] = append(picked[i], row[slices.Index(have, name)])
		}
	}
	return picked
}
