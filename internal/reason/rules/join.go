package rules

import (
	"cmp"
	"slices"
	"strings"

	"github.com/triplemesh/triplemesh/rdf"
)

// MaxVariables bounds the variables of one rule.
const MaxVariables = 10

// binding holds the values of a rule's variables, which are spelled ?0, ?1 and so on.
type binding [MaxVariables]rdf.Term

func isVariable(t rdf.Term) bool { return t[0] == '?' }
func slot(variable rdf.Term) int { return int(variable[1] - '0') }

// isNumbered reports whether the term is one of rdf:_1, rdf:_2 and so on.
func isNumbered(t rdf.Term) bool {
	number, found := strings.CutPrefix(string(t), "<"+rdfNamespace+"_")
	return found && number[0] >= '1' && number[0] <= '9' && strings.TrimLeft(number, "0123456789") == ">"
}

// unify extends the binding so that the atom is the triple, if it can.
func (b *binding) unify(atom, t *Triple) bool {
	for at, term := range atom {
		if isVariable(term) {
			if term[len(term)-1] == '#' && !isNumbered(t[at]) {
				return false
			}
			if b[slot(term)] == "" {
				b[slot(term)] = t[at]
			}
			term = b[slot(term)]
		}
		if term != t[at] {
			return false
		}
	}
	return true
}

// pattern returns the atom with each variable's value, which is empty if it has none.
func (b *binding) pattern(atom Triple) Triple {
	for at, term := range atom {
		if isVariable(term) {
			atom[at] = b[slot(term)]
		}
	}
	return atom
}

// partial is a match that lacks the rest of its atoms.
type partial struct {
	binding
	rest []Triple
	head *Triple
	// rule is set only where the whole match is wanted.
	rule *Rule
}

// inLookupOrder sorts the atoms that are left once one has been matched. Each is the one that is likely to have the fewest matches by then.
// Those whose matches are at hand go first, since they take no call.
func inLookupOrder(matched Triple, atoms []Triple, atHand *known) []Triple {
	bound := slices.Clone(matched[:])
	// A subject narrows more than an object, and a term from a match more than one that all matches share.
	promise := func(atom Triple) (score int) {
		for at, term := range atom {
			if isVariable(term) && slices.Contains(bound, term) {
				score += [...]int{6, 2, 4}[at]
			} else if !isVariable(term) {
				score += [...]int{6, 1, 2}[at]
			}
		}
		if atHand.covers(new(binding).pattern(atom)) {
			score += 16
		}
		return score
	}
	for i := range atoms {
		slices.SortStableFunc(atoms[i:], func(a, b Triple) int { return cmp.Compare(promise(b), promise(a)) })
		bound = append(bound, atoms[i][:]...)
	}
	return atoms
}

// join completes partial matches, each of which lacks at least one atom. It asks
// about all their next atoms together, never holds a last atom's matches, and holds at most maxPartials of another's.
func join(partials []partial, facts Facts, complete func(*partial) error) error {
	limited, _ := facts.(*memo)
	for len(partials) > 0 {
		var patterns [shapes][]Triple
		waiting := map[Triple][]int32{}
		for i := range partials {
			pattern := partials[i].pattern(partials[i].rest[0])
			others := waiting[pattern]
			waiting[pattern] = append(others, int32(i))
			if others == nil {
				patterns[shapeOf(pattern)] = append(patterns[shapeOf(pattern)], pattern)
			}
		}
		var longer []partial
		var p partial
		for s, alike := range patterns {
			if len(alike) == 0 {
				continue
			}
			err := facts.Match(alike, func(t Triple) error {
				for _, i := range waiting[shape(s).of(t)] {
					p = partials[i]
					if !p.unify(&p.rest[0], &t) {
						continue
					}
					p.rest = p.rest[1:]
					var err error
					switch {
					case len(p.rest) > 0 && limited != nil && !limited.mayExtend():
						err = limited.tooMuch
					case len(p.rest) == 0:
						err = complete(&p)
					case len(longer) < maxPartials:
						longer = append(longer, p)
					default:
						err = join(append(longer, p), facts, complete)
						longer = nil
					}
					if err != nil {
						return err
					}
				}
				return nil
			})
			if err != nil {
				return err
			}
		}
		partials = longer
	}
	return nil
}
