package sparqltest

import (
	"fmt"
	"slices"

	"github.com/triplemesh/triplemesh/internal/format/rdfterm"
	"github.com/triplemesh/triplemesh/rdf"
)

// This file adds, to every third seed, triple terms, base directions, and language tags in several spellings.

// The longest tag has too many spellings to list.
var spelledLiterals = [][]rdf.Term{
	{`"b"@en-GB`, `"b"@en-gb`, `"b"@eN-Gb`},
	{`"ab"@en--ltr`, `"ab"@EN--ltr`, `"ab"@en--rtl`},
	{`"a"@sl-Latn-IT-rozaj`, `"a"@sl-latn-it-rozaj`},
	{rdf.LangLiteral("a"+padding+"b", "ja"), rdf.LangLiteral("a"+padding+"b", "JA")},
}

// addQuoted gives the graph reifiers of its own triples, and triple terms as values.
func (g *generator) addQuoted() {
	g.quotes = true
	spelled := pick(g, spelledLiterals...)
	for range 6 {
		g.quads = append(g.quads, rdf.Quad{S: g.resource(), P: pick(g, attributes...), O: pick(g, spelled...), G: pick(g, "", "", graphs[0])})
	}
	g.values = append(g.values, spelled...)
	for range 30 {
		about := pick(g, g.quads...)
		if about.S == "_:b" && rdfterm.HasBlank(about.O) {
			continue
		}
		q := rdf.Quad{S: g.resource(), P: rdfterm.Reifies, O: rdf.TripleTerm(about.S, about.P, about.O), G: pick(g, "", about.G, about.G)}
		if g.chance(20) {
			q.P = pick(g, attributes...)
		}
		if !rdfterm.HasBlank(q.O) && g.chance(10) {
			g.values = append(g.values, q.O)
		}
		g.quads = append(g.quads, q)
	}
	g.quads = unique(g.quads)
}

func (g *generator) quotedParts(nests bool) string {
	predicate, object := g.oneOf(links), g.node()
	switch choice := g.random.IntN(10); {
	case choice < 4:
		predicate, object = g.oneOf(attributes), g.value()
	case choice < 7:
		predicate, object = "?p", pick(g, g.value(), g.node(), g.oneOf(g.values), g.oneOf(nodes))
	case choice < 8 && nests:
		predicate, object = "?p", "<<( "+g.quotedParts(false)+" )>>"
	}
	return fmt.Sprintf("%s %s %s", pick(g, g.node(), g.node(), g.node(), g.oneOf(nodes), g.value()), predicate, object)
}

// quotedTriples returns patterns with a triple term, in one of the ways to write them.
func (g *generator) quotedTriples(subject string) string {
	parts, about := g.quotedParts(true), g.oneOf(attributes)+" "+g.value()
	return pick(g,
		"<< "+parts+" ~ "+subject+" >> . ", "<< "+parts+" >> . ", "<< "+parts+" >> "+about+" . ", parts+" ~ "+subject+" . ", parts+" {| "+about+" |} . ",
		subject+" ?p <<( "+parts+" )>> . ", "[] ?p <<( "+parts+" )>> . ", subject+" "+string(rdfterm.Reifies)+" "+g.value()+" . ",
		subject+" (:p?/("+string(rdfterm.Reifies)+"|:v)+) <<( "+parts+" )>> . ", "<<( "+parts+" )>> "+pick(g, "^", "^", "")+string(rdfterm.Reifies)+" ?c . ",
	) + g.maybe(50, g.triples())
}

// quotedTerm returns a triple term of the variables in some text.
func (g *generator) quotedTerm(text string) string {
	return fmt.Sprintf("<<( %s %s %s )>>", g.variable(text, nodeVars), g.oneOf(slices.Concat(links, attributes)), g.variable(text, allVars))
}

func (g *generator) quotedCondition(text string) string {
	x := g.variable(text, valueVars)
	return pick(g, "isTRIPLE("+x+")", "hasLANG("+x+")", "hasLANGDIR("+x+")", "LANGDIR("+x+`) = "ltr"`, "SUBJECT("+x+") = "+g.node(),
		"isLiteral(OBJECT("+x+"))", x+" = "+g.quotedTerm(text), "!isIRI("+x+")")
}
