package match

import (
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/internal/sparql/source"
)

func TestAnEventQueryThatJoinsGraphsIsToldOfChains(t *testing.T) {
	for where, joins := range map[string]bool{
		`{ GRAPH ?g { ?s :p ?o . ?o :q ?r } }`:                              false,
		`{ GRAPH ?g { ?s :p ?o } GRAPH ?g { ?o :q ?r } }`:                   false,
		`{ GRAPH :a { ?s :p ?o } GRAPH :a { ?o :q ?r } }`:                   false,
		`{ ?s :p ?o . ?o :q ?r }`:                                           false,
		`FROM :a FROM :b { ?s :p ?o }`:                                      false,
		`{ GRAPH ?g { ?s :p ?o FILTER NOT EXISTS { ?o :q ?r } } }`:          false,
		`{ GRAPH :a { ?s :p ?o } GRAPH :b { ?o :q ?r } }`:                   true,
		`{ GRAPH ?g { ?s :p ?o } GRAPH :b { ?o :q ?r } }`:                   true,
		`{ GRAPH ?g { ?s :p ?o } GRAPH ?h { ?o :q ?r } }`:                   true,
		`{ GRAPH ?g { ?s :p ?o } ?o :q ?r }`:                                true,
		`FROM :a FROM :b { ?s :p ?o . ?o :q ?r }`:                           true,
		`{ GRAPH :a { ?s :p ?o } FILTER EXISTS { GRAPH :b { ?o :q ?r } } }`: true,
	} {
		for _, union := range []bool{false, true} {
			interest := source.Interest{Query: "SELECT * " + where, Union: union, Prefixes: map[string]string{"": "x:"}}
			said := Caveat(interest)
			if _, err := Compile(interest); err != nil {
				said = err.Error()
			}
			interest.Match = source.MatchChain
			if strings.Contains(said, "--match chain") != joins || Caveat(interest) != "" {
				t.Errorf("of %s it says %q, and as a chain %q", where, said, Caveat(interest))
			}
		}
	}
}
