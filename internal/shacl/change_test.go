package shacl_test

import (
	"errors"
	"flag"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/internal/shacl"
	"github.com/triplemesh/triplemesh/rdf"
)

var seeds = flag.Int("seeds", 250, "how many random shapes graphs to try")

// toggled returns the quads with each of the changed ones removed if it is there, and added if not.
func toggled(quads, changed []rdf.Quad) []rdf.Quad {
	present := map[rdf.Quad]bool{}
	for _, q := range quads {
		present[q] = true
	}
	after := slices.DeleteFunc(slices.Clone(quads), func(q rdf.Quad) bool { return slices.Contains(changed, q) })
	return append(after, slices.DeleteFunc(slices.Clone(changed), func(q rdf.Quad) bool { return present[q] })...)
}

func TestAChangeGivesExactlyTheNewResults(t *testing.T) {
	var compared, withNew, lookedAt, focusNodes int
	for seed := range *seeds {
		g := newGenerator(seed)
		text := g.shapes()
		shapes, err := compileQuads(t, parse(t, text))
		if err != nil {
			if !strings.Contains(err.Error(), "inside GRAPH") {
				t.Fatalf("seed %d: %v", seed, err)
			}
			continue
		}
		options := shacl.Options{Graphs: unnamed}
		if seed%4 == 0 {
			options.Graphs.Only = nil
		}
		quads := parse(t, g.statements(18))
		before := sourceOf(t, quads)
		old, oldErr := shapes.Validate(t.Context(), before, options)
		for range 5 {
			changed := parse(t, g.statements(g.IntN(3)))
			for range g.IntN(3) {
				changed = append(changed, quads[g.IntN(len(quads))])
			}
			after := sourceOf(t, toggled(quads, changed))
			// Each has a batch size of its own, which must make no difference either.
			options.BatchSize = 1 + g.IntN(4)
			full, err := shapes.Validate(t.Context(), after, options)
			if failure := errors.Join(oldErr, err); failure != nil {
				if !strings.Contains(failure.Error(), "circle in the data") {
					t.Fatalf("seed %d: %v", seed, failure)
				}
				continue
			}
			want := tally(full)
			for result, times := range tally(old) {
				want[result] -= times
			}
			maps.DeleteFunc(want, func(_ string, times int) bool { return times <= 0 })

			options.BatchSize = g.IntN(4)
			got, err := shapes.ValidateChange(t.Context(), shacl.Change{Before: before, After: after, Quads: changed}, options)
			if err != nil {
				t.Fatalf("seed %d: %v", seed, err)
			}
			if !maps.Equal(tally(got), want) {
				t.Fatalf("seed %d: changing %v gives\n%v\nwant\n%v\nshapes:\n%s\ndata: %v", seed, changed, tally(got), want, text, quads)
			}
			compared, withNew, lookedAt, focusNodes = compared+1, withNew+min(1, len(want)), lookedAt+got.FocusNodes, focusNodes+full.FocusNodes
		}
	}
	t.Logf("%d changes, %d with new results; %d of %d focus nodes were looked at", compared, withNew, lookedAt, focusNodes)
	if 2*withNew < *seeds || 2*lookedAt > focusNodes {
		t.Errorf("only %d changes had new results, or %d of %d focus nodes were looked at", withNew, lookedAt, focusNodes)
	}
}

// These are the ways to be affected that random shapes seldom meet.
func TestRareWaysToBeAffected(t *testing.T) {
	for name, c := range map[string]struct{ rest, data, change, want string }{
		"a nested property that failed already": {"sh:path :p; sh:property [ sh:path :q; sh:in () ]", ":a :p :b . :b :q 1 .", ":b :q 2 .", "b=2"},
		"a named graph":                         {selecting("SELECT $this { GRAPH :g { ?s :p 1 } }"), "", ":g { :b :p 1 }", "a=a"},
		"coming to be in the graph":             {selecting("SELECT $this { $this :p* ?x }"), "", ":b :q :a .", "a=a"},
		"an optional part that hides a solution": {
			selecting("SELECT $this { $this :p ?x { $this :q ?y OPTIONAL { ?x :r ?z } } }"), ":a :p :b; :q 1 . :c :r 2 .", ":c :r 2 .", "a=a",
		},
		"a mended circle": {"sh:not [ sh:path :p; sh:minCount 1; sh:node :S ]", ":a :p :b . :b :p :a .", ":b :p :a .", "a=a"},
	} {
		quads, changed := parse(t, c.data), parse(t, c.change)
		change := shacl.Change{Before: sourceOf(t, quads), After: sourceOf(t, toggled(quads, changed)), Quads: changed}
		report, err := compile(t, ":S sh:targetNode :a; "+c.rest+" .").ValidateChange(t.Context(), change, shacl.Options{Graphs: unnamed})
		if err != nil {
			t.Errorf("%s: %v", name, err)
		} else if got := brief(report); got != c.want {
			t.Errorf("%s gives %q, want %q", name, got, c.want)
		}
	}
}

