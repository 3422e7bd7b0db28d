package node

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/triplemesh/triplemesh/rdf"
)

const (
	shapesGraph, peopleGraph rdf.Term = "<x:shapes>", "<x:people>"
	// Whoever has an age has only one, and whoever is known must have an age.
	peopleShapes = `PREFIX sh: <http://www.w3.org/ns/shacl#>
		<x:Aged> sh:targetSubjectsOf <x:age> ; sh:property [ sh:path <x:age> ; sh:maxCount 1 ] .
		<x:Known> sh:targetObjectsOf <x:knows> ; sh:property [ sh:path <x:age> ; sh:minCount 1 ] .`
)

var onPeople = EnforceOptions{Graphs: []string{peopleGraph.Value()}}

func ageOf(person, age int) rdf.Quad {
	return rdf.Quad{S: rdf.IRI(fmt.Sprint("x:p", person)), P: "<x:age>", O: rdf.Literal(fmt.Sprint(age)), G: peopleGraph}
}

func loadShapes(t *testing.T, n *Node, shapes string) {
	t.Helper()
	if _, err := n.Load(t.Context(), strings.NewReader(shapes), LoadOptions{Graph: shapesGraph}); err != nil {
		t.Fatal(err)
	}
}

func mustEnforce(t *testing.T, n *Node, options EnforceOptions) (warnings []string) {
	t.Helper()
	warnings, err := n.EnforceShapes(t.Context(), shapesGraph, options)
	if err != nil {
		t.Fatal(err)
	}
	return warnings
}

func wantPut(t *testing.T, n *Node, want error, quads ...rdf.Quad) {
	t.Helper()
	if err := n.Put(t.Context(), quads...); !errors.Is(err, want) {
		t.Errorf("putting %v: got %v, want %v", quads[0], err, want)
	}
}

func wantEnforced(t *testing.T, n *Node, want ...Enforcement) {
	t.Helper()
	if got, err := n.EnforcedShapes(t.Context()); err != nil || !slices.Equal(got, want) {
		t.Errorf("these are enforced: %+v, %v; want %+v", got, err, want)
	}
}

func conforms(t *testing.T, n *Node) bool {
	t.Helper()
	validation, err := n.Validate(t.Context(), ValidateOptions{ShapesGraph: shapesGraph, Graphs: []rdf.Term{peopleGraph}})
	if err != nil {
		t.Fatal(err)
	}
	return validation.Conforms()
}

func TestConcurrentCommitsCannotBreakAShapeTogether(t *testing.T) {
	nodes, ctx := loopbackSwarm(t, 3, 0, 0), t.Context()
	loadShapes(t, nodes[0], peopleShapes)
	mustEnforce(t, nodes[0], onPeople)
	// race runs writes of which each is fine by itself, and any two break a shape.
	race := func(writes ...func() error) {
		t.Helper()
		var group sync.WaitGroup
		var committed atomic.Int32
		for _, write := range writes {
			group.Go(func() {
				if err := write(); err == nil {
					committed.Add(1)
				} else if ViolationIn(err) == nil {
					t.Error(err)
				}
			})
		}
		group.Wait()
		if committed.Load() != 1 {
			t.Errorf("%d of the writes have committed", committed.Load())
		}
	}
	for person := range 15 {
		var puts []func() error
		for age := range 6 {
			puts = append(puts, func() error { return nodes[age%3].Put(ctx, ageOf(person, age)) })
		}
		race(puts...)
		known := ageOf(person, 0).S
		race(func() error {
			return nodes[person%3].Put(ctx, rdf.Quad{S: "<x:me>", P: "<x:knows>", O: known, G: peopleGraph})
		}, func() error {
			_, err := nodes[(person+1)%3].Delete(ctx, rdf.Pattern{S: known, P: "<x:age>"})
			return err
		})
	}
	if !conforms(t, nodes[1]) {
		t.Error("the data does not conform")
	}
}

func TestNoBadWriteSlipsInWhileShapesAreEnforced(t *testing.T) {
	nodes, ctx := loopbackSwarm(t, 3, 0, 0), t.Context()
	loadShapes(t, nodes[0], peopleShapes)
	for round := range 12 {
		// Each writer breaks the shapes once, at its own moment, among good writes that may share their rounds of calls.
		var writers sync.WaitGroup
		for w := range 4 {
			writers.Go(func() {
				for i := range round + 1 {
					quads := []rdf.Quad{ageOf(100*w+i, 1)}
					if i == round {
						quads = append(quads, ageOf(100*w+i, 2))
					}
					if err := nodes[1+w%2].Put(ctx, quads...); err != nil && (i < round || !errors.Is(err, ErrViolation)) {
						t.Error(err)
					}
				}
			})
		}
		_, err := nodes[0].EnforceShapes(ctx, shapesGraph, onPeople)
		writers.Wait()
		if err != nil && !errors.Is(err, ErrViolation) || conforms(t, nodes[0]) != (err == nil) {
			t.Fatalf("round %d: enforcing ended with %v, and the data says otherwise", round, err)
		}
		if dropped, failure := nodes[0].DropShapes(ctx, ""); failure != nil || (dropped == 1) != (err == nil) {
			t.Fatalf("round %d: after %v, %d were dropped: %v", round, err, dropped, failure)
		}
		if _, err := nodes[0].Delete(ctx, rdf.Pattern{G: peopleGraph}); err != nil {
			t.Fatal(err)
		}
	}
}

