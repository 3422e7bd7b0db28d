// Package searchtest makes random texts, places and queries, on which a store's searches can be held to a scan's.
package searchtest

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/triplemesh/triplemesh/internal/format/cue"
	"github.com/triplemesh/triplemesh/internal/format/geometry"
	"github.com/triplemesh/triplemesh/internal/format/rdfio"
	"github.com/triplemesh/triplemesh/internal/sparql"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/rdf"
)

// Prefixes are those that the queries use.
func Prefixes() map[string]string {
	prefixes := rdfio.CommonPrefixes()
	prefixes[""], prefixes["gs"] = "x:", "http://www.opengis.net/ont/geosparql#"
	return prefixes
}

// Generator draws quads and queries.
type Generator struct{ *rand.Rand }

// New returns a Generator whose draws follow from a seed.
func New(seed uint64) Generator { return Generator{rand.New(rand.NewPCG(seed, 23))} }

func (g Generator) of(choices ...string) string { return choices[g.IntN(len(choices))] }

var words = []string{
	"Córdoba", "cordoba", "CORD", "accord", "mint", "Mints", "gold", "Straße", "strasse", "d'or", "3.14", "42", "a", "天海", "春香", "海", "ที่นี่",
	strings.Repeat("long", 14) + "tail",
}

func (g Generator) word() string {
	if g.IntN(3) == 0 {
		return fmt.Sprint("w", g.IntN(30))
	}
	return g.of(words...)
}

func (g Generator) text() (text string) {
	for range 1 + g.IntN(3) {
		text += g.word() + g.of(" ", " ", " ", ", ", "-", "")
	}
	if g.IntN(12) == 0 {
		// Keys only refer to an object of this length.
		text += strings.Repeat(" .", 140) + g.word()
	}
	return strings.TrimSpace(text)
}

// position favours the date line and the poles.
func (g Generator) position() (longitude, latitude float64) {
	centre := [][2]float64{{12, 42}, {12, 42}, {0, 0}, {180, -17}, {-180, -17}, {40, 89.5}, {-120, -89.5}}[g.IntN(7)]
	spread := math.Pow(10, float64(g.IntN(4)-2))
	near := func(degrees float64) float64 { return math.Round((degrees+spread*g.NormFloat64())*1e3) / 1e3 }
	return math.Remainder(near(centre[0]), 360), min(max(near(centre[1]), -90), 90)
}

func (g Generator) shape() rdf.Term {
	x, y := g.position()
	size := math.Pow(10, float64(g.IntN(4)-2))
	east, north := x+size, min(y+size, 90)
	south := north - size
	switch g.IntN(8) {
	case 0, 1:
		return rdf.TypedLiteral(fmt.Sprintf("POLYGON((%[1]g %[2]g, %[3]g %[2]g, %[3]g %[4]g, %[1]g %[4]g, %[1]g %[2]g))", x, south, east, north), geometry.WKT)
	case 2:
		return rdf.TypedLiteral(fmt.Sprintf("LINESTRING(%g %g, %g %g)", x, south, east, north), geometry.WKT)
	case 3:
		return rdf.TypedLiteral(fmt.Sprintf("<%s> POINT(%g %g)", geometry.EPSG4326, y, x), geometry.WKT)
	case 4:
		return rdf.TypedLiteral(fmt.Sprintf(`{"type": "Point", "coordinates": [%g, %g]}`, x, y), geometry.GeoJSON)
	}
	return rdf.TypedLiteral(fmt.Sprintf("POINT(%g%s %g)", x, strings.Repeat(" ", 300*(g.IntN(10)/9)), y), geometry.WKT)
}

// Quads returns about so many, with labels and places of all kinds, some of them malformed.
func (g Generator) Quads(n int) (quads []rdf.Quad) {
	const wgs84 = "http://www.w3.org/2003/01/geo/wgs84_pos#"
	for len(quads) < n {
		s, graph := rdf.IRI(fmt.Sprint("x:s", g.IntN(400))), rdf.Term(g.of("", "", "", "<x:g1>", "<x:g2>"))
		add := func(p, o rdf.Term) { quads = append(quads, rdf.Quad{S: s, P: p, O: o, G: graph}) }
		switch label := rdf.Term(g.of("<x:label>", "<x:label>", "<x:note>")); g.IntN(16) {
		case 0:
			add(label, rdf.Term(g.of("<x:cordoba>", "<x:gold-mint>", `"42"^^<http://www.w3.org/2001/XMLSchema#integer>`, `"gold"^^<x:type>`)))
		case 1:
			x, y := g.position()
			datatype := rdf.IRI("http://www.w3.org/2001/XMLSchema#" + g.of("decimal", "float", "string"))
			add(rdf.IRI(wgs84+"lat"), rdf.TypedLiteral(spellDegrees(y), datatype))
			add(rdf.IRI(wgs84+"long"), rdf.TypedLiteral(spellDegrees(x), datatype))
		case 2, 3, 4, 5:
			add(geometry.AsWKT, g.shape())
		case 6:
			add("<x:area>", rdf.Literal(g.shape().Value()))
		case 7:
			add("<http://www.opengis.net/ont/geosparql#hasGeometry>", rdf.IRI(fmt.Sprint("x:s", g.IntN(400))))
			if g.IntN(8) == 0 {
				add(geometry.AsWKT, rdf.Term(g.of(`"POINT(1"`, `"POINT EMPTY"`, "<x:nowhere>")))
			}
		default:
			add(label, rdf.Literal(g.text())+rdf.Term(g.of("", "@en", "@en-GB", "@ja")))
			if g.IntN(8) == 0 {
				graph = "<x:g3>"
				add(label, quads[len(quads)-1].O)
			}
		}
	}
	return quads
}

