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
	// ways are found by keyOf their atoms.
	ways map[[2]rdf.Term][]Way
	// These are sets of predicates, as Chains, NamesObjects and IsInert describe them. In active, "" stands for all.
	chained, namesObjects, active map[rdf.Term]bool
	// equates says that owl:sameAs puts terms in each other's places, and scattered that some clause has no pivot.
	equates, scattered bool
}

// clause is a rule with only data patterns left.
type clause struct {
	name, rule string
	body       []Triple
	head       Triple
}

// keyOf returns an atom's predicate and object, each empty if it is a variable. The object counts only with a predicate.
func keyOf(atom Triple) (key [2]rdf.Term) {
	if pattern := new(binding).pattern(atom); pattern[1] != "" {
		key = [2]rdf.Term(pattern[1:])
	}
	return key
}

// keysOf returns those of the atoms that a triple may match.
func keysOf(t *Triple) [3][2]rdf.Term { return [...][2]rdf.Term{{t[1], t[2]}, {t[1]}, {}} }

// add takes in a clause that can be entered by so many of its first atoms.
func (p *Program) add(c *clause, entries int) {
	if p.names == nil {
		p.names, p.ways = map[string]bool{}, map[[2]rdf.Term][]Way{}
		p.chained, p.namesObjects = map[rdf.Term]bool{}, map[rdf.Term]bool{}
	}
	p.names[c.name], p.clauses = true, append(p.clauses, c)
	for i, way := range c.ways(entries) {
		key := keyOf(c.body[i])
		p.ways[key] = append(p.ways[key], way)
		p.namesObjects[key[0]] = p.namesObjects[key[0]] || key[1] != ""
		p.scattered = p.scattered || !way.Native && len(way.Rest) > 0 && way.PivotAt < 0
	}
	if c.isTransitive() {
		p.chained[c.head[1]] = true
	}
	if c.equates() {
		p.equates = true
		return
	}
	p.activate(c.head)
	for i := 0; i < len(c.body) && len(c.body) > 1; i++ {
		p.activate(c.body[i])
	}
}

func (p *Program) activate(atom Triple) {
	if p.active == nil {
		p.active = map[rdf.Term]bool{}
	}
	p.active[keyOf(atom)[0]] = true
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
	for key := range p.ways {
		if key[0] == "" {
			return nil
		}
		predicates = append(predicates, key[0])
	}
	slices.Sort(predicates)
	return slices.Compact(predicates)
}

// fire visits the matches that a triple starts, less those that need a predicate which the facts lack.
func (p *Program) fire(t *Triple, facts Facts, visit func(*partial) error) error {
	var match *partial
	for _, key := range keysOf(t) {
		ways := p.ways[key]
		for i := range ways {
			way := &ways[i]
			if len(way.Rest) > 0 && !isVariable(way.Rest[0][1]) {
				if used, err := facts.Uses(way.Rest[0][1]); err != nil {
					return err
				} else if !used {
					continue
				}
			}
			if match == nil {
				match = new(partial)
			}
			*match = (partial{rest: way.Rest, head: way.Head})
			if match.unify(&way.Atom, t) {
				if err := visit(match); err != nil {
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
	start := func(match *partial) error {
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
