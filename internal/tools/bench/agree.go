package main

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/triplemesh/triplemesh/internal/format/xsd"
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

// String puts the numbers back in their places.
func (r valueRow) String() string {
	cells, numbers := strings.Split(strings.TrimSuffix(r.rest, "\t"), "\t"), r.numbers
	for i, cell := range cells {
		if cell == "#" && len(numbers) > 0 {
			cell, numbers = strconv.FormatFloat(numbers[0], 'f', -1, 64), numbers[1:]
		}
		cells[i] = cmp.Or(cell, "unbound")
	}
	return "(" + strings.Join(cells, " ") + ")"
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
			return fmt.Sprintf("%.300v against %.300v", ours[i], theirs[i])
		}
	}
	return ""
}

// surplus names a row that some has more often than all, or is "" if there is none. It sorts them.
func surplus(some, all []valueRow) string {
	slices.SortFunc(some, valueRow.compare)
	slices.SortFunc(all, valueRow.compare)
	for _, row := range some {
		at, found := slices.BinarySearchFunc(all, row, valueRow.compare)
		if !found {
			return fmt.Sprintf("%.300v", row)
		}
		all = all[at+1:]
	}
	return ""
}
