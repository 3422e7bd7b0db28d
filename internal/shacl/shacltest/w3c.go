// Package shacltest runs the W3C SHACL suite on any validator.
package shacltest

import (
	"errors"
	"io/fs"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/internal/shacl"
	"github.com/triplemesh/triplemesh/internal/testing/w3c"
	"github.com/triplemesh/triplemesh/rdf"
)

// suiteSize counts the 120 tests that the manifests list, and one that they leave out.
const suiteSize = 121

// Validator returns the report on some data. If shapes and data are one file, their blank nodes have the same labels.
type Validator func(t *testing.T, shapes, data []rdf.Quad) (report []rdf.Quad, err error)

func sh(name string) rdf.Term  { return rdf.IRI("http://www.w3.org/ns/shacl#" + name) }
func sht(name string) rdf.Term { return rdf.IRI("http://www.w3.org/ns/shacl-test#" + name) }

// RunW3C runs each test in a subtest. It asks for what the suite calls full compliance: the
// report must be isomorphic to the expected one, but for the messages that the test does not give.
func RunW3C(t *testing.T, validate Validator) {
	files, err := w3c.Unpack(filepath.Join(w3c.DataDir(t), "w3c-shacl-tests.tar.gz"))
	if err != nil {
		t.Fatal(err)
	}
	tests, err := fs.Glob(files, "shacl/*/*/*.ttl")
	if err != nil {
		t.Fatal(err)
	}
	ran := 0
	for _, path := range tests {
		quads := read(t, files, path)
		g := w3c.NewGraph(quads)
		for _, test := range g.Subjects(w3c.MF("action"), "") {
			ran++
			t.Run(strings.TrimSuffix(strings.TrimPrefix(path, "shacl/"), ".ttl"), func(t *testing.T) {
				input := func(name string) []rdf.Quad {
					return read(t, files, w3c.Path(g.Object(g.Object(test, w3c.MF("action")), sht(name))))
				}
				report, err := validate(t, input("shapesGraph"), input("dataGraph"))
				expected := g.Object(test, w3c.MF("result"))
				if _, refused := errors.AsType[*shacl.ShapeError](err); refused != (expected == sht("Failure")) || err != nil && !refused {
					t.Fatalf("the error is %v, and the expected result %s", err, expected)
				}
				if err == nil {
					compare(t, report, expectedReport(quads, expected))
				}
			})
		}
	}
	if ran != suiteSize {
		t.Errorf("ran %d tests, want %d", ran, suiteSize)
	}
}

// read gives each file blank nodes of its own.
func read(t *testing.T, files fs.FS, path string) []rdf.Quad {
	quads, err := w3c.ReadQuads(files, path)
	if err != nil {
		t.Fatal(err)
	}
	scoped := func(term rdf.Term) rdf.Term {
		if term.Kind() != rdf.KindBlank {
			return term
		}
		return rdf.Blank(strings.TrimSuffix(filepath.Base(path), ".ttl") + "-" + term.Value())
	}
	for i, q := range quads {
		quads[i].S, quads[i].O = scoped(q.S), scoped(q.O)
	}
	return quads
}

// expectedReport returns the triples of a report's node, of its results and of their paths. Each use of a path gets blank nodes of its own.
func expectedReport(quads []rdf.Quad, node rdf.Term) (report []rdf.Quad) {
	var describe func(node rdf.Term, isPath bool) rdf.Term
	copies := 0
	describe = func(node rdf.Term, isPath bool) rdf.Term {
		copies++
		own := rdf.Blank("expected" + strconv.Itoa(copies))
		for _, q := range quads {
			if q.S != node {
				continue
			}
			if q.O.Kind() == rdf.KindBlank && (isPath || q.P == sh("result") || q.P == sh("resultPath")) {
				q.O = describe(q.O, q.P != sh("result"))
			}
			report = append(report, rdf.Quad{S: own, P: q.P, O: q.O})
		}
		return own
	}
	describe(node, false)
	return report
}

func compare(t *testing.T, got, want []rdf.Quad) {
	got = slices.DeleteFunc(got, func(q rdf.Quad) bool {
		return q.P == sh("resultMessage") && !slices.ContainsFunc(want, func(w rdf.Quad) bool { return w.P == q.P && w.O == q.O })
	})
	if !w3c.Isomorphic(got, want) {
		t.Errorf("the report is\n%s\nwant\n%s", spell(got), spell(want))
	}
}

func spell(quads []rdf.Quad) string {
	var lines []string
	for _, q := range quads {
		lines = append(lines, q.String())
	}
	return strings.Join(lines, "\n")
}
