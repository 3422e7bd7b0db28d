package shacl

import (
	"fmt"

	"github.com/triplemesh/triplemesh/rdf"
)

// coreComponent says how to read one value of a parameter.
type coreComponent struct {
	read func(*compiler, *shape, value)
	// single allows a shape only one value, and needsPath allows node shapes none.
	single, needsPath bool
}

// coreComponents has the components of SHACL by the parameter that each cannot do without.
var coreComponents = map[string]coreComponent{
	"class":    {read: (*compiler).class},
	"datatype": {read: (*compiler).datatype, single: true},
	"nodeKind": {read: (*compiler).nodeKind, single: true},

	"minCount": {read: (*compiler).minCount, single: true, needsPath: true},
	"maxCount": {read: (*compiler).maxCount, single: true, needsPath: true},

	"minExclusive": {read: bound(greater), single: true},
	"minInclusive": {read: bound(atLeast), single: true},
	"maxExclusive": {read: bound(less), single: true},
	"maxInclusive": {read: bound(atMost), single: true},

	"minLength":  {read: length(atLeast), single: true},
	"maxLength":  {read: length(atMost), single: true},
	"pattern":    {read: (*compiler).pattern},
	"languageIn": {read: (*compiler).languageIn, single: true},
	"uniqueLang": {read: (*compiler).uniqueLang, single: true, needsPath: true},

	"equals":           {read: (*compiler).equals},
	"disjoint":         {read: (*compiler).disjoint},
	"lessThan":         {read: ordered(less), needsPath: true},
	"lessThanOrEquals": {read: ordered(atMost), needsPath: true},

	"not":  {read: (*compiler).not},
	"and":  {read: (*compiler).and},
	"or":   {read: (*compiler).or},
	"xone": {read: (*compiler).xone},

	"node":              {read: (*compiler).node},
	"property":          {read: (*compiler).property},
	"qualifiedMinCount": {read: qualified(atLeast), single: true},
	"qualifiedMaxCount": {read: qualified(atMost), single: true},

	"closed":   {read: (*compiler).closed, single: true},
	"hasValue": {read: (*compiler).hasValue},
	"in":       {read: (*compiler).in, single: true},
	"sparql":   {read: (*compiler).sparql},
}

// add gives the shape a constraint of the core component whose parameter has the value.
func (s *shape) add(parameter value, check check, format string, args ...any) {
	s.constraints = append(s.constraints, &constraint{
		component: componentOf(shName(parameter.property)), check: check, message: rdf.Literal(fmt.Sprintf(format, args...)),
	})
}

// failValues fails each value node for which holds does not.
func (b batch) failValues(fail func(failure), holds func(rdf.Term) bool) {
	for at, values := range b.values {
		for _, v := range values {
			if !holds(v) {
				fail(failure{at: at, value: v})
			}
		}
	}
}

// failSets fails each focus node for whose value nodes holds does not.
func (b batch) failSets(fail func(failure), holds func(set) bool) {
	for at, values := range b.values {
		if !holds(values) {
			fail(failure{at: at})
		}
	}
}

func counted(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}