// Query is a SELECT, and another with the same rows that no index can serve. A search by text:query has no other form, and is the same twice.
type Query struct {
	Text, Plain string
	Union       bool
}

// Query draws one.
func (g Generator) Query() Query {
	q := []func() Query{g.textFilter, g.textFilter, g.textSearch, g.placeFilter, g.placeJoin, g.nearest, g.placeSearch}[g.IntN(7)]()
	q.Union = g.IntN(2) == 0
	return q
}

// filtered hides the condition from the planner in the plain form.
func filtered(pattern, condition string) Query {
	return Query{Text: "SELECT * { " + pattern + " FILTER(" + condition + ") }", Plain: "SELECT * { " + pattern + " FILTER(IF(" + condition + ", true, false)) }"}
}

func (g Generator) search() string {
	term := func() string {
		return g.of(g.word(), g.word(), g.word(), `"`+g.word()+" "+g.word()+`"`, g.part()+"*", "*"+g.part()+"*")
	}
	return term() + g.of("", "", " "+term(), " AND "+term(), " OR "+term(), " AND NOT "+term())
}

// part returns some characters of a word, of which one is a letter or a digit.
func (g Generator) part() string {
	word := []rune(g.of("cordoba", "mints", "strasse", "w12", "天海", "longtail"))
	from := g.IntN(len(word) - 1)
	return string(word[from : from+2+g.IntN(len(word)-from-1)])
}

func (g Generator) textFilter() Query {
	condition := func() string {
		text, needle := g.of("?o", "STR(?o)"), g.of(g.word(), g.part(), g.word()+" "+g.part())
		return g.of(
			fmt.Sprintf("%s(LCASE(%s), LCASE(%q))", g.of("CONTAINS", "CONTAINS", "STRSTARTS", "STRENDS"), text, needle),
			fmt.Sprintf(`REGEX(%s, %q, "i")`, text, g.of("", "^", `\b`)+needle+g.of("", "", "$", "?", ".*"+g.part(), "|"+g.word())),
			fmt.Sprintf("UCASE(%s) = UCASE(%q)", text, needle),
			fmt.Sprintf("bif:contains(?o, %q)", g.search()))
	}
	pattern := g.of("?s :label ?o", "?s :label ?o", "?s ?p ?o", "GRAPH ?g { ?s :label ?o }", "?s :label|:note ?o", "?s :label ?o; :note ?n", "VALUES ?p { :label :note } ?s ?p ?o")
	return filtered(pattern, condition()+g.of("", "", "", " || "+condition(), " && "+condition()))
}

func (g Generator) textSearch() Query {
	pattern := fmt.Sprintf("(?s ?score ?o %s) text:query (%s %q %s %s)", g.of("", "?g ?p"), g.of("", ":label", ":label :note"), g.search(), g.of("", "3"), g.of("", "", `"lang:en"`))
	text := fmt.Sprintf(g.of("SELECT * { %s }", "SELECT * { %s }", "SELECT * { GRAPH ?in { %s } }", "SELECT * { GRAPH :g1 { %s } }"), pattern)
	return Query{Text: text, Plain: text}
}

func (g Generator) distanceTo(other string) string {
	return g.of("geof:distance(?o, "+other+", unit:KiloM)", "geof:distance("+other+", ?o, unit:MI)", "geof:distance(?o, "+other+", uom:degree)")
}

func (g Generator) closeTo(other string) (bind, condition string) {
	relation, radius := g.of("sfIntersects", "sfWithin", "sfContains", "sfTouches", "sfEquals", "sfDisjoint", "rcc8dc"), g.of("0", "2", "15", "150")
	switch g.IntN(4) {
	case 0:
		return "", "geof:" + relation + "(?o, " + other + ")"
	case 1:
		return "BIND(" + g.distanceTo(other) + " AS ?d)", radius + " >= ?d"
	case 2:
		return "", g.distanceTo(other) + " < " + radius
	}
	return "", "geof:sfIntersects(" + other + ", ?o)"
}

func (g Generator) placeFilter() Query {
	other := g.shape().String()
	bind, condition := g.closeTo(other)
	if x, y := g.position(); g.IntN(5) == 0 {
		condition = fmt.Sprintf(`geof:sfWithin(?o, geof:buffer("POINT(%g %g)", 120, unit:KiloM))`, x, y)
	}
	return filtered(g.of("?s gs:asWKT ?o ", "?s gs:asWKT ?o ", "?s ?p ?o ", "?s gs:hasGeometry/gs:asWKT ?o ")+bind, condition)
}

