package search_test

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/internal/format/fulltext"
	"github.com/triplemesh/triplemesh/internal/format/rdfio"
	"github.com/triplemesh/triplemesh/internal/sparql"
	"github.com/triplemesh/triplemesh/internal/sparql/search/searchtest"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/sparql/source/memory"
	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
	"github.com/triplemesh/triplemesh/rdf"
)

func storeOf(t *testing.T, quads []rdf.Quad) source.Store {
	t.Helper()
	store := memory.New(memory.Options{BatchSize: 50})
	w := store.Write()
	if err := errors.Join(w.Put(t.Context(), quads), w.Commit(t.Context(), nil)); err != nil {
		t.Fatal(err)
	}
	return store
}

func TestPlansWithCluesFindWhatScansDo(t *testing.T) {
	ways := map[string]int{"objects with the words": 0, "or no string": 0, "part of the map": 0, "look-ups by place": 0, "join by place": 0, "COALESCE": 0, "search (": 0}
	for seed := range uint64(2) {
		g := searchtest.New(seed)
		store := storeOf(t, g.Quads(500))
		for i := range 200 {
			q := g.Query()
			got, explained, err := searchtest.Rows(t.Context(), store, q.Text, sparql.Options{Union: q.Union, BatchSize: i % 3 * 4})
			want, _, plainErr := searchtest.Rows(t.Context(), searchtest.Unindexed(store), q.Plain, sparql.Options{Union: q.Union})
			if err := errors.Join(err, plainErr); err != nil || !slices.Equal(got, want) {
				t.Fatalf("seed %d: %+v (%v)\n%s gives %.2000v\nwant %.2000v", seed, q, err, explained, got, want)
			}
			for way := range ways {
				if len(got) > 0 && strings.Contains(explained, way) {
					ways[way]++
				}
			}
		}
	}
	for way, n := range ways {
		if n < 5 {
			t.Errorf("only %d plans with rows had %q", n, way)
		}
	}
}

const vocabulary = `
	:a skos:prefLabel "Black cat"@en, "Musta kissa"@fi; skos:altLabel "Cat (black)"@en-GB; geo:lat 41.9; geo:long 12.5 .
	:b skos:prefLabel "Cat"@en; gs:hasGeometry [ gs:asWKT "POINT(12.6 41.9)"^^gs:wktLiteral ] .
	:g { :c skos:prefLabel "Catalonia"@en; skos:notation "cat 1"; a skos:Concept . :d skos:altLabel "Wild cat"@en; a skos:Concept }
	:f geo:lat " 9.5"^^<http://www.w3.org/2001/XMLSchema#decimal>; geo:long "3.5 "^^<http://www.w3.org/2001/XMLSchema#decimal> .
	:h { :e skos:prefLabel "Cattle"@en; a skos:Concept }`

