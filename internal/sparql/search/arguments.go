package search

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/triplemesh/triplemesh/internal/format/fulltext"
	"github.com/triplemesh/triplemesh/internal/format/geometry"
	"github.com/triplemesh/triplemesh/internal/sparql/expr"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
	"github.com/triplemesh/triplemesh/rdf"
)

// Search is a *Text or a *Places.
type Search interface {
	Run(ctx context.Context, in Scope) ([]Hit, error)
}

// Of returns the search that the predicate of a syntax.Search makes with some arguments, of which any may be unbound.
// dialect is that of text:query.
func Of(predicate rdf.Term, arguments []rdf.Term, dialect fulltext.Dialect) (Search, error) {
	switch predicate {
	case syntax.TextQuery:
		return textOf(arguments, dialect)
	case syntax.WithinBox:
		return boxOf(arguments, Within)
	case syntax.IntersectBox:
		return boxOf(arguments, Meets)
	}
	return circleOf(arguments)
}

// limitOf reads a whole number. As in Jena, one below 0 is no limit.
func limitOf(t rdf.Term) (limit int64, ok bool) {
	limit, err := strconv.ParseInt(t.Value(), 10, 64)
	return max(limit, NoLimit), err == nil && !source.IsString(t)
}

// textOf tells the arguments apart by their kinds, so they may come in any order, but for the search before the language.
func textOf(arguments []rdf.Term, dialect fulltext.Dialect) (_ *Text, err error) {
	t := &Text{Limit: NoLimit}
	for _, argument := range arguments {
		limit, isLimit := limitOf(argument)
		language, isLanguage := strings.CutPrefix(argument.Value(), "lang:")
		switch {
		case argument == "", t.Query != nil && argument == `""`:
		case argument.Kind() == rdf.KindIRI:
			t.Properties = append(t.Properties, argument)
		case isLimit:
			t.Limit = limit
		case t.Query == nil && source.IsString(argument):
			t.Language = argument.Lang()
			t.Query, err = fulltext.Parse(argument.Value(), dialect)
			if err != nil {
				return nil, err
			}
		case isLanguage:
			t.Language = language
		default:
			return nil, fmt.Errorf(`text:query does not take %.100s; expected (property "words" limit "lang:xx"), of which only the words are needed`, argument)
		}
	}
	if t.Query == nil {
		return nil, errors.New("text:query has no words to look for; give a string, or a variable that is bound to one")
	}
	return t, nil
}

// numbersOf reads the first arguments, one for each name, and returns those after them that are bound.
func numbersOf(arguments []rdf.Term, form string, names ...string) (numbers []float64, rest []rdf.Term, err error) {
	for i, name := range names {
		if i == len(arguments) || arguments[i] == "" {
			return nil, nil, fmt.Errorf("the search has no %s; expected %s", name, form)
		}
		n := degreesOf(arguments[i])
		if math.IsNaN(n) || math.IsInf(n, 0) {
			return nil, nil, fmt.Errorf("the %s %.100s is not a number; expected %s", name, arguments[i], form)
		}
		numbers = append(numbers, n)
	}
	return numbers, slices.DeleteFunc(slices.Clone(arguments[len(names):]), func(t rdf.Term) bool { return t == "" }), nil
}

// takeLimit reads the last argument, if there is one.
func (p *Places) takeLimit(rest []rdf.Term, form string) error {
	p.Limit = NoLimit
	for i, argument := range rest {
		var isLimit bool
		p.Limit, isLimit = limitOf(argument)
		if !isLimit || i > 0 {
			return fmt.Errorf("the search does not take %.100s; expected %s", argument, form)
		}
	}
	return nil
}

func circleOf(arguments []rdf.Term) (*Places, error) {
	const form, kilometre = "(latitude longitude radius), and then perhaps a unit of length and a limit", 1000
	numbers, rest, err := numbersOf(arguments, form, "latitude", "longitude", "radius")
	if err != nil {
		return nil, err
	}
	p := &Places{Relation: Near, Radius: numbers[2], Unit: kilometre}
	if len(rest) > 0 {
		if metres, isLength := expr.MetresIn(rest[0].Value()); isLength {
			p.Unit, rest = metres, rest[1:]
		}
	}
	p.Area, err = geometry.Point(numbers[1], numbers[0])
	return p, cmp.Or(err, p.takeLimit(rest, form))
}

func boxOf(arguments []rdf.Term, relation Relation) (*Places, error) {
	const form = "(south west north east), and then perhaps a limit"
	numbers, rest, err := numbersOf(arguments, form, "southern latitude", "western longitude", "northern latitude", "eastern longitude")
	if err != nil {
		return nil, err
	}
	box := geometry.Box{South: numbers[0], West: numbers[1], North: numbers[2], East: numbers[3]}
	if box.East < box.West {
		box.East += 360
	}
	p := &Places{Relation: relation}
	p.Area, err = box.Geometry()
	return p, cmp.Or(err, p.takeLimit(rest, form))
}
