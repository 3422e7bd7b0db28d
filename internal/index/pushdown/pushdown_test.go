package pushdown

import (
	"fmt"
	"math"
	"slices"
	"testing"

	"github.com/triplemesh/triplemesh/internal/index/quadkey"
	"github.com/triplemesh/triplemesh/internal/sparql/column"
	"github.com/triplemesh/triplemesh/internal/sparql/fragment"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
	"github.com/triplemesh/triplemesh/rdf"
)

func TestASieveHasTheKeysOfItsSubjects(t *testing.T) {
	for _, n := range []int{1, 100, 20_000} {
		subjects := make([]rdf.Term, n)
		for i := range subjects {
			subjects[i] = rdf.IRI(fmt.Sprint("x:s", i))
		}
		sieve := SieveOf(subjects)
		spans := sieve.Spans()
		for _, s := range subjects {
			if !spans.Contains(quadkey.SPOKey(rdf.Quad{S: s, P: "<x:p>", O: "<x:o>"})) {
				t.Fatalf("the spans for %d subjects lack %s", n, s)
			}
		}
		if decoded, rest, err := cutSieve(sieve.appendTo(nil)); !slices.Equal(decoded, sieve) || len(rest) > 0 || err != nil || len(spans) > 4096 {
			t.Errorf("%d subjects have %d spans, and come back as %d, %v", n, len(spans), len(decoded), err)
		}
	}
	if last := (Sieve{math.MaxUint32}).Spans(); !last.Contains([]byte("S\xff\xff\xff\xff<x:s>")) || last.Contains([]byte("T")) {
		t.Errorf("the last hash has the span %q", last)
	}
}

func TestSift(t *testing.T) {
	flags := []uint8{1, 1, 1, 1, 1, 1}
	Sieve{1, 4, 5, 7}.sift([]uint32{3, 4, 4, 6, 7, 9}, flags)
	if !slices.Equal(flags, []uint8{0, 1, 1, 0, 1, 0}) {
		t.Errorf("got %v", flags)
	}
}

func FuzzCompile(f *testing.F) {
	all := &source.Node{Pattern: &source.Pattern{Vars: [4]syntax.Var{"s", "p", "o"}}}
	f.Add(Program(&source.Fragment{Root: all, BySubject: true}, Sieve{3, 1 << 31})[len(Prefix):])
	f.Fuzz(func(t *testing.T, encoded []byte) {
		if _, err := Compile(encoded); err != nil {
			return
		}
		if sieve, _, err := cutSieve(encoded); err != nil || !slices.IsSorted(sieve) || len(sieve) > source.MaxSubjects {
			t.Errorf("the program has the sieve %v, %v", sieve, err)
		}
	})
}

func FuzzPage(f *testing.F) {
	rows := column.Batch{Rows: 2, Columns: []column.Column{column.Constant("<x:s>", 2)}}
	f.Add(appendSections(nil, fragment.Result{Rows: rows, Quads: []rdf.Quad{{S: "<x:s>", P: "<x:p>", O: "<x:o>"}}}))
	f.Fuzz(func(t *testing.T, output []byte) {
		var page Page
		if page.Add(output) != nil {
			return
		}
		size := 0
		for _, section := range slices.Concat(page.Rows, page.Quads) {
			size += headerBytes + len(section)
		}
		if size != len(output) {
			t.Errorf("the sections have %d of %d bytes", size, len(output))
		}
	})
}