func vocabularyStore(t *testing.T) source.Store {
	var quads []rdf.Quad
	text := "@prefix : <x:>. @prefix skos: <http://www.w3.org/2004/02/skos/core#>. @prefix gs: <http://www.opengis.net/ont/geosparql#>." +
		"@prefix geo: <http://www.w3.org/2003/01/geo/wgs84_pos#>." + vocabulary
	err := rdfio.Load(t.Context(), strings.NewReader(text), rdfio.Options{Format: rdfio.TriG}, func(some []rdf.Quad) error {
		quads = append(quads, some...)
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	return storeOf(t, quads)
}

// answer spells the rows in the order in which they come.
func answer(t *testing.T, engine *sparql.Engine, query string) (string, error) {
	result, err := engine.Query(t.Context(), query, sparql.Options{Prefixes: searchtest.Prefixes()})
	if err != nil {
		return "", err
	}
	defer result.Close()
	var terms []string
	for {
		rows, err := result.NextRows(t.Context())
		if len(rows) == 0 {
			return strings.Join(terms, " "), err
		}
		for _, term := range slices.Concat(rows...) {
			terms = append(terms, cmp.Or(strings.TrimPrefix(term.Value(), "x:"), "-"))
		}
	}
}

func TestSearchesAsPeopleWriteThem(t *testing.T) {
	engine := &sparql.Engine{Store: vocabularyStore(t)}
	for query, want := range map[string]string{
		`?s { ?s text:query "cat" }`:                                                            "b a a",
		`?s { ?s text:query ("cat" 1) }`:                                                        "b",
		`?s ?l { (?s ?score ?l) text:query (skos:altLabel "cat") }`:                             "a Cat (black)",
		`?l { (?s ?score ?l) text:query ("cat kissa" "lang:fi") }`:                              "Musta kissa",
		`?l { (?s ?score ?l) text:query "black kissa"@en }`:                                     "Cat (black) Black cat",
		`?s ?g { (?s ?score ?l ?g) text:query (skos:prefLabel "cat*") }`:                        "b - c g e h a -",
		`?s { GRAPH :g { ?s text:query ("cat" "lang:none") } }`:                                 "c",
		`?s ?g { GRAPH ?g { ?s text:query ("cat*" 1) } } ORDER BY ?g`:                           "c g e h",
		`?s FROM :h { ?s text:query "cat*" }`:                                                   "e",
		`?l { (:b ?score ?l) text:query "cat" }`:                                                "Cat",
		`?s { ?s text:query ?words VALUES ?words { "kissa" "dog" } }`:                           "a",
		`?s { ?s skos:prefLabel ?l FILTER NOT EXISTS { ?s text:query "black" } }`:               "b",
		`(DATATYPE(?score) = xsd:float && ?score > 0 AS ?x) { (?s ?score) text:query "kissa" }`: "true",
		`?l { ?s skos:prefLabel ?l . ?l bif:contains "'black' AND 'CAT*'" }`:                    "Black cat",
		`?l { ?s ?p ?l . ?l <bif:contains> "kissa" }`:                                           "Musta kissa",
		`?s (ROUND(?km) AS ?n) { (?s ?km) spatial:nearby (41.9 12.7 100) }`:                     "b 8.0E0 a 1.7E1",
		`?s { ?s spatial:withinCircle (41.9 12.5 5000 uom:metre) }`:                             "a",
		`?s { ?s spatial:nearby (9.5 3.5 1) }`:                                                  "f",
		`?s { ?s spatial:withinBox (41 12.55 42 -170) }`:                                        "b",
	} {
		if got, err := answer(t, engine, "SELECT "+query); got != want || err != nil {
			t.Errorf("%s gives %q (%v), want %q", query, got, err, want)
		}
	}
}

func TestSkosmos(t *testing.T) {
	engine := &sparql.Engine{Store: vocabularyStore(t), TextDialect: fulltext.WholeText}
	const form = `SELECT ?s ?match ?graph FROM NAMED :g FROM NAMED :h WHERE { GRAPH ?graph {
		{ SELECT DISTINCT ?s ?match WHERE { {
			VALUES (?prop ?pri ?langParam) { (skos:prefLabel 1 'lang:en*') (skos:altLabel 3 'lang:en*') (skos:notation 5 UNDEF) }
			GRAPH <urn:x-arq:UnionGraph> { (?s ?score ?match) text:query (?prop '%s' 100000 ?langParam) . }
			?s ?prop ?match
		} } }
		?s a skos:Concept
	} } ORDER BY LCASE(STR(?match))`
	for term, want := range map[string]string{
		`cat*`: "c cat 1 g c Catalonia g e Cattle h", `wild\\ c*`: "d Wild cat g", `*cat`: "d Wild cat g", `cat`: "", `\\(*`: "",
	} {
		if got, err := answer(t, engine, fmt.Sprintf(form, term)); got != want || err != nil {
			t.Errorf("%s gives %q (%v), want %q", term, got, err, want)
		}
	}
}

func TestMalformedSearchesGiveThePlaceAndTheCause(t *testing.T) {
	engine := &sparql.Engine{Store: vocabularyStore(t)}
	for pattern, want := range map[string]string{
		`?s :absent ?o OPTIONAL { ?s text:query "a (b" }`: `column 51: the search "a (b" is malformed at character 3`,
		`VALUES ?w { "AND" } ?s text:query ?w`:            "column 46: the search \"AND\" is malformed at character 1",
		`?s text:query (:p 5)`:                            "has no words to look for",
		`?s text:query ("a" "highlight:")`:                `does not take "highlight:"`,
		`(?a ?b ?c ?d ?e ?f) text:query "a"`:              "lists 6 results; expected at most 5",
		`?s ?p ?o . ?o bif:contains "'a"`:                 "column 39: the search \"'a\" is malformed at character 1: the quote",
		`?s ?p ?o FILTER(bif:contains(?o, "a or"))`:       "at character 3: expected a word",
		`?s ?p ?o . ?o bif:contains "'a' NEAR 'b'"`:       "at character 5: searches by nearness are not supported",
		`?s spatial:nearby (95 0 1)`:                      "the latitude 95 is beyond a pole",
		`?s spatial:nearby (1 2)`:                         "has no radius",
		`?s spatial:nearby (1 2 3 uom:degree)`:            "does not take <http://www.opengis.net/def/uom/OGC/1.0/degree>",
		`?s spatial:withinBox (5 0 4 1)`:                  "ends before it starts",
	} {
		_, err := answer(t, engine, "SELECT * { "+pattern+" }")
		if _, placed := errors.AsType[*syntax.Error](err); !placed || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", pattern, err, want)
		}
	}
}

func TestAServiceGetsItsSearchesAsTheyWereWritten(t *testing.T) {
	query, err := syntax.ParseQuery(`ASK { SERVICE :x { ?o bif:contains "a~" . ?s text:query ("a" 1) } }`, syntax.Options{Prefixes: searchtest.Prefixes()})
	if err != nil {
		t.Fatal(err)
	}
	if sent := syntax.FormatPattern(query.Select.Where); strings.Contains(sent, "FILTER") || !strings.Contains(sent, "#first>") {
		t.Errorf("it would be sent %s", sent)
	}
}
