package shacl_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/internal/shacl"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/rdf"
)

func wantShapeError(t *testing.T, err error, place, cause string) {
	t.Helper()
	got, ok := errors.AsType[*shacl.ShapeError](err)
	if !ok || got.Place != place || !strings.Contains(got.Cause, cause) || !errors.Is(err, source.ErrInvalid) {
		t.Errorf("the error is %v; want the place %q and the cause %q", err, place, cause)
	}
}

// chain returns so many statements, each of which has its own number and the next.
func chain(n int, format string) string {
	var all strings.Builder
	for i := range n {
		fmt.Fprintf(&all, format+"\n", i, i+1)
	}
	return all.String()
}

func TestBadShapesGetThePlaceAndTheCause(t *testing.T) {
	const property, query = ":S > sh:property [sh:path :p] > ", ":S > sh:sparql > sh:select"
	for _, c := range []struct{ rest, place, cause string }{
		{`sh:property [ sh:path :p; sh:minCount "one" ]`, property + "sh:minCount", `expected an integer, 0 or more, found "one"`},
		{`sh:property [ sh:path :p; sh:maxCount -1 ]`, property + "sh:maxCount", "found -1"},
		{`sh:property [ sh:path :p; sh:maxCount 1, 2 ]`, property + "sh:maxCount", "expected one value, found 2: (1 2)"},
		{`sh:property [ sh:path :p; sh:or ([ sh:class :A ] [ sh:datatype "x" ]) ]`, property + `sh:or, member 2 [sh:datatype "x"] > sh:datatype`, "expected an IRI"},
		{`sh:or (` + strings.Repeat(":T ", 99) + `[ sh:in 1 ])`, ":S > sh:or, member 100 > sh:in", "expected a list"},
		{`:q 1 . _:x a sh:NodeShape; sh:node _:y . _:y sh:node _:x; sh:in 1`, "[] > sh:node > sh:node > sh:in", "expected a list"},
		{`sh:property [ sh:minCount 1 ]`, ":S > sh:property", "needs a sh:path"},
		{`sh:property :Misspelt`, ":Misspelt", "needs a sh:path"},
		{`sh:minCount 1`, ":S > sh:minCount", "only a property shape"},
		{`sh:node "T"`, ":S > sh:node", "expected a shape"},
		{`sh:nodeKind sh:Iri`, ":S > sh:nodeKind", "found sh:Iri"},
		{`sh:closed "true"`, ":S > sh:closed", "expected true or false"},
		{`sh:minInclusive "x"^^xsd:date`, ":S > sh:minInclusive", "expected a valid literal"},
		{`sh:pattern "(a"`, ":S > sh:pattern", "not valid"},
		{`sh:pattern "a"; sh:flags "z"`, ":S > sh:pattern", "flag"},
		{`sh:in :a, :b`, ":S > sh:in", "expected one value"},
		{`sh:in 1`, ":S > sh:in", "expected a list, found 1"},
		{`sh:in _:l . _:l rdf:first 1; rdf:rest _:l`, ":S > sh:in", "runs in a circle"},
		{`sh:in [ rdf:first 1 ]`, ":S > sh:in", "member 1 of the list has 1 rdf:first and 0 rdf:rest"},
		{`sh:path "p"`, ":S > sh:path", "expected a path"},
		{`sh:path (:p)`, ":S > sh:path", "two members or more"},
		{`sh:path [ sh:inversePath :p; sh:zeroOrOnePath :p ]`, ":S > sh:path", "this has 2"},
		{`sh:path _:p . _:p sh:inversePath _:p`, ":S > sh:path", "contains itself"},
		{`sh:path _:n0 . ` + chain(70, "_:n%d sh:inversePath _:n%d .") + "_:n70 sh:inversePath :p", ":S > sh:path", "limit of 64"},
		{`sh:path _:n0 . ` + chain(30, "_:n%d sh:alternativePath (_:n%d _:n%[2]d) .") + "_:n30 sh:inversePath :p", ":S > sh:path", "limit of 1000"},
		{`sh:node :n0 . ` + chain(999, ":n%d sh:node :n%d .") + ":n999 sh:in ()", ":S", "nested deeper than the limit of 1000"},
		{`sh:target [ a :Everything ]`, ":S > sh:target", "needs a sh:select"},
		{`sh:target [ sh:select "SELECT ?s { ?s ?p ?o }" ]`, ":S > sh:target > sh:select", "must select ?this"},
		{`sh:target [ sh:select "SELECT ?this { SERVICE <e:s> { ?this ?p ?o } }" ]`, ":S > sh:target > sh:select", "SERVICE"},
		{`sh:entailment <http://www.w3.org/ns/entailment/RDFS>`, ":S > sh:entailment", "no entailment regime"},
		{`sh:sparql [ sh:message "m" ]`, ":S > sh:sparql", "sh:select is missing"},
		{selecting("SELECT $this {\n $this ex:p ?o }"), query, "line 2, column 8"},
		{selecting("ASK {}"), query, "expected a SELECT"},
		{selecting("SELECT $this FROM :g {}"), query, "FROM is not allowed"},
		{selecting("SELECT $this { $this $PATH 1 }"), query, "only known in a property shape"},
		{selecting("SELECT $this { FILTER EXISTS { FILTER :f($this) } }"), query, "<e:f> is not supported"},
		{selecting("SELECT $this { FILTER NOT EXISTS { ?a :p 1 MINUS { ?a :q 1 } } }"), query, "MINUS"},
		{selecting("SELECT $this {} VALUES ?x { 1 }"), query, "VALUES"},
		{selecting("SELECT (COUNT(*) AS ?value) { $this ?p ?o }"), query, "GROUP BY $this"},
		{`sh:sparql [ sh:select "SELECT $this {}"; sh:prefixes [ sh:declare [ sh:prefix "a"; sh:namespace "x:1" ], [ sh:prefix "a"; sh:namespace "x:2" ] ] ]`,
			":S > sh:sparql > sh:prefixes", `"a" is declared as both`},
		{`:q 1 . :C a sh:ConstraintComponent; sh:parameter [ sh:path :this ]`, ":C > sh:parameter [sh:path :this] > sh:path", `cannot have the name "this"`},
	} {
		_, err := compileQuads(t, parse(t, ":S sh:targetNode :a; "+c.rest+" ."))
		wantShapeError(t, err, c.place, c.cause)
	}
}

