package rules

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/triplemesh/triplemesh/rdf"
)

const (
	// maxSchema bounds a schema's triples, its lists' triples, and the atoms and facts of its Program.
	maxSchema = 1 << 20
	// maxListSteps bounds the cells visited in reading one list.
	maxListSteps = 256
)

// ErrLimit marks a schema that is too large to reason with.
var ErrLimit = errors.New("the schema is over a limit")

var (
	errSchemaSize = fmt.Errorf("%w: every node holds it, and it may have at most %d triples, and as many rule patterns", ErrLimit, maxSchema)

	first, rest, emptyList = Term("rdf:first"), Term("rdf:rest"), Term("rdf:nil")
)

// Schema is the triples that match a ruleset's schema patterns.
type Schema struct {
	rules []Rule
	// wanted holds those patterns, by predicate and object.
	wanted  Set
	triples Set
	// cells holds the lists that rules name, as far as they have been read from lists.
	cells   Set
	visited map[rdf.Term]bool
	lists   Facts
}

// ReadSchema finds the schema among some facts. It takes the cells of lists from
// other facts, which should be the asserted ones, and keeps those for later.
func ReadSchema(set Ruleset, facts, lists Facts) (*Schema, error) {
	s := &Schema{lists: lists, visited: map[rdf.Term]bool{}}
	var patterns [shapes][]Triple
	for _, rule := range set {
		rule, err := numberVariables(rule)
		if err != nil {
			return nil, err
		}
		s.rules = append(s.rules, rule)
		for _, atom := range rule.Schema {
			if pattern := new(binding).pattern(atom); s.wanted.Add(pattern) {
				patterns[shapeOf(pattern)] = append(patterns[shapeOf(pattern)], pattern)
			}
		}
	}
	for _, alike := range patterns {
		if len(alike) > 0 {
			if err := facts.Match(alike, s.triples.addWithinLimit); err != nil {
				return nil, err
			}
		}
	}
	return s, s.readLists()
}

func (s *Set) addWithinLimit(t Triple) error {
	s.Add(t)
	if len(s.triples) > maxSchema {
		return errSchemaSize
	}
	return nil
}

// numberVariables renames variables after their slots in a binding.
func numberVariables(r Rule) (Rule, error) {
	var names []string
	atoms := slices.Concat(r.Schema, r.Data, []Triple{r.Head})
	for i := range atoms {
		for at, term := range atoms[i] {
			name := strings.TrimRight(string(term), "*#")
			if isVariable(term) {
				if !slices.Contains(names, name) {
					names = append(names, name)
				}
				atoms[i][at] = rdf.Term(fmt.Sprintf("?%d%s", slices.Index(names, name), term[len(name):]))
			}
		}
	}
	if len(names) > MaxVariables {
		return r, fmt.Errorf("the rule %s has more than %d variables", r.Name, MaxVariables)
	}
	last := len(atoms) - 1
	return Rule{r.Name, atoms[:len(r.Schema)], atoms[len(r.Schema):last], atoms[last]}, nil
}

// Size counts the triples held. It tells a schema from one that has grown out of it.
func (s *Schema) Size() int { return len(s.triples.triples) + len(s.cells.triples) }

// Wants reports whether the schema takes in the triples with a predicate and an object. An empty object stands for all.
func (s *Schema) Wants(predicate, object rdf.Term) bool {
	return s.wanted.Has(Triple{1: predicate, 2: object})
}

// NamesObjects reports whether it may want only some of a predicate's triples.
func (s *Schema) NamesObjects(predicate rdf.Term) bool {
	return len(s.wanted.byPredicate[predicate]) > 0 && !s.Wants(predicate, "")
}

// Has reports whether the schema has taken in a triple.
func (s *Schema) Has(t Triple) bool { return s.triples.Has(t) }

// Add reports whether the triple is a new part of the schema.
func (s *Schema) Add(t Triple) (bool, error) {
	if !s.Wants(t[1], "") && !s.Wants(t[1], t[2]) || s.Has(t) {
		return false, nil
	}
	return true, s.triples.addWithinLimit(t)
}

func isSpread(atom Triple) bool {
	return isVariable(atom[2]) && strings.HasSuffix(string(atom[2]), "*")
}

// listVariable returns the variable whose members the rule spreads, or "".
func (r *Rule) listVariable() rdf.Term {
	for _, atom := range append(slices.Clip(r.Data), r.Head) {
		if isSpread(atom) {
			return atom[2]
		}
	}
	return ""
}

