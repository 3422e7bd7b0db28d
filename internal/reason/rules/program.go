package rules

import (
	"slices"

	"github.com/triplemesh/triplemesh/rdf"
)

// maxPartials bounds the matches that wait together for a join.
const maxPartials = 1 << 14

// Program is a ruleset with a schema put in. The zero value concludes nothing.
// It is safe for concurrent use.
type Program struct {
	// facts follow from the schema alone.
	facts   Set
	clauses []*clause
	names   map[string]bool
	// triggers are found by an atom's predicate and object, each empty if it is a variable.
	triggers map[[2]rdf.Term][]trigger
}

// clause is a rule with only data patterns left.
type clause struct {
	name string
	body []Triple
	head Triple
}

// trigger is a way into a clause: a triple matches one atom, and the rest are looked up.
type trigger struct {
	atom Triple
	rest []Triple
	head *Triple
}

// add takes in a clause that can be entered by its first ways atoms.
func (p *Program) add(c *clause, ways int) {
	if p.names == nil {
		p.names, p.triggers = map[string]bool{}, map[[2]rdf.Term][]trigger{}
	}
	p.names[c.name], p.clauses = true, append(p.clauses, c)
	for i, atom := range c.body[:ways] {
		var key [2]rdf.Term
		if pattern := new(binding).pattern(atom); pattern[1] != "" {
			key = [2]rdf.Term(pattern[1:])
		}
		p.triggers[key] = append(p.triggers[key], trigger{atom, slices.Concat(c.body[:i], c.body[i+1:]), &c.head})
	}
}

// Since returns what the program has gained over an older one. The result must be
// shown every triple, not only new ones, so it enters each clause by one atom alone.
func (p *Program) Since(old *Program) *Program {
	gained := &Program{}
	if p == old {
		return gained
	}
	for _, fact := range p.facts.triples {
		if !old.facts.Has(fact) {
			gained.facts.Add(fact)
		}
	}
	for _, c := range p.clauses {
		if !old.names[c.name] {
			gained.add(c, 1)
		}
	}
	return gained
}

// Facts returns the conclusions that need no data.
func (p *Program) Facts() []Triple { return p.facts.triples }

// Idle reports whether Derive can conclude nothing.
func (p *Program) Idle() bool { return len(p.clauses) == 0 }

// Predicates returns those of the triples that Derive acts on, or nil if it acts on any.
func (p *Program) Predicates() []rdf.Term {
	var predicates []rdf.Term
	for key := range p.triggers {
		if key[0] == "" {
			return nil
		}
		predicates = append(predicates, key[0])
	}
	slices.Sort(predicates)
	return slices.Compact(predicates)
}

// fire visits the matches that a triple starts, less those that need a predicate which the facts lack.
func (p *Program) fire(t *Triple, facts Facts, visit func(atom *Triple, match *partial) error) error {
	var match *partial
	for _, key := range [...][2]rdf.Term{{t[1], t[2]}, {t[1]}, {}} {
		triggers := p.triggers[key]
		for i := range triggers {
			way := &triggers[i]
			if len(way.rest) > 0 && !isVariable(way.rest[0][1]) {
				if used, err := facts.Uses(way.rest[0][1]); err != nil {
					return err
				} else if !used {
					continue
				}
			}
			if match == nil {
				match = new(partial)
			}
			*match = (partial{rest: way.rest, head: way.head})
			if match.unify(&way.atom, t) {
				if err := visit(&way.atom, match); err != nil {
					return err
				}
			}
		}
	}
	return nil
}

// Derive emits what follows in one step from one of the triples together with the
// facts, which must include them. It may emit a conclusion several times.
func (p *Program) Derive(triples []Triple, facts Facts, emit func(Triple) error) error {
	conclude := func(match *partial) error {
		if t := match.pattern(*match.head); worthKeeping(t) {
			return emit(t)
		}
		return nil
	}
	var partials []partial
	start := func(_ *Triple, match *partial) error {
		if len(match.rest) == 0 {
			return conclude(match)
		}
		partials = append(partials, *match)
		if len(partials) < maxPartials {
			return nil
		}
		full := partials
		partials = partials[:0]
		return join(full, facts, conclude)
	}
	for i := range triples {
		if err := p.fire(&triples[i], facts, start); err != nil {
			return err
		}
	}
	return join(partials, facts, conclude)
}

// JoinTerms returns the terms by which a triple may join with some of the facts.
// A triple with none need never meet another.
func (p *Program) JoinTerms(t Triple, facts Facts) (terms []rdf.Term, err error) {
	err = p.fire(&t, facts, func(atom *Triple, match *partial) error {
		for at, term := range atom {
			if len(match.rest) > 0 && isVariable(term) && slices.Contains(match.rest[0][:], term) && !slices.Contains(terms, t[at]) {
				terms = append(terms, t[at])
			}
		}
		return nil
	})
	return terms, err
}
