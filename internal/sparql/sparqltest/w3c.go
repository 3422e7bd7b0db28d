package sparqltest

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"path"
	"slices"
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/internal/format/rdfio"
	"github.com/triplemesh/triplemesh/internal/format/rdfterm"
	"github.com/triplemesh/triplemesh/internal/sparql"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
	"github.com/triplemesh/triplemesh/internal/testing/w3c"
	"github.com/triplemesh/triplemesh/rdf"
)

var manifests = []string{
	"sparql/sparql10/manifest.ttl",
	"sparql/sparql11/manifest-sparql11-query.ttl",
	"sparql/sparql11/manifest-sparql11-update.ttl",
	"sparql/sparql11/manifest-sparql11-results.ttl",
	"sparql/sparql11/manifest-sparql11-fed.ttl",
	"sparql/sparql12/manifest.ttl",
}

// RunW3C runs the query, update, syntax, result format and federation tests of
// SPARQL 1.0, 1.1 and 1.2, as subtests named like sparql11/bind/bind01. It calls
// newStore once. SERVICE is answered within the process.
func RunW3C(t *testing.T, newStore func(*testing.T) source.Store) {
	files := w3c.Suites(t)
	store := newStore(t)
	listed := map[string]bool{}
	ran, passed := 0, 0
	for _, manifest := range manifests {
		tests, err := w3c.ReadManifest(files, manifest)
		if err != nil || len(tests) == 0 {
			t.Fatalf("%s gives %d tests and the error %v", manifest, len(tests), err)
		}
		for _, test := range tests {
			name := path.Join(strings.TrimPrefix(path.Dir(test.Manifest), "sparql/"), test.Name)
			listed[name] = true
			t.Run(name, func(t *testing.T) {
				ran++
				err := (&w3cTest{Test: test, t: t, name: name, files: files, store: store}).run()
				switch reason, known := knownFailures[name]; {
				case err == nil && known:
					t.Error("this test passes: take it off the list of known failures")
				case err == nil:
					passed++
				case known:
					t.Skipf("known failure: %s", reason)
				default:
					t.Error(err)
				}
			})
		}
	}
	for _, exceptions := range []map[string]string{knownFailures, respelled} {
		for name := range exceptions {
			if !listed[name] {
				t.Errorf("there is an exception for %s, but no such test", name)
			}
		}
	}
	t.Logf("%d of %d W3C tests pass", passed, ran)
}

func qt(name string) rdf.Term {
	return rdf.IRI("http://www.w3.org/2001/sw/DataAccess/tests/test-query#" + name)
}

func ut(name string) rdf.Term {
	return rdf.IRI("http://www.w3.org/2009/sparql/tests/test-update#" + name)
}

// w3cTest is one test under way. Its methods return the engine's mistakes, and
// stop the test if it cannot be set up.
type w3cTest struct {
	w3c.Test
	t     *testing.T
	name  string
	files fs.FS
	store source.Store
}

func (c *w3cTest) run() error {
	switch {
	case c.Type == "QueryEvaluationTest" || c.Type == "CSVResultFormatTest":
		return c.query()
	case c.Type == "UpdateEvaluationTest":
		return c.update()
	case strings.Contains(c.Type, "SyntaxTest"):
		return c.syntax()
	default:
		return fmt.Errorf("unknown type of test %q", c.Type)
	}
}

func (c *w3cTest) text(file rdf.Term) string {
	data, err := fs.ReadFile(c.files, w3c.Path(file))
	if err != nil {
		c.t.Fatal(err)
	}
	return string(data)
}

// load reads a file into a graph, with blank nodes of its own.
func (c *w3cTest) load(file, graph rdf.Term) []rdf.Quad {
	quads, err := w3c.ReadQuads(c.files, w3c.Path(file))
	if err != nil {
		c.t.Fatal(err)
	}
	scoped := func(t rdf.Term) rdf.Term {
		if t.Kind() != rdf.KindBlank {
			return t
		}
		return rdf.Blank(fmt.Sprintf("%x_%x_%s", path.Base(file.Value()), path.Base(graph.Value()), t.Value()))
	}
	for i, q := range quads {
		quads[i] = rdf.Quad{S: scoped(q.S), P: q.P, O: rdfterm.MapLeaves(q.O, scoped), G: cmp.Or(q.G, graph)}
	}
	return quads
}

func (c *w3cTest) syntax() error {
	text, options := c.text(c.Action), syntax.Options{Base: c.Action.Value(), Prefixes: rdfio.CommonPrefixes()}
	var err error
	if path.Ext(c.Action.Value()) == ".ru" {
		_, err = syntax.ParseUpdate(text, options)
	} else {
		_, err = syntax.ParseQuery(text, options)
	}
	if strings.HasPrefix(c.Type, "Positive") {
		return err
	}
	if _, located := errors.AsType[*syntax.Error](err); !located {
		return fmt.Errorf("got %s, want a syntax error, for\n%s", fmt.Sprint(err), text)
	}
	return nil
}

func (c *w3cTest) query() error {
	file := c.Graph.Object(c.Action, qt("query"))
	text := c.text(file)
	parsed, err := syntax.ParseQuery(text, syntax.Options{Base: file.Value()})
	if err != nil {
		return err
	}
	var quads []rdf.Quad
	for _, data := range c.Graph.Objects(c.Action, qt("data")) {
		quads = append(quads, c.load(data, "")...)
	}
	named := c.Graph.Objects(c.Action, qt("graphData"))
	if parsed.Dataset != nil {
		named = slices.Concat(named, parsed.Dataset.Default, parsed.Dataset.Named)
	}
	for _, data := range unique(named) {
		quads = append(quads, c.load(data, data)...)
	}
	fill(c.t, c.store, quads)

	engine := &sparql.Engine{Store: c.store, Fetcher: c.mockEndpoints()}
	got, err := ask(c.t.Context(), engine, text, sparql.Options{Base: file.Value()})
	if err == nil {
		err = c.check(parsed, got)
	}
	if err != nil {
		return fmt.Errorf("%w\nfor the query\n%s", err, text)
	}
	return nil
}

func (c *w3cTest) update() error {
	file := c.Graph.Object(c.Action, ut("request"))
	text := c.text(file)
	fill(c.t, c.store, c.graphStore(c.Action))
	_, err := (&sparql.Engine{Store: c.store}).Update(c.t.Context(), text, sparql.Options{Base: file.Value()})
	if err == nil {
		err = sameGraph(contents(c.t, c.store), c.graphStore(c.Result))
	}
	if err != nil {
		return fmt.Errorf("%w\nfor the update\n%s", err, text)
	}
	return nil
}

// graphStore reads the state before or after an update.
func (c *w3cTest) graphStore(state rdf.Term) []rdf.Quad {
	const label = "<http://www.w3.org/2000/01/rdf-schema#label>"
	var quads []rdf.Quad
	for _, data := range c.Graph.Objects(state, ut("data")) {
		quads = append(quads, c.load(data, "")...)
	}
	for _, graph := range c.Graph.Objects(state, ut("graphData")) {
		quads = append(quads, c.load(c.Graph.Object(graph, ut("graph")), rdf.IRI(c.Graph.Object(graph, label).Value()))...)
	}
	return quads
}