func TestShapesThatCannotBeApplied(t *testing.T) {
	_, err := validate(t, ":S sh:targetNode :a; "+selecting("SELECT $this (true AS ?failure) {}")+".", "")
	wantShapeError(t, err, ":S > sh:sparql > sh:select", "reports a failure for :a")

	_, err = validate(t, ":S sh:targetNode :a; sh:not :T . :T sh:path :p; sh:node :S .", ":a :p :b . :b :p :a .")
	wantShapeError(t, err, ":T", "whether :a conforms depends on a circle in the data")

	var quads []rdf.Quad
	for i := range 100_002 {
		quads = append(quads, rdf.Quad{S: rdf.IRI(fmt.Sprint("e:n", i)), P: "<e:p>", O: rdf.IRI(fmt.Sprint("e:n", i+1))})
	}
	long := sourceOf(t, quads)
	for shapes, place := range map[string]string{"sh:path [ sh:oneOrMorePath :p ]; sh:minCount 1": ":S > sh:path", "sh:path :p; sh:node :S": ":S"} {
		_, err = compile(t, ":S sh:targetNode :n0; "+shapes+" .").Validate(t.Context(), long, shacl.Options{})
		wantShapeError(t, err, place, "limit of 100000 steps")
	}
}

func TestScrambledShapesAreAppliedOrRefused(t *testing.T) {
	refused := 0
	for seed := range *seeds {
		g := newGenerator(seed)
		quads := parse(t, g.shapes())
		for range 1 + g.IntN(3) {
			q, other := &quads[g.IntN(len(quads))], quads[g.IntN(len(quads))]
			*q = []rdf.Quad{{S: other.S, P: q.P, O: q.O}, {S: q.S, P: other.P, O: q.O}, {S: q.S, P: q.P, O: other.O}, {S: q.S, P: q.P, O: other.S}}[g.IntN(4)]
		}
		shapes, err := compileQuads(t, quads)
		if err == nil {
			shapes.Growing()
			_, err = shapes.Validate(t.Context(), sourceOf(t, parse(t, g.statements(18))), shacl.Options{})
		}
		if bad, ok := errors.AsType[*shacl.ShapeError](err); ok && bad.Place != "" && bad.Cause != "" {
			refused++
		} else if err != nil {
			t.Errorf("seed %d: %v", seed, err)
		}
	}
	if refused == 0 || refused == *seeds {
		t.Errorf("%d of %d were refused", refused, *seeds)
	}
}