// matches visits the ways in which the schema matches a rule's schema patterns.
func (s *Schema) matches(r *Rule, visit func(*partial) error) error {
	if len(r.Schema) == 0 {
		return visit(&partial{})
	}
	return join([]partial{{rest: r.Schema}}, &s.triples, visit)
}

// readLists follows all the lists that are new, a cell at a time.
func (s *Schema) readLists() error {
	var wanted []Triple
	want := func(cell rdf.Term) {
		if cell != emptyList && !s.visited[cell] {
			s.visited[cell], wanted = true, append(wanted, Triple{cell, first}, Triple{cell, rest})
		}
	}
	for i := range s.rules {
		if list := s.rules[i].listVariable(); list != "" {
			if err := s.matches(&s.rules[i], func(m *partial) error { want(m.binding[slot(list)]); return nil }); err != nil {
				return err
			}
		}
	}
	for depth := 0; len(wanted) > 0 && depth <= maxListSteps; depth++ {
		patterns := wanted
		wanted = nil
		err := s.lists.Match(patterns, func(t Triple) error {
			if t[1] == rest {
				want(t[2])
			}
			return s.cells.addWithinLimit(t)
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// readings visits the members along each path from a list's head to rdf:nil. A
// well-formed list has one; an empty, broken or circular one has none.
func (s *Schema) readings(head rdf.Term, visit func(members []rdf.Term) error) error {
	steps := 0
	var walk func(path, members []rdf.Term, cell rdf.Term) error
	walk = func(path, members []rdf.Term, cell rdf.Term) error {
		if cell == emptyList && len(members) > 0 {
			return visit(members)
		}
		if slices.Contains(path, cell) {
			return nil
		}
		return s.cells.Match([]Triple{{cell, first}}, func(member Triple) error {
			return s.cells.Match([]Triple{{cell, rest}}, func(next Triple) error {
				steps++
				if steps > maxListSteps {
					return fmt.Errorf("%w: the list %s has more than %d cells", ErrLimit, head, maxListSteps)
				}
				return walk(append(path, cell), append(members, member[2]), next[2])
			})
		})
	}
	return walk(nil, nil, head)
}

// Compile puts the schema into the rules.
func (s *Schema) Compile() (*Program, error) {
	if err := s.readLists(); err != nil {
		return nil, err
	}
	c := compiler{Program: &Program{}}
	for i := range s.rules {
		if err := s.instances(&s.rules[i], c.instantiate); err != nil {
			return nil, err
		}
	}
	return c.Program, nil
}

// instances visits each match of a rule's schema patterns, with the members of its list if it has one.
func (s *Schema) instances(r *Rule, visit func(r *Rule, b *binding, members []rdf.Term) error) error {
	list := r.listVariable()
	return s.matches(r, func(m *partial) error {
		if list == "" {
			return visit(r, &m.binding, nil)
		}
		return s.readings(m.binding[slot(list)], func(members []rdf.Term) error { return visit(r, &m.binding, members) })
	})
}

type compiler struct {
	*Program
	size int
}

func (c *compiler) instantiate(r *Rule, b *binding, members []rdf.Term) error {
	var body []Triple
	for _, atom := range r.Data {
		body = b.appendFilled(body, atom, members)
	}
	for _, head := range b.appendFilled(nil, r.Head, members) {
		if len(body) == 0 {
			if worthKeeping(head) && c.facts.Add(head) {
				c.size++
				c.activate(head)
			}
		} else if name := nameOf(body, head); !c.names[name] {
			c.add(&clause{name, r.Name, body, head}, len(body))
			c.size += len(body) * len(body)
		}
	}
	if c.size > maxSchema {
		return errSchemaSize
	}
	return nil
}

// appendFilled appends an atom with its bound variables replaced, once for each member if it is spread.
func (b *binding) appendFilled(atoms []Triple, atom Triple, members []rdf.Term) []Triple {
	spread := isSpread(atom)
	for at, value := range b.pattern(atom) {
		if value != "" {
			atom[at] = value
		}
	}
	if !spread {
		return append(atoms, atom)
	}
	for _, member := range members {
		atoms = append(atoms, Triple{atom[0], atom[1], member})
	}
	return atoms
}

func nameOf(body []Triple, head Triple) string {
	var name []byte
	for _, atom := range append(slices.Clip(body), head) {
		for _, term := range atom {
			name = append(term.Append(name), ' ')
		}
	}
	return string(name)
}
