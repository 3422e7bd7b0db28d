// Package match compiles what a subscriber asked for, and finds its solutions
// within an event or around a changed quad.
package match

import (
	"slices"

	"github.com/triplemesh/triplemesh/internal/format/rdfterm"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
	"github.com/triplemesh/triplemesh/rdf"
)

// Shape has the bit 1<<position for each position of a quad that is bound.
type Shape uint8

// Shapes is the number of shapes.
const Shapes = 16

// Has reports whether the position is bound.
func (s Shape) Has(at source.Position) bool { return s&(1<<at) != 0 }

// Anchor is the bound terms of a pattern. The others are empty.
type Anchor struct {
	Shape Shape
	Terms rdf.Quad
}

// Of returns the anchor of this shape that the quad matches.
func (s Shape) Of(q rdf.Quad) Anchor {
	terms := termsOf(q)
	for at := range terms {
		if !s.Has(source.Position(at)) {
			terms[at] = ""
		}
	}
	return Anchor{s, quadOf(terms)}
}

const rdfType = "<http://www.w3.org/1999/02/22-rdf-syntax-ns#type>"

// Selectivity ranks anchors: the higher, the fewer quads are likely to match.
func (a Anchor) Selectivity() int {
	weights := [4]int{source.Subject: 8, source.Predicate: 2, source.Object: 4, source.Graph: 1}
	if a.Terms.P == rdfType {
		// A class is about as common as a property.
		weights[source.Predicate], weights[source.Object] = 1, 1
	}
	total := 0
	for at, weight := range weights {
		if a.Shape.Has(source.Position(at)) {
			total += weight
		}
	}
	return total
}

func termsOf(q rdf.Quad) [4]rdf.Term { return [4]rdf.Term{q.S, q.P, q.O, q.G} }
func quadOf(t [4]rdf.Term) rdf.Quad  { return rdf.Quad{S: t[0], P: t[1], O: t[2], G: t[3]} }

// Row holds a term in each slot of a query.
type Row []rdf.Term

// fixed, in place of a slot, marks a position that holds a term.
const fixed = -1

// pattern is a quad pattern. Where the query's default graph is several graphs,
// its graph has a slot of its own that is no part of the solution.
type pattern struct {
	Anchor
	slots  [4]int
	graphs source.Graphs
	// inDefault is set outside GRAPH.
	inDefault bool
	// never is set if the dataset has no graph for it, or no quad could fit it.
	never bool
	// inside, unless nil, is the triple term that the object is, and fits has its constants.
	inside []part
	fits   rdf.Term
	// spelling is the twin of a constant object, or fixed.
	spelling int
	// places are slots, and then those of inside. repeats pairs the places that hold one variable.
	places  []int
	repeats [][2]int
}

func (p *pattern) findRepeats(q *Query) {
	p.places = slices.Clone(p.slots[:])
	for _, inner := range p.inside {
		p.places = append(p.places, inner.slot)
	}
	for at, slot := range p.places {
		first := slices.IndexFunc(p.places, func(other int) bool { return q.originalOf(other) == q.originalOf(slot) })
		if slot != fixed && first < at {
			p.repeats = append(p.repeats, [2]int{first, at})
		}
	}
}

// appendTerms appends the term that a quad has in each of the places.
func (p *pattern) appendTerms(dst []rdf.Term, q rdf.Quad) []rdf.Term {
	dst = append(dst, q.S, q.P, q.O, q.G)
	if p.inside == nil {
		return dst
	}
	return rdfterm.AppendParts(dst, q.O, len(p.inside))
}

// admits reports whether the quad fits, going by this pattern alone.
func (p *pattern) admits(q rdf.Quad) bool {
	own := q
	if p.spelling != fixed && q.O.Equal(p.Terms.O) {
		own.O = p.Terms.O
	}
	if p.never || p.Shape.Of(own) != p.Anchor || !p.graphs.Contains(q.G) || p.inside != nil && !rdfterm.Fits(q.O, p.fits) {
		return false
	}
	terms := p.appendTerms(make([]rdf.Term, 0, usualPlaces), q)
	return !slices.ContainsFunc(p.repeats, func(pair [2]int) bool { return !terms[pair[0]].Equal(terms[pair[1]]) })
}

// usualPlaces are those of a pattern with one triple term.
const usualPlaces = 7

// in returns the quad that the pattern stands for in a row.
func (p *pattern) in(row Row) rdf.Quad {
	terms := termsOf(p.Terms)
	for at, slot := range p.slots {
		if slot != fixed {
			terms[at] = row[slot]
		}
	}
	if p.spelling != fixed {
		terms[source.Object] = row[p.spelling]
	}
	return quadOf(terms)
}

func (p *pattern) bind(row Row, q rdf.Quad) {
	for at, term := range p.appendTerms(make([]rdf.Term, 0, usualPlaces), q) {
		if slot := p.places[at]; slot != fixed {
			row[slot] = term
		}
	}
	if p.spelling != fixed {
		row[p.spelling] = q.O
	}
}

// group is patterns to join and the filters on them.
type group struct {
	patterns []*pattern
	filters  []*formula
}

// formula is an expression with the variables that it can see.
type formula struct {
	expr   syntax.Expr
	scope  map[syntax.Var]int
	probes []*probe
}

// probe is an EXISTS. Its slot is bound in the rows for which its group has a solution.
type probe struct {
	exists *syntax.Exists
	group  *group
	slot   int
}

// column is an item of SELECT. Without a formula it shows its slot, if it has one.
type column struct {
	slot    int
	formula *formula
}

// Query is a compiled interest. It is safe for concurrent use.
type Query struct {
	// Vars names the bindings of a solution. It is nil for ASK and CONSTRUCT.
	Vars []string
	// Prefixes holds those that the text used.
	Prefixes map[string]string
	// IsRDF12 says that it uses terms, syntax or functions that RDF 1.1 and SPARQL 1.1 lack.
	IsRDF12 bool

	base    string
	main    *group
	columns []column
	// all is the main group's patterns and then those inside filters.
	all   []*pattern
	width int
	// identifies marks the slots that tell solutions apart.
	identifies []bool
	// twins describes the slots from firstTwin on.
	twins     []twin
	firstTwin int
	// live is nil unless the query engine answers the query. All its patterns then count as inside filters.
	live *liveQuery
}

// Concerns reports whether the quad fits any pattern.
func (q *Query) Concerns(quad rdf.Quad) bool {
	return slices.ContainsFunc(q.all, func(p *pattern) bool { return p.admits(quad) })
}

// Quads returns the quads that make up a solution, each once.
func (q *Query) Quads(row Row) []rdf.Quad {
	quads := make([]rdf.Quad, 0, len(q.main.patterns))
	for _, p := range q.main.patterns {
		if quad := p.in(row); !slices.Contains(quads, quad) {
			quads = append(quads, quad)
		}
	}
	return quads
}
