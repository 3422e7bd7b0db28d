package sparqltest

import (
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/triplemesh/triplemesh/internal/format/xsd"
	"github.com/triplemesh/triplemesh/rdf"
)

const namespace = "http://example.org/"

func iris(names ...string) (terms []rdf.Term) {
	for _, name := range names {
		terms = append(terms, rdf.IRI(namespace+name))
	}
	return terms
}

func literals(typ xsd.Type, texts ...string) (terms []rdf.Term) {
	for _, text := range texts {
		terms = append(terms, rdf.TypedLiteral(text, typ.IRI()))
	}
	return terms
}

// padding makes a term too long to stand in a key by itself.
var padding = strings.Repeat("長い", 30) + strings.Repeat("long", 40)

// The vocabulary is small so that joins match, and its literals crowd around the
// places where an index could disagree with an expression.
var (
	nodes  = iris("a", "ab", "b", "c/a", "é", "a"+padding+"b")
	graphs = iris("g", "h", "a")
	// links lead to nodes, and attributes to literals.
	links      = iris("p", "q")
	attributes = iris("v", "w")

	literalFamilies = [][]rdf.Term{
		slices.Concat(
			literals(xsd.Integer, "-3", "0", "1", "01", "2", "11", "9007199254740992", "9007199254740993"),
			literals(xsd.Decimal, "0.1", "1.0", "-2.5"), literals(xsd.Float, "0.1", "INF"),
			literals(xsd.Double, "0.1", "-0", "1e0", "NaN"), literals(xsd.Byte, "2", "300"),
		),
		slices.Concat(
			literals(xsd.DateTime, "2000-01-01T00:00:00Z", "2000-01-01T01:00:00+01:00", "1999-12-31T23:59:59.5", "-0044-03-15T12:00:00Z"),
			literals(xsd.Date, "2000-01-01", "2000-01-01Z", "1969-07-20", "2000-02-30"), literals(xsd.GYear, "2000", "12000"),
			literals(xsd.GYearMonth, "2000-01", "1999-12-05:00"), literals(xsd.Time, "00:00:00"), literals(xsd.GMonthDay, "--01-01"),
			literals(xsd.DateTimeStamp, "2000-01-02T09:00:00+01:00"),
		),
		slices.Concat(
			literals(xsd.String, "", "a", "a b", "ab", "Ab", "a\"b", "a\x00b", "b", "11", "éa", "東京", "東京都", "京都", "é aa", "مرحبا", "𝄞b", "\uff5eb",
				"a"+padding+"a", "a"+padding+"b", "a"+padding+"x"+padding+"b", "a"+padding+"y"+padding+"b"),
			[]rdf.Term{`"ab"@en`, `"ab"@EN`, `"b"@en-GB`, `"東京"@ja`, rdf.LangLiteral("a"+padding+"b", "ja")},
		),
		{xsd.True, xsd.False, rdf.TypedLiteral("1", xsd.Boolean.IRI()), rdf.TypedLiteral("ab", rdf.IRI(namespace+"type"))},
		slices.Concat(literals(xsd.DayTimeDuration, "PT1H", "-PT0.5S", "P1D"), literals(xsd.Duration, "PT60M", "P1M", "P1Y"), literals(xsd.YearMonthDuration, "P12M")),
		shapes,
	}
)

// generator makes one seed's graph, queries and updates.
type generator struct {
	random *rand.Rand
	// values are the literals of this seed's graph.
	values []rdf.Term
	quads  []rdf.Quad
	// fresh numbers the variables that must be new.
	fresh int
	// hub, unless empty, is the subject of nearly all patterns of the query in hand.
	hub string
	// quotes says that the graph and the requests use RDF 1.2.
	quotes bool
}

func pick[T any](g *generator, items ...T) T { return items[g.random.IntN(len(items))] }

func (g *generator) chance(percent int) bool { return g.random.IntN(100) < percent }

// maybe returns text, or else nothing.
func (g *generator) maybe(percent int, text string) string {
	if g.chance(percent) {
		return text
	}
	return ""
}

// several joins from one to most results of part.
func (g *generator) several(most int, separator string, part func() string) string {
	parts := make([]string, 1+g.random.IntN(most))
	for i := range parts {
		parts[i] = part()
	}
	return strings.Join(parts, separator)
}

func newGenerator(seed uint64) *generator {
	g := &generator{random: rand.New(rand.NewPCG(seed, 0))}
	favourite := pick(g, literalFamilies[:3]...)
	for range 8 {
		g.values = append(g.values, pick(g, favourite...), pick(g, pick(g, literalFamilies...)...))
	}
	// Every graph has triples, since a store cannot show an empty one.
	for _, graph := range append([]rdf.Term{"", "", ""}, graphs...) {
		for range 8 + g.random.IntN(10) {
			q := rdf.Quad{S: g.resource(), P: pick(g, links...), O: g.resource(), G: graph}
			if g.chance(55) {
				q.P, q.O = pick(g, attributes...), pick(g, g.values...)
			}
			if len(g.quads) > 0 && g.chance(15) {
				q = pick(g, g.quads...)
				q.G = graph
			}
			g.quads = append(g.quads, q)
		}
	}
	g.quads = unique(g.quads)
	if seed%3 == 0 {
		g.addQuoted()
	}
	return g
}

func (g *generator) resource() rdf.Term {
	if g.chance(10) {
		return "_:b"
	}
	return pick(g, nodes...)
}

const prologue = "PREFIX : <" + namespace + "> PREFIX xsd: <http://www.w3.org/2001/XMLSchema#>\n" +
	"PREFIX fn: <http://www.w3.org/2005/xpath-functions#> PREFIX math: <http://www.w3.org/2005/xpath-functions/math#>\n" +
	"PREFIX afn: <http://jena.apache.org/ARQ/function#> PREFIX geof: <http://www.opengis.net/def/function/geosparql/>\n"

// oneOf writes one of the terms in SPARQL.
func (g *generator) oneOf(terms []rdf.Term) string {
	t := pick(g, terms...)
	if local, ok := strings.CutPrefix(t.Value(), namespace); ok && !strings.Contains(local, "/") {
		return ":" + local
	}
	if text, typ := xsd.Split(t); typ > xsd.String {
		_, local, _ := strings.Cut(typ.IRI().Value(), "#")
		return `"` + text + `"^^xsd:` + local
	}
	return t.String()
}
