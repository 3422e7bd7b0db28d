package plan

import (
	"math"

	"github.com/triplemesh/triplemesh/internal/format/rdfterm"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
	"github.com/triplemesh/triplemesh/rdf"
)

// This file plans the patterns that have variables inside a triple term.
//
// As the object of a triple pattern, such a term becomes part of the Scan. The source finds the terms that have its
// constants, and those of its variables that the rows bind. At the end of a path it is taken apart by expressions.

// maxInside is the most parts that a Scan takes, since the evaluator marks its columns by the bits of a number.
const maxInside = 59

// Inside lists the parts of a triple term: the subject and predicate of each level from the outermost, and then the innermost object.
type Inside []Node

// Pattern returns the triple term with its constants, the given term for each slot, and rdfterm.Any where that is empty.
// It is empty if a term cannot stand in its place.
func (in Inside) Pattern(termAt func(part int) rdf.Term) rdf.Term {
	parts := make([]rdf.Term, len(in))
	for i, n := range in {
		parts[i] = n.Term
		if n.Slot != NoSlot {
			parts[i] = termAt(i)
		}
	}
	return rdfterm.PatternOf(parts)
}

func (in Inside) constants() rdf.Term { return in.Pattern(func(int) rdf.Term { return "" }) }

// Slots returns the slot of each part, or NoSlot.
func (in Inside) Slots() []Slot {
	slots := make([]Slot, len(in))
	for i, n := range in {
		slots[i] = n.Slot
	}
	return slots
}

// canExist reports whether some triple term could fit the pattern.
func canExist(quoted *syntax.Triple) bool {
	subject := quoted.S
	return (subject.Var != "" || subject.Term.Kind() == rdf.KindIRI) && (quoted.O.Triple == nil || canExist(quoted.O.Triple))
}

// isOneScan reports whether a Scan alone can match the pattern.
func isOneScan(pattern syntax.Triple) bool {
	object := pattern.O.Triple
	return pattern.Path == nil && pattern.S.Triple == nil && (object == nil || canExist(object) && len(object.Parts()) <= maxInside)
}

// withInside returns the operand for a pattern whose subject or object is a triple term with variables.
func (t translator) withInside(pattern syntax.Triple) operand {
	if !isOneScan(pattern) {
		return t.takenApart(pattern)
	}
	matched := t.triple(t.node(pattern.S), t.node(pattern.P), Node{Slot: t.layout.hidden()})
	for _, part := range pattern.O.Triple.Parts() {
		matched.scan.Inside = append(matched.scan.Inside, t.node(part))
	}
	matched.scan.Objects = []source.Range{{Triple: matched.scan.Inside.constants()}}
	matched.vars = bindsAll(matched.certain.with(matched.scan.Inside.Slots()...).list()...)
	return matched
}

// takenApart matches the pattern with a new variable for each triple term, whose parts filters and assignments then take.
func (t translator) takenApart(pattern syntax.Triple) *group {
	var rest []syntax.Pattern
	if pattern.S.Triple != nil && pattern.Path == nil {
		// No subject is a triple term, so there is no need to read any.
		rest = append(rest, &syntax.Values{})
	}
	bound := map[syntax.Var]bool{pattern.S.Var: true, pattern.P.Var: true, pattern.O.Var: true}
	var match func(n syntax.Node, e syntax.Expr)
	match = func(n syntax.Node, e syntax.Expr) {
		switch {
		case n.Triple != nil:
			rest = append(rest, &syntax.Filter{Expr: call("ISTRIPLE", e)})
			match(n.Triple.S, call("SUBJECT", e))
			match(n.Triple.P, call("PREDICATE", e))
			match(n.Triple.O, call("OBJECT", e))
		case n.Var == "":
			rest = append(rest, &syntax.Filter{Expr: call("SAMETERM", e, syntax.Const{Term: n.Term})})
		case bound[n.Var]:
			rest = append(rest, &syntax.Filter{Expr: call("SAMETERM", e, n.Var)})
		default:
			bound[n.Var], rest = true, append(rest, &syntax.Bind{Expr: e, Var: n.Var})
		}
	}
	for _, end := range []*syntax.Node{&pattern.S, &pattern.O} {
		if end.Triple != nil {
			whole := t.layout.Name(t.layout.hidden())
			match(*end, whole)
			*end = syntax.Node{Var: whole}
		}
	}
	return t.group(&syntax.Group{Elements: append([]syntax.Pattern{&syntax.Basic{Triples: []syntax.Triple{pattern}}}, rest...)})
}

// insideShare guesses the share of the pattern's quads that are left, for one row that binds some variables inside its triple term.
func (t *triple) insideShare(bound set, s spread) float64 {
	distinct := 1.0
	for i, n := range t.scan.Inside {
		if !bound.has(n.Slot) {
			continue
		}
		terms := t.size()
		if i%2 == 1 {
			terms = min(terms, manyPredicates)
		}
		distinct = max(distinct, terms, s.of(n.Slot))
	}
	return 1 / distinct
}

// isSought reports whether the holders reach the scan's triple terms by seeking. Their estimate then counts all that they seek past.
func (s *Scan) isSought() bool {
	in := s.Inside
	return in != nil && s.S.Term == "" && (s.P.Term == "" || len(in) == 3 && in[0].Term == "" && in[1].Term == "" && in[2].Term != "")
}

func soughtSize(size source.Size) source.Size {
	return source.Size{Quads: int64(math.Ceil(math.Sqrt(float64(size.Quads))))}
}
