package rights

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/rdf"
)

// The sets are checked against what their patterns mean, on graphs that tell any two of them apart.
func TestGraphsMeanWhatTheirPatternsSay(t *testing.T) {
	patterns := []string{"*", "default", "x:a", "x:ab", "x:b", "<x:a*>", "x:*", "x:a*", "x:ab*", "x:b*"}
	graphs := []rdf.Term{"", "_:a", "<x:a>", "<x:ab>", "<x:b>", "<x:a*>", "<x:abc>", "<x:aa>", "<x:ac>", "<x:bb>", "<x:c>", "<y:a>", "<w:0>", "<z:7a>"}
	means := func(patterns []string, graph rdf.Term) bool {
		return slices.ContainsFunc(patterns, func(p string) bool {
			prefix, isPrefix := strings.CutSuffix(p, "*")
			return p == "*" || p == "default" && graph == "" || p == string(graph) ||
				graph.Kind() == rdf.KindIRI && (isPrefix && strings.HasPrefix(graph.Value(), prefix) || !isPrefix && graph.Value() == p)
		})
	}
	random := rand.New(rand.NewPCG(1, 2))
	draw := func() (some []string, set Graphs) {
		for range random.IntN(4) {
			some = append(some, patterns[random.IntN(len(patterns))])
		}
		// These make the prefixes so many that they are searched.
		for i := range fewPrefixes * random.IntN(2) {
			some = append(some, fmt.Sprintf("%c:%d*", "wz"[i%2], i))
		}
		set, err := ParseGraphs(some)
		if err != nil {
			t.Fatal(err)
		}
		return some, set
	}
	for range 3000 {
		a, setA := draw()
		b, setB := draw()
		again, err := ParseGraphs(setA.Patterns())
		if err != nil || again.String() != setA.String() {
			t.Fatalf("%q is spelled %q, which parses as %v (%v)", a, setA.Patterns(), again, err)
		}
		covers := true
		for _, g := range graphs {
			inA, inB := means(a, g), means(b, g)
			covers = covers && (inA || !inB)
			if setA.Has(g) != inA || setA.Union(setB).Has(g) != (inA || inB) || setA.Intersect(setB).Has(g) != (inA && inB) {
				t.Fatalf("%q and %q are wrong about %q", a, b, g)
			}
		}
		if setA.Covers(setB) != covers {
			t.Fatalf("%q covers %q: %v", a, b, !covers)
		}
	}
}

func TestMalformedPatternsAreRefused(t *testing.T) {
	for _, patterns := range [][]string{
		{""}, {"museum"}, {"_:b"}, {"x:a b"}, {"x:a>*"}, {"<x:a*"}, {"<>"}, {"**"}, {"x:" + strings.Repeat("a", MaxPatternBytes)},
		slices.Repeat([]string{"x:a"}, MaxPatternBytes/3),
	} {
		if set, err := ParseGraphs(patterns); err == nil {
			t.Errorf("%.100q was taken as %v", patterns, set)
		}
	}
}

func TestWritingImpliesReading(t *testing.T) {
	r, err := Parse([]string{"x:a"}, []string{"x:b*"})
	if err != nil || !r.Read.Has("<x:b1>") || r.Write.Has("<x:a>") || !Full.Covers(r) || ReadOnly.Covers(r) {
		t.Errorf("got %v (%v)", r, err)
	}
}
