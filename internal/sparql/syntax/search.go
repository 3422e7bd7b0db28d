package syntax

import (
	"slices"

	"github.com/triplemesh/triplemesh/internal/format/fulltext"
	"github.com/triplemesh/triplemesh/rdf"
)

// This file reads the predicates that other stores compute, and that Triplemesh computes too. Inside a SERVICE they stay as written.

// The predicates of a Search, which are Jena's.
const (
	TextQuery    rdf.Term = "<http://jena.apache.org/text#query>"
	Nearby       rdf.Term = "<http://jena.apache.org/spatial#nearby>"
	WithinCircle rdf.Term = "<http://jena.apache.org/spatial#withinCircle>"
	WithinBox    rdf.Term = "<http://jena.apache.org/spatial#withinBox>"
	IntersectBox rdf.Term = "<http://jena.apache.org/spatial#intersectBox>"
)

// mostResults is how many items the subject of each kind of Search may list.
var mostResults = map[rdf.Term]int{TextQuery: 5, Nearby: 2, WithinCircle: 2, WithinBox: 1, IntersectBox: 1}

// The two names of Virtuoso's bif:contains. As a predicate it is read as a FILTER that calls the function.
const (
	Contains     rdf.Term = "<bif:contains>"
	LongContains rdf.Term = "<http://www.openlinksw.com/schemas/bif#contains>"
)

// IsContains reports whether an IRI names bif:contains.
func IsContains(iri rdf.Term) bool { return iri == Contains || iri == LongContains }

// IsComputed reports whether a triple pattern with a predicate is read as a Search or a FILTER.
func IsComputed(predicate rdf.Term) bool { return mostResults[predicate] > 0 || IsContains(predicate) }

// Search is a pattern that is answered by a search for words or places.
type Search struct {
	Predicate rdf.Term
	// Results are the items of its subject, and Arguments those of its object. What is no list is one item.
	Results, Arguments []Node

	text   string
	offset int
}

func (*Search) pattern() {}

// Fail returns an error at the place of the search's arguments.
func (s *Search) Fail(cause error) *Error { return errorAt(s.text, s.offset, cause.Error()) }

// computedTriple locates one among the triples of a block, and its object in the text.
type computedTriple struct{ index, offset int }

func (p *parser) noteIfComputed(b *tripleBlock, t Triple, offset int) {
	if b.rules.pattern && p.services == 0 && IsComputed(t.P.Term) {
		b.computed = append(b.computed, computedTriple{len(b.triples), offset})
	}
}

// elementsOf returns a block's plain triples as a Basic, and an element for each that is computed.
func (p *parser) elementsOf(b *tripleBlock) (elements []Pattern) {
	if len(b.computed) == 0 {
		return []Pattern{&Basic{Triples: b.triples}}
	}
	lists := listsOf(b.triples)
	for _, c := range b.computed {
		t := b.triples[c.index]
		lists.taken[c.index] = true
		s := &Search{Predicate: t.P.Term, Results: lists.take(t.S), Arguments: lists.take(t.O), text: p.text, offset: c.offset}
		if slices.ContainsFunc(slices.Concat(s.Results, s.Arguments), func(n Node) bool { return n.Triple != nil }) {
			p.failAt(c.offset, "%s takes no triple term with variables", s.Predicate)
		}
		if IsContains(s.Predicate) {
			elements = append(elements, p.containsFilter(s))
			continue
		}
		if most := mostResults[s.Predicate]; len(s.Results) > most {
			p.failAt(c.offset, "the subject of %s lists %d results; expected at most %d", s.Predicate, len(s.Results), most)
		}
		elements = append(elements, s)
	}
	plain := &Basic{}
	for i, t := range b.triples {
		if !lists.taken[i] {
			plain.Triples = append(plain.Triples, t)
		}
	}
	if len(plain.Triples) == 0 {
		return elements
	}
	return append(elements, plain)
}

func (p *parser) containsFilter(s *Search) *Filter {
	if len(s.Results) != 1 || len(s.Arguments) != 1 {
		p.failAt(s.offset, "%s takes no list; expected a variable before it, and a search after it", s.Predicate)
	}
	call := &Function{IRI: s.Predicate}
	for _, n := range []Node{s.Results[0], s.Arguments[0]} {
		if n.Var != "" {
			call.Args = append(call.Args, n.Var)
		} else {
			call.Args = append(call.Args, Const{Term: n.Term})
		}
	}
	p.checkContains(call, s.offset)
	return &Filter{Expr: call}
}

// checkContains refuses a call of bif:contains whose search is written out, and malformed.
func (p *parser) checkContains(call *Function, offset int) {
	if !IsContains(call.IRI) || len(call.Args) != 2 || p.services > 0 {
		return
	}
	if search, isConst := call.Args[1].(Const); isConst {
		if _, err := fulltext.Parse(search.Term.Value(), fulltext.Virtuoso); err != nil {
			p.failAt(offset, "%v", err)
		}
	}
}

// lists finds the collections among some triples, and marks the triples that have been taken.
type lists struct {
	triples       []Triple
	firsts, rests map[Var]int
	taken         []bool
}

func listsOf(triples []Triple) *lists {
	l := &lists{triples: triples, firsts: map[Var]int{}, rests: map[Var]int{}, taken: make([]bool, len(triples))}
	for i, t := range triples {
		switch {
		case !t.S.Var.IsBlank():
		case t.P.Term == rdfFirst:
			l.firsts[t.S.Var] = i
		case t.P.Term == rdfRest:
			l.rests[t.S.Var] = i
		}
	}
	return l
}

// take returns the items of the collection that starts at a node, or else the node itself.
func (l *lists) take(head Node) (items []Node) {
	for cell := head; len(items) < len(l.triples); {
		first, hasFirst := l.firsts[cell.Var]
		rest, hasRest := l.rests[cell.Var]
		if !hasFirst || !hasRest {
			break
		}
		l.taken[first], l.taken[rest] = true, true
		items, cell = append(items, l.triples[first].O), l.triples[rest].O
	}
	if len(items) == 0 {
		return []Node{head}
	}
	return items
}

func (p *printer) search(s *Search) {
	items := func(nodes []Node) {
		p.write("(")
		for i, n := range nodes {
			p.writeIf(i > 0, " ")
			p.write(n.String())
		}
		p.write(")")
	}
	items(s.Results)
	p.write(" ", s.Predicate.String(), " ")
	items(s.Arguments)
	p.write(" .")
}
