package rules

import (
	"slices"

	"github.com/triplemesh/triplemesh/rdf"
)

// Way is a way into a clause of a Program: a triple matches one atom, and the rest are looked up.
//
// A clause's pivot is a variable that all its atoms have. The triples of any match therefore share a term, and can meet at that term's home.
type Way struct {
	Atom Triple
	Rest []Triple
	Head *Triple
	// PivotAt is the pivot's place in Atom, or -1 if the clause has none or needs none.
	PivotAt int
	// Travels says that some atom has the pivot elsewhere than as its subject.
	Travels bool
	// Native marks the clauses for which Program.Chains and Program.Equates stand.
	Native bool
	// MapsTo, unless empty, says that the clause only restates any link, in either direction, under this predicate.
	MapsTo rdf.Term
}

// Ways returns those whose atoms have a predicate and an object. An empty term stands for a variable, and without a predicate the object must be empty.
func (p *Program) Ways(predicate, object rdf.Term) []Way {
	return p.ways[[2]rdf.Term{predicate, object}]
}

// NamesObjects reports whether some atom has the predicate, and an object that is no variable.
func (p *Program) NamesObjects(predicate rdf.Term) bool { return p.namesObjects[predicate] }

// IsInert reports whether a predicate's triples are neither concluded nor joined, unless for Equates.
func (p *Program) IsInert(predicate rdf.Term) bool { return !p.active[predicate] && !p.active[""] }

// Chains reports whether a predicate is transitive.
func (p *Program) Chains(predicate rdf.Term) bool { return p.chained[predicate] }

// Equates reports whether terms that are owl:sameAs each other can take each other's places.
func (p *Program) Equates() bool { return p.equates }

// Scattered reports whether some clause has several atoms and no pivot.
func (p *Program) Scattered() bool { return p.scattered }

// Clauses counts them. It tells a program from one that has grown out of it.
func (p *Program) Clauses() int { return len(p.clauses) }

// Slot returns the number of a Way's variable, which is below MaxVariables, or -1 for any other term.
func Slot(t rdf.Term) int {
	if !isVariable(t) {
		return -1
	}
	return slot(t)
}

// AdmitsPredicate reports whether the way's atom may match a triple with the predicate.
func (w *Way) AdmitsPredicate(predicate rdf.Term) bool {
	return new(binding).unify(&Triple{w.Atom[1], w.Atom[1], w.Atom[1]}, &Triple{predicate, predicate, predicate})
}

// ways returns those by the clause's first atoms.
func (c *clause) ways(entries int) (ways []Way) {
	pivot, travels := c.pivot()
	for i, atom := range c.body[:entries] {
		ways = append(ways, Way{
			Atom: atom, Rest: inLookupOrder(atom, slices.Concat(c.body[:i], c.body[i+1:]), &known{}), Head: &c.head,
			PivotAt: slices.Index(atom[:], pivot), Travels: travels, Native: c.isTransitive() || c.equates(), MapsTo: c.mapsTo(),
		})
	}
	return ways
}

// pivot prefers the one for which the fewest triples leave their subjects.
func (c *clause) pivot() (pivot rdf.Term, travels bool) {
	fewest := len(c.body) + 1
	for _, term := range c.body[0] {
		if len(c.body) == 1 || !isVariable(term) || slices.ContainsFunc(c.body, func(atom Triple) bool { return !slices.Contains(atom[:], term) }) {
			continue
		}
		leaving := 0
		for _, atom := range c.body {
			if atom[0] != term {
				leaving++
			}
		}
		if leaving < fewest {
			pivot, travels, fewest = term, leaving > 0, leaving
		}
	}
	return pivot, travels
}

// isLink reports whether an atom matches all the triples of one predicate.
func isLink(atom Triple) bool {
	return isVariable(atom[0]) && !isVariable(atom[1]) && isVariable(atom[2]) && atom[0] != atom[2]
}

func (c *clause) isTransitive() bool {
	if len(c.body) != 2 || !isLink(c.body[0]) || !isLink(c.body[1]) || !isLink(c.head) {
		return false
	}
	first, second := c.body[0], c.body[1]
	if first[0] != c.head[0] {
		first, second = second, first
	}
	return first[1] == second[1] && first[2] == second[0] && c.head == Triple{first[0], first[1], second[2]}
}

func (c *clause) equates() bool {
	return c.rule == "same-subject" || c.rule == "same-predicate" || c.rule == "same-object"
}

func (c *clause) mapsTo() rdf.Term {
	from, to := c.body[0], c.head
	if len(c.body) == 1 && isLink(from) && isLink(to) && (to[0] == from[0] && to[2] == from[2] || to[0] == from[2] && to[2] == from[0]) {
		return to[1]
	}
	return ""
}

// SubClassOf is transitive, and so is what it does to types. So a schema needs only the triples from which the others follow by transitivity.
var SubClassOf = Term("rdfs:subClassOf")

// WithHierarchyAsData returns the same rules, but those that only join triples of SubClassOf take them as data and not as schema.
// A long hierarchy then costs what any transitive property does.
func (set Ruleset) WithHierarchyAsData() Ruleset {
	set = slices.Clone(set)
	for i, r := range set {
		if len(r.Data) == 0 && !slices.ContainsFunc(r.Schema, func(atom Triple) bool { return atom[1] != SubClassOf }) {
			set[i].Schema, set[i].Data = nil, r.Schema
		}
	}
	return set
}