func TestWhatIsEnforcedIsACopyOfTheShapes(t *testing.T) {
	n, ctx := openOnLoopback(t, Config{}), t.Context()
	loadShapes(t, n, peopleShapes)
	wantPut(t, n, nil, ageOf(1, 1), ageOf(1, 2))
	if _, err := n.EnforceShapes(ctx, shapesGraph, onPeople); ViolationIn(err) == nil || ViolationIn(err).Conforms() {
		t.Errorf("enforcing on data that does not conform: %v", err)
	}
	wantEnforced(t, n)

	mustEnforce(t, n, EnforceOptions{Graphs: onPeople.Graphs, Unverified: true})
	wantEnforced(t, n, Enforcement{shapesGraph, "x:people", false, false})
	wantPut(t, n, ErrViolation, ageOf(2, 1), ageOf(2, 2))
	if _, err := n.Transact(ctx, "", func(tx *Tx) error { return tx.Delete(ageOf(1, 2)) }); err != nil {
		t.Fatal(err)
	}
	mustEnforce(t, n, onPeople)
	if _, err := n.Transact(ctx, "", func(tx *Tx) error { return tx.Put(ageOf(1, 2)) }); !errors.Is(err, ErrViolation) {
		t.Errorf("a transaction that breaks the shapes: %v", err)
	}

	loadShapes(t, n, `PREFIX sh: <http://www.w3.org/ns/shacl#>
		<x:Line> sh:targetSubjectsOf <x:parent> ; sh:path [ sh:oneOrMorePath <x:parent> ] ; sh:nodeKind sh:IRI .`)
	wantEnforced(t, n, Enforcement{shapesGraph, "x:people", true, true})
	badParent := rdf.Quad{S: "<x:a>", P: "<x:parent>", O: `"b"`, G: peopleGraph}
	wantPut(t, n, nil, badParent)
	if _, err := n.EnforceShapes(ctx, shapesGraph, onPeople); !errors.Is(err, ErrViolation) {
		t.Errorf("enforcing stricter shapes: %v", err)
	}
	wantPut(t, n, ErrViolation, ageOf(1, 2))

	warnings := mustEnforce(t, n, EnforceOptions{Graphs: []string{"x:tree/*", "default"}})
	if !strings.Contains(warnings[0], "<x:Line> can take longer as the graph grows") {
		t.Errorf("the warnings are %q", warnings)
	}
	for graph, want := range map[rdf.Term]error{"<x:tree/1>": ErrViolation, "": ErrViolation, "<x:trees>": nil} {
		badParent.G = graph
		wantPut(t, n, want, badParent)
	}
	if dropped, err := n.DropShapes(ctx, shapesGraph, "x:people", "default"); dropped != 2 || err != nil {
		t.Errorf("%d were dropped: %v", dropped, err)
	}
	wantEnforced(t, n, Enforcement{shapesGraph, "x:tree/*", true, false})
	wantPut(t, n, nil, ageOf(1, 2))
}

func TestShapesThatCannotBeEnforced(t *testing.T) {
	n := openOnLoopback(t, Config{})
	for shapes, want := range map[string]string{
		``:                                      "it is empty",
		`<x:S> sh:class <x:C> .`:                "no shape has a target",
		`<x:S> sh:targetNode 1 ; sh:class "" .`: "bad shape at <x:S> > sh:class",
		`<x:S> sh:targetNode 1 ; sh:sparql [ sh:select "SELECT $this { GRAPH ?g { $this ?p ?o } }" ] .`: "may read only the graph that it checks",
	} {
		loadShapes(t, n, "PREFIX sh: <http://www.w3.org/ns/shacl#> "+shapes)
		if _, err := n.EnforceShapes(t.Context(), shapesGraph, onPeople); !errors.Is(err, ErrInvalid) || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", shapes, err, want)
		}
		if _, err := n.Delete(t.Context(), rdf.Pattern{}); err != nil {
			t.Fatal(err)
		}
	}
}

func TestALargeWriteIsCheckedWhole(t *testing.T) {
	n := openOnLoopback(t, Config{QueryMemory: 16 << 20})
	loadShapes(t, n, peopleShapes)
	mustEnforce(t, n, onPeople)
	many := func(count int, graph func(i int) rdf.Term) (quads []rdf.Quad) {
		for i := range count {
			quads = append(quads, ageOf(i, 1))
			quads[i].G = graph(i)
		}
		return quads
	}
	people := func(int) rdf.Term { return peopleGraph }
	wantPut(t, n, ErrViolation, append(many(70_000, func(i int) rdf.Term { return rdf.IRI(fmt.Sprint("x:g", i%2000)) }), ageOf(0, 1), ageOf(0, 2))...)
	if err := n.Put(t.Context(), many(40_000, people)...); err == nil || !strings.Contains(err.Error(), "make it in parts") {
		t.Errorf("a write beyond the memory: %v", err)
	}
	wantPut(t, n, nil, many(5000, people)...)
	if count, err := n.Count(t.Context(), rdf.Pattern{P: "<x:age>"}); count != 5000 || err != nil {
		t.Errorf("%d ages are stored: %v", count, err)
	}
}
