package w3c

import (
	"bytes"
	"context"
	"fmt"
	"io/fs"
	"strings"

	"github.com/triplemesh/triplemesh/internal/format/rdfio"
	"github.com/triplemesh/triplemesh/rdf"
)

// Base is where the suites are published. A file's IRI is Base and its path in Suites.
const Base = "https://w3c.github.io/rdf-tests/"

// MF returns a term of the manifest vocabulary, such as MF("action").
func MF(name string) rdf.Term {
	return rdf.IRI("http://www.w3.org/2001/sw/DataAccess/tests/test-manifest#" + name)
}

// Test is one entry of a manifest.
type Test struct {
	// ID is the entry's node, and Graph its manifest, for asking more.
	ID    rdf.Term
	Graph *Graph
	// Manifest is the path of that manifest.
	Manifest string
	// Name is the last part of ID, or mf:name if ID is a blank node.
	Name string
	// Type is the last part of the entry's class, such as "QueryEvaluationTest".
	Type string
	// Action and Result are mf:action and mf:result, or "".
	Action, Result rdf.Term
}

// ReadManifest returns the entries of a manifest, followed by those of the manifests that it includes.
func ReadManifest(files fs.FS, path string) ([]Test, error) {
	return readManifest(files, path, map[string]bool{})
}

func readManifest(files fs.FS, path string, seen map[string]bool) ([]Test, error) {
	if seen[path] {
		return nil, nil
	}
	seen[path] = true
	quads, err := ReadQuads(files, path)
	if err != nil {
		return nil, err
	}
	g := NewGraph(quads)
	var tests []Test
	for _, id := range listed(g, MF("entries")) {
		test := Test{
			ID: id, Graph: g, Manifest: path, Name: lastPart(id), Type: lastPart(g.Object(id, rdfType)),
			Action: g.Object(id, MF("action")), Result: g.Object(id, MF("result")),
		}
		if id.Kind() == rdf.KindBlank {
			test.Name = g.Object(id, MF("name")).Value()
		}
		tests = append(tests, test)
	}
	for _, included := range listed(g, MF("include")) {
		more, err := readManifest(files, Path(included), seen)
		if err != nil {
			return nil, fmt.Errorf("included by %s: %w", path, err)
		}
		tests = append(tests, more...)
	}
	return tests, nil
}

// listed returns the members of every list that is a value of predicate.
func listed(g *Graph, predicate rdf.Term) []rdf.Term {
	var members []rdf.Term
	for _, subject := range g.Subjects(predicate, "") {
		for _, head := range g.Objects(subject, predicate) {
			members = append(members, g.List(head)...)
		}
	}
	return members
}

func lastPart(t rdf.Term) string {
	name := t.Value()
	return name[strings.LastIndexAny(name, "#/")+1:]
}

// Path returns the path in Suites of the file that an IRI names.
func Path(file rdf.Term) string { return strings.TrimPrefix(file.Value(), Base) }

// ReadQuads parses a file of the suites, with its own IRI as the base. Blank
// nodes keep their labels, so those of two files may coincide.
func ReadQuads(files fs.FS, path string) ([]rdf.Quad, error) {
	data, err := fs.ReadFile(files, path)
	if err != nil {
		return nil, err
	}
	var quads []rdf.Quad
	opts := rdfio.Options{Name: path, Base: Base + path}
	err = rdfio.Parse(context.Background(), bytes.NewReader(data), opts, func(batch []rdf.Quad) error {
		quads = append(quads, batch...)
		return nil
	})
	return quads, err
}