func (g Generator) placeJoin() Query {
	bind, condition := g.closeTo("?area")
	few := fmt.Sprintf(`FILTER(STRENDS(STR(?a), "%d")) `, g.IntN(10))
	return filtered("?a :area ?area . "+few+g.of("?s gs:asWKT ?o ", "?s gs:hasGeometry/gs:asWKT ?o ", "GRAPH ?g { ?s gs:asWKT ?o } ")+bind, condition)
}

func (g Generator) nearest() Query {
	form := g.of("SELECT ?s ?d { ?s gs:asWKT ?o BIND(%s AS ?d) } ORDER BY ?d ?s", "SELECT DISTINCT ?s (%s AS ?d) { ?s gs:asWKT ?o } ORDER BY ?d ?s",
		"SELECT ?s ?o { ?s gs:hasGeometry/gs:asWKT ?o } ORDER BY (%s) ?s ?o") + g.of(" LIMIT 1", " LIMIT 8", " LIMIT 4 OFFSET 6")
	distance := g.distanceTo(g.shape().String())
	return Query{Text: fmt.Sprintf(form, distance), Plain: fmt.Sprintf(form, "COALESCE("+distance+")")}
}

// spellDegrees puts white space around some, as published data does.
func spellDegrees(degrees float64) string {
	forms := []string{"%.3f", "%.3f", " %.3f", "%.3f\n"}
	return fmt.Sprintf(forms[int(math.Abs(degrees)*1000)%len(forms)], degrees)
}

// things binds each thing that has a place to ?s, and the place to ?o.
const things = `{ ?s gs:hasGeometry/gs:asWKT ?o } UNION { ?s gs:asWKT ?o FILTER NOT EXISTS { ?feature gs:hasGeometry ?s } }
	UNION { ?s geo:lat ?y; geo:long ?x BIND(CONCAT("POINT(", STR(?x), " ", STR(?y), ")") AS ?o) }`

func (g Generator) placeSearch() Query {
	x, y := g.position()
	if g.IntN(2) == 0 {
		radius, limit := g.of("1", "30", "20000"), g.of("3", "1000")
		return Query{
			Text: fmt.Sprintf("SELECT ?s ?km { (?s ?km) spatial:nearby (%g %g %s %s) }", y, x, radius, limit),
			Plain: fmt.Sprintf(`SELECT ?s (MIN(?d) AS ?km) { %s BIND(geof:distance("POINT(%g %g)", ?o, unit:KiloM) AS ?d) FILTER(IF(?d <= %s, true, false)) }
				GROUP BY ?s ORDER BY ?km STR(?s) LIMIT %s`, things, x, y, radius, limit),
		}
	}
	west, east, south, north := math.Floor(x), math.Floor(x)+2, max(y-1, -90), min(y+1, 90)
	predicate, test := "intersectBox", "geof:sfIntersects(?o, ?box)"
	if g.IntN(2) == 0 {
		predicate, test = "withinBox", `geof:relate(?o, ?box, "**F**F***") && !geof:isEmpty(?o)`
	}
	return Query{
		Text: fmt.Sprintf("SELECT ?s { ?s spatial:%s (%g %g %g %g) }", predicate, south, west, north, math.Remainder(east, 360)),
		Plain: fmt.Sprintf(`SELECT DISTINCT ?s { %s BIND(geof:envelope("LINESTRING(%g %g, %g %g)") AS ?box) FILTER(IF(%s, true, false)) }`,
			things, west, south, east, north, test),
	}
}

// Rows returns a query's rows as text, sorted, and its plan.
func Rows(ctx context.Context, store source.Store, query string, options sparql.Options) (rows []string, explained string, err error) {
	options.Prefixes, options.Explain = Prefixes(), true
	result, err := (&sparql.Engine{Store: store}).Query(ctx, query, options)
	if err != nil {
		return nil, "", err
	}
	defer result.Close()
	for {
		batch, err := result.NextRows(ctx)
		if len(batch) == 0 {
			slices.Sort(rows)
			return rows, result.Explain(), err
		}
		for _, row := range batch {
			rows = append(rows, fmt.Sprint(row))
		}
	}
}

// Unindexed returns a store whose scans heed no clue, so that a search of it tests every quad.
func Unindexed(store source.Store) source.Store { return unindexedStore{store} }

type unindexedStore struct{ source.Store }

func (s unindexedStore) Read() source.Snapshot { return unindexedSnapshot{s.Store.Read()} }

type unindexedSnapshot struct{ source.Snapshot }

func (unindexedSnapshot) HasIndex(cue.Kind) bool { return false }

func (s unindexedSnapshot) Scan(req source.Request) source.Cursor {
	req.Clue = nil
	return s.Snapshot.Scan(req)
}