func TestASmallChangeCostsTheSameInAnyGraph(t *testing.T) {
	shapes := compile(t, peopleShapes+`:T sh:targetObjectsOf :home; sh:class :Place .
		:Unused a sh:PropertyShape; sh:path (:home :label); sh:minCount 1 .
		:U sh:target [ sh:select "SELECT ?this { ?this <e:id> ?id; <e:home> ?home }" ]; sh:path :next; sh:minCount 1 .`)
	if growing := shapes.Growing(); len(growing) > 0 {
		t.Fatalf("these are said to grow: %v", growing)
	}
	small, large := people(t, 1500), people(t, 6000)
	for change, want := range map[string]string{
		":new a :Person; :id -1; :next 0; :knows :p1; :home :town .": "",
		":p1 :id 0 .":           "p0=p0 p1=p1",
		":p2 a :Student .":      "p3",
		`:town :label "City" .`: "",
		":town a :Capital .":    "",
		":p99 :knows :p5 .":     "",
	} {
		var costs [][2]int64
		for _, quads := range [][]rdf.Quad{small, large} {
			changed := parse(t, change)
			before, after := &countingSource{Source: sourceOf(t, quads)}, &countingSource{Source: sourceOf(t, toggled(quads, changed))}
			report, err := shapes.ValidateChange(t.Context(), shacl.Change{Before: before, After: after, Quads: changed}, shacl.Options{Graphs: unnamed})
			if err != nil {
				t.Fatal(err)
			}
			if got := brief(report); got != want {
				t.Errorf("%s gives %q, want %q", change, got, want)
			}
			costs = append(costs, [2]int64{before.calls.Load() + after.calls.Load(), before.quads.Load() + after.quads.Load()})
		}
		t.Logf("%s takes calls and quads: %v", change, costs)
		if costs[0] != costs[1] || costs[1][1] > 200 {
			t.Errorf("%s takes %v calls and quads among 1,500 people, and %v among 6,000", change, costs[0], costs[1])
		}
	}
}

func TestGrowingShapesAreNamed(t *testing.T) {
	for _, c := range []struct{ rest, place, cause string }{
		{"sh:property [ sh:path (:p [ sh:inversePath :q ]); sh:class :C ]", "", ""},
		{selecting("SELECT $this { $this :p ?a . ?b :q ?a OPTIONAL { ?b ?p ?c } FILTER NOT EXISTS { ?b :r [ :r ?d ] } GRAPH $shapesGraph { ?x ?y ?z } }"), "", ""},
		{"sh:node :T . :T sh:not :U . :U sh:path [ sh:oneOrMorePath :p ]", ":U", "the path :p+ has no bound on its length"},
		{"sh:path :p; sh:node :S", ":S", "the shape is recursive"},
		{selecting("SELECT $this { $this :p/:q* 1 }"), ":S", "the path :p/:q* has no bound"},
		{selecting("SELECT $this { $this :p ?a . ?b :q ?c FILTER (?a = ?c) }"), ":S", "a pattern for :q that is not joined to the focus node"},
		{selecting("SELECT $this { $this :p ?a { $this :q ?b OPTIONAL { ?a :r ?c } } }"), ":S", "a pattern for :r"},
		{selecting("SELECT $this { GRAPH :g { $this :p 1 } }"), ":S", "reads named graphs"},
		{`sh:target [ sh:select "SELECT ?this { ?this ?p 1 } LIMIT 5" ]`, ":S > sh:target", "any predicate"},
	} {
		got := compile(t, ":Other sh:targetClass :C . :S sh:targetClass :C; "+c.rest+" .").Growing()
		if c.cause == "" && len(got) == 0 {
			continue
		}
		if c.cause == "" || len(got) != 1 || got[0].Shape != "<e:S>" || got[0].Place != c.place || !strings.Contains(got[0].Cause, c.cause) {
			t.Errorf("%s gives %+v, want %q at %q", c.rest, got, c.cause, c.place)
		}
	}
}
