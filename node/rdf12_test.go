package node

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/internal/base/readstats"
	"github.com/triplemesh/triplemesh/internal/format/rdfio"
	"github.com/triplemesh/triplemesh/internal/format/rdfterm"
	"github.com/triplemesh/triplemesh/internal/sparql"
	"github.com/triplemesh/triplemesh/internal/sparql/bulk"
	"github.com/triplemesh/triplemesh/internal/sparql/eval"
	"github.com/triplemesh/triplemesh/internal/sparql/plan"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/testing/w3c"
	"github.com/triplemesh/triplemesh/rdf"
)

func scanAll(t *testing.T, store source.Store, req source.Request) (quads []rdf.Quad) {
	t.Helper()
	for batch, err := range bulk.Batches(t.Context(), store.Read(), req) {
		if err != nil {
			t.Fatal(err)
		}
		quads = append(quads, batch...)
	}
	return quads
}

func putAll(t *testing.T, store source.Store, quads []rdf.Quad) {
	t.Helper()
	if _, err := bulk.Apply(t.Context(), store, bulk.Options{}, func(c *bulk.Change) error { return c.Put(t.Context(), quads) }); err != nil {
		t.Fatal(err)
	}
}

// runRDF12Suites makes each document all that the store holds, and reads it back.
func runRDF12Suites(t *testing.T, store source.Store) {
	everything := source.ForPattern(rdf.Pattern{})
	for _, suite := range w3c.RDF12 {
		suite.Run(t, func(t *testing.T, document string, format rdfio.Format, base string) ([]rdf.Quad, error) {
			var parsed []rdf.Quad
			_, err := bulk.Apply(t.Context(), store, bulk.Options{}, func(c *bulk.Change) error {
				options := rdfio.Options{Format: format, Base: base, OnIgnore: func(*rdfio.SyntaxError) {}}
				c.DeleteMatching(everything)
				return rdfio.Parse(t.Context(), strings.NewReader(document), options, func(quads []rdf.Quad) error {
					parsed = append(parsed, quads...)
					return c.Put(t.Context(), quads)
				})
			})
			if err != nil {
				return nil, err
			}
			stored := scanAll(t, store, everything)
			if !w3c.Isomorphic(stored, parsed) {
				t.Errorf("put %v, and got back %v", parsed, stored)
			}
			return stored, nil
		})
	}
}

func TestW3CRDF12OnOneNode(t *testing.T)    { runRDF12Suites(t, swarmStore(1, 0, 0, "")(t)) }
func TestW3CRDF12OnThreeNodes(t *testing.T) { runRDF12Suites(t, swarmStore(3, 4, 3, "")(t)) }

func TestPatternsInsideTripleTermsReadLittle(t *testing.T) {
	const claims = 6000
	store := swarmStore(1, 0, 0, "")(t)
	name := func(kind string, n int) rdf.Term { return rdf.IRI(fmt.Sprint("x:", kind, n)) }
	quads := []rdf.Quad{{S: name("s", 7), P: "<x:name>", O: `"seven"`}}
	for i := range claims {
		predicate, object := name("p", i%5), name("o", i%2000)
		if i%1000 == 0 {
			predicate, object = "<x:rare>", rdf.LangLiteral(strings.Repeat("long ", 60), "en-GB")
		}
		quads = append(quads,
			rdf.Quad{S: name("r", i), P: rdfterm.Reifies, O: rdf.TripleTerm(name("s", i/3), predicate, object)},
			rdf.Quad{S: name("r", i), P: "<x:source>", O: name("book", i%10)})
	}
	putAll(t, store, quads)
	engine := &sparql.Engine{Store: store}
	for pattern, want := range map[string]int{
		`<< x:s7 ?p ?o >> x:source ?book`:                           3,
		`<< ?s x:rare ?o >> x:source ?book`:                         6,
		`<< ?s ?p x:o7 >> x:source ?book`:                           3,
		`<< ?s x:p2 x:o7 >> x:source ?book`:                         3,
		`<< x:s2 ?p x:o7 >> x:source ?book`:                         1,
		`<< ?s ?p "` + strings.Repeat("long ", 60) + `"@EN-gb >>`:   6,
		`?r ?any <<( x:s7 ?p ?o )>>`:                                3,
		`?r ?any <<( ?s ?p x:o7 )>>`:                                3,
		`?s x:name "seven" . << ?s ?p ?o >> x:source ?book`:         3,
		`VALUES ?o { x:o7 x:o8 } << ?s ?p ?o >> x:source ?book`:     6,
		`VALUES ?s { x:s2 x:s3 } ?r ?any <<( ?s x:p2 x:o7 )>>`:      1,
		`x:r7 <` + rdfterm.Reifies.Value() + `> <<( ?s ?p ?o )>> .`: 1,
	} {
		var cost readstats.Cost
		engine.Store = costed{store, &cost}
		result, err := engine.Query(t.Context(), "PREFIX x: <x:> SELECT (COUNT(*) AS ?n) { "+pattern+" }", sparql.Options{})
		if err != nil {
			t.Fatal(err)
		}
		rows, err := result.NextRows(t.Context())
		if err != nil || rows[0][0].Value() != strconv.Itoa(want) || cost.Entries.Load() == 0 || cost.Entries.Load() > claims/50 {
			t.Errorf("%.80s: got %v and the error %v from %d entries, want %d from few", pattern, rows, err, cost.Entries.Load(), want)
		}
		result.Close()
	}
}

// costed is a store without fragments that adds up what its scans cost.
type costed struct {
	source.Store
	cost *readstats.Cost
}

