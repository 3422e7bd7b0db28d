package rules

import (
	"cmp"
	"slices"

	"github.com/triplemesh/triplemesh/rdf"
)

// Standing says how a store has a triple.
type Standing uint8

// The ways to have a triple, which combine.
const (
	// Asserted is in some graph that is reasoned over.
	Asserted Standing = 1 << iota
	// Shown is asserted in the unnamed graph, so it need not be stored as inferred.
	Shown
	Inferred
)

// Store is one state of the asserted and the inferred triples.
type Store interface {
	// Find visits the quads that match one of some patterns, which are as for Facts.Match.
	// Those of one triple come together. Unless limit is 0, it stops after so many.
	Find(patterns []Triple, limit int, visit func(Triple, Standing) error) error
}

// Ground is what every revision and explanation needs: the rules, and the part of a store that they consult all the time.
// It holds for any state of the store that differs by no triple which Concerns it. It belongs to one goroutine.
type Ground struct {
	known known
	// cells are those of the lists that have been written out in rules, and listers the predicates that name such lists.
	cells   map[rdf.Term]bool
	listers []rdf.Term
	// byPremise and byHead are found by keyOf their atoms.
	byPremise, byHead map[[2]rdf.Term][]entry
}

// entry is a way into a rule, by one of its premises or by its head. The rest are in the order for looking them up.
type entry struct {
	atom Triple
	rest []Triple
	rule *Rule
}

// ReadGround reads the schema, and finds out which of the rules' other predicates are not in use.
func ReadGround(set Ruleset, store Store) (*Ground, error) {
	g := &Ground{byPremise: map[[2]rdf.Term][]entry{}, byHead: map[[2]rdf.Term][]entry{}}
	m := &memo{store: store, ground: &known{}, budget: 4 * maxSchema, tooMuch: errSchemaSize}
	schema, err := ReadSchema(set, m, assertedIn{m})
	if err != nil {
		return nil, err
	}
	var predicates []rdf.Term
	for _, r := range schema.rules {
		for _, atom := range r.Data {
			predicates = append(predicates, keyOf(atom)[0])
		}
	}
	slices.Sort(predicates)
	for _, p := range slices.Compact(predicates) {
		if used, err := m.Uses(p); err != nil {
			return nil, err
		} else if !used {
			m.known.noteComplete(Triple{1: p})
		}
	}
	g.known, g.cells = m.known, schema.visited
	for i := range schema.rules {
		r := &schema.rules[i]
		if r.listVariable() == "" {
			g.add(r)
			continue
		}
		g.listers = append(g.listers, r.Schema[0][1])
		if err := schema.instances(r, g.addWrittenOut); err != nil {
			return nil, err
		}
	}
	return g, nil
}

// Concerns reports whether a change to the triple outdates the Ground.
func (g *Ground) Concerns(t Triple) bool { return g.known.covers(t) }

// changesList reports whether a change to the triple may change the rules that have been written out.
func (g *Ground) changesList(t Triple) bool {
	return slices.Contains(g.listers, t[1]) || (t[1] == first || t[1] == rest) && g.cells[t[0]]
}

// addWrittenOut takes in a rule about one list.
func (g *Ground) addWrittenOut(r *Rule, b *binding, members []rdf.Term) error {
	written := Rule{Name: r.Name}
	for _, atom := range r.Schema {
		written.Schema = b.appendFilled(written.Schema, atom, members)
	}
	for _, atom := range r.Data {
		written.Data = b.appendFilled(written.Data, atom, members)
	}
	for _, head := range b.appendFilled(nil, r.Head, members) {
		g.add(&Rule{r.Name, written.Schema, written.Data, head})
	}
	return nil
}

func (g *Ground) add(r *Rule) {
	body := slices.Concat(r.Schema, r.Data)
	for i, atom := range body {
		key := keyOf(atom)
		g.byPremise[key] = append(g.byPremise[key], entry{atom, inLookupOrder(atom, slices.Concat(body[:i], body[i+1:]), &g.known), r})
	}
	key := keyOf(r.Head)
	g.byHead[key] = append(g.byHead[key], entry{r.Head, inLookupOrder(r.Head, body, &g.known), r})
}

// matches visits the matches of whole rules that some triples are part of, as premises or as heads.
func matches(entries map[[2]rdf.Term][]entry, triples []Triple, m *memo, visit func(match *partial, head Triple) error) error {
	complete := func(match *partial) error {
		if head := match.pattern(match.rule.Head); worthKeeping(head) {
			return cmp.Or(m.spend(), visit(match, head))
		}
		return nil
	}
	var partials []partial
	for i := range triples {
		for _, key := range keysOf(&triples[i]) {
			for _, e := range entries[key] {
				match := partial{rest: e.rest, rule: e.rule}
				switch {
				case !match.unify(&e.atom, &triples[i]):
				case len(e.rest) > 0:
					partials = append(partials, match)
				default:
					if err := complete(&match); err != nil {
						return err
					}
				}
			}
		}
		if len(partials) >= maxPartials || i == len(triples)-1 {
			if err := join(partials, m, complete); err != nil {
				return err
			}
			partials = partials[:0]
		}
	}
	return nil
}