func (c costed) Read() source.Snapshot { return costedSource{c.Store.Read(), c.cost} }

type costedSource struct {
	source.Snapshot
	cost *readstats.Cost
}

func (c costedSource) Scan(req source.Request) source.Cursor {
	req.Stats = c.cost
	return c.Snapshot.Scan(req)
}

func TestHoldersJoinLanguageTagsInAnyCase(t *testing.T) {
	store := swarmStore(1, 0, 0, "")(t)
	putAll(t, store, []rdf.Quad{
		{S: "<x:pond>", P: "<x:label>", O: `"a"@en-GB`}, {S: "<x:pond>", P: "<x:alt>", O: `"a"@en-gb`},
		{S: "<x:quay>", P: "<x:label>", O: `"a"@en-GB`}, {S: "<x:quay>", P: "<x:alt>", O: `"a"@en`},
	})
	var paths eval.Trace
	result, err := (&sparql.Engine{Store: store}).Query(t.Context(), "SELECT ?s { ?s <x:label> ?l ; <x:alt> ?l }", sparql.Options{Fragments: plan.CutAlways, Trace: &paths})
	if err != nil {
		t.Fatal(err)
	}
	defer result.Close()
	if rows, err := result.NextRows(t.Context()); err != nil || len(rows) != 1 || rows[0][0] != "<x:pond>" || paths[eval.PathFragment] != 1 {
		t.Errorf("got %v and the error %v, from %d fragments", rows, err, paths[eval.PathFragment])
	}
}

func TestLanguageTagsMatchInAnyCaseAndStayAsWritten(t *testing.T) {
	long := strings.Repeat("harbour ", 40)
	for _, via := range []string{"", "can"} {
		store := swarmStore(1, 0, 0, via)(t)
		engine := &sparql.Engine{Store: store}
		for _, c := range []struct{ stored, twin, asked rdf.Term }{
			{`"harbour"@en-GB`, `"harbour"@EN-GB`, `"harbour"@eN-gb`},
			{`"x"@sl-Latn-IT-rozaj`, `"x"@sl-latn-it-ROZAJ`, `"x"@SL-latn-it-rozaj`},
			{rdf.LangLiteral(long, "de-CH-x-Phonebk"), rdf.LangLiteral(long, "de-ch-x-phonebk"), rdf.LangLiteral(long, "DE-CH-X-PHONEBK")},
			{`<<( <x:a> <x:b> "c"@he-Hebr-IL-x-old--rtl )>>`, `<<( <x:a> <x:b> "c"@HE-hebr-il-x-old--rtl )>>`, `<<( <x:a> <x:b> "c"@he-hebr-il-x-OLD--rtl )>>`},
		} {
			pond, quay := rdf.Quad{S: "<x:pond>", P: "<x:label>", O: c.stored}, rdf.Quad{S: "<x:quay>", P: "<x:alt>", O: c.twin}
			putAll(t, store, []rdf.Quad{pond, quay, {S: pond.S, P: "<x:other>", O: rdf.LangLiteral(c.stored.Value(), "fr")}})
			for _, pattern := range []rdf.Pattern{{P: pond.P}, {S: pond.S}, {S: pond.S, P: pond.P}} {
				pattern.O = c.asked
				if got := scanAll(t, store, source.ForPattern(pattern)); !slices.Equal(got, []rdf.Quad{pond}) {
					t.Errorf("%v matches %v", pattern, got)
				}
			}
			if n, err := source.CountAnySpelling(t.Context(), store.Read(), source.ForPattern(rdf.Pattern{O: c.asked})); n != 2 || err != nil {
				t.Errorf("%.40s is counted %d times, with the error %v", c.asked, n, err)
			}
			for query, want := range map[string]rdf.Term{
				"SELECT ?s { ?s <x:label> " + c.asked.String() + " }":                    pond.S,
				"SELECT ?l { VALUES ?l { " + c.asked.String() + " } ?s <x:label> ?l }":   pond.O,
				"SELECT ?b { ?a <x:label> ?l . ?b <x:alt> ?l }":                          quay.S,
				"SELECT ?l { ?a <x:label> ?l FILTER EXISTS { ?b <x:alt> ?l } }":          pond.O,
				"SELECT ?a { ?a <x:label>+ " + c.asked.String() + " }":                   pond.S,
				"SELECT ?p { <x:pond> ?p ?l MINUS { SELECT ?l { <x:quay> ?q ?l } } }":    "<x:other>",
				"SELECT ?a { ?a <x:label> ?l FILTER(?l IN (" + c.asked.String() + ")) }": pond.S,
			} {
				result, err := engine.Query(t.Context(), query, sparql.Options{})
				if err != nil {
					t.Fatal(err)
				}
				if rows, err := result.NextRows(t.Context()); err != nil || len(rows) != 1 || rows[0][0] != want {
					t.Errorf("%.120s gives %v and the error %v, want %.40s", query, rows, err, want)
				}
				result.Close()
			}
			update := fmt.Sprintf(`DELETE WHERE { ?s <x:label> %[1]s } ; INSERT DATA { <x:quay> <x:alt> %[2]s } ; DELETE DATA { <x:quay> <x:alt> %[1]s } ;
				DELETE WHERE { ?s <x:other> ?o }`, c.asked, c.stored)
			if _, err := engine.Update(t.Context(), update, sparql.Options{}); err != nil {
				t.Fatal(err)
			}
			if left := scanAll(t, store, source.ForPattern(rdf.Pattern{})); len(left) > 0 {
				t.Fatalf("deleting %.40s leaves %v", c.asked, left)
			}
		}
	}
}
