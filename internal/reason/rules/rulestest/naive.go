// Package rulestest holds the slow twin of the rule engine, and graphs to try both on.
package rulestest

import (
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/triplemesh/triplemesh/internal/reason/rules"
	"github.com/triplemesh/triplemesh/rdf"
)

type values map[rdf.Term]rdf.Term

// Naive returns the asserted triples and all that follows from them. It tries
// every rule on every triple until nothing changes. Lists must be well-formed.
func Naive(set rules.Ruleset, asserted []rules.Triple) map[rules.Triple]bool {
	closure, _ := naive(set, asserted)
	return closure
}

// Inferred returns the triples that a swarm with some quads should store as inferred.
func Inferred(set rules.Ruleset, quads []rdf.Quad) map[rules.Triple]bool {
	_, concluded := naive(set, TriplesOf(quads))
	for _, q := range quads {
		if q.G == "" {
			delete(concluded, rules.Triple{q.S, q.P, q.O})
		}
	}
	return concluded
}

func naive(set rules.Ruleset, asserted []rules.Triple) (closure, concluded map[rules.Triple]bool) {
	closure, concluded = map[rules.Triple]bool{}, map[rules.Triple]bool{}
	for _, t := range asserted {
		closure[t] = true
	}
	for size := -1; size != len(closure); {
		size = len(closure)
		all := slices.Collect(maps.Keys(closure))
		for _, rule := range set {
			solve(rule.Schema, all, values{}, func(v values) {
				data, whole := spread(rule.Data, v, asserted)
				heads, _ := spread([]rules.Triple{rule.Head}, v, asserted)
				if !whole {
					return
				}
				solve(data, all, v, func(v values) {
					for _, head := range heads {
						if t := v.fill(head); Kept(t) {
							closure[t], concluded[t] = true, true
						}
					}
				})
			})
		}
	}
	return closure, concluded
}

// Kept reports whether a conclusion is RDF, and is not a trivial one about a term and itself.
func Kept(t rules.Triple) bool {
	return rdf.Quad{S: t[0], P: t[1], O: t[2]}.Validate() == nil && (t[0] != t[2] || !slices.Contains(rules.Reflexive, t[1]))
}

func (v values) fill(atom rules.Triple) rules.Triple {
	for at, term := range atom {
		if value, bound := v[term]; bound {
			atom[at] = value
		}
	}
	return atom
}

var numbered = regexp.MustCompile(`^<http://www\.w3\.org/1999/02/22-rdf-syntax-ns#_[1-9][0-9]*>$`)

// Admits reports whether a term of a rule is a variable that may take the value.
func Admits(term, value rdf.Term) bool {
	return term[0] == '?' && (term[len(term)-1] != '#' || numbered.MatchString(string(value)))
}

func solve(atoms, all []rules.Triple, v values, found func(values)) {
	if len(atoms) == 0 {
		found(v)
		return
	}
	atom := v.fill(atoms[0])
	fits := func(t rules.Triple, at int) bool { return atom[at] == t[at] || Admits(atom[at], t[at]) }
	for _, t := range all {
		if !fits(t, 1) || !fits(t, 0) || !fits(t, 2) {
			continue
		}
		wider := maps.Clone(v)
		for at, term := range atom {
			if term[0] == '?' {
				wider[term] = t[at]
			}
		}
		if wider.fill(atom) == t {
			solve(atoms[1:], all, wider, found)
		}
	}
}

// spread writes out the patterns over lists. whole is false if one of the lists is broken.
func spread(atoms []rules.Triple, v values, asserted []rules.Triple) (out []rules.Triple, whole bool) {
	for _, atom := range atoms {
		list, isList := strings.CutSuffix(string(atom[2]), "*")
		if !isList {
			out = append(out, atom)
			continue
		}
		members := Members(v[rdf.Term(list)], asserted)
		if len(members) == 0 {
			return nil, false
		}
		for _, member := range members {
			out = append(out, rules.Triple{atom[0], atom[1], member})
		}
	}
	return out, true
}

// Members returns those of a list, or none if it is broken.
func Members(cell rdf.Term, triples []rules.Triple) (members []rdf.Term) {
	object := func(predicate rdf.Term) rdf.Term {
		if i := slices.IndexFunc(triples, func(t rules.Triple) bool { return t[0] == cell && t[1] == predicate }); i >= 0 {
			return triples[i][2]
		}
		return ""
	}
	for ; cell != rules.Term("rdf:nil"); cell = object(rules.Term("rdf:rest")) {
		member := object(rules.Term("rdf:first"))
		members = append(members, member)
		if member == "" || len(members) > len(triples) {
			return nil
		}
	}
	return members
}

// Compare returns an error that shows how two sets differ, or nil.
func Compare(got []rules.Triple, want map[rules.Triple]bool) error {
	var faults []string
	seen := map[rules.Triple]bool{}
	for _, t := range got {
		if seen[t] || !want[t] {
			faults = append(faults, fmt.Sprint("extra ", t))
		}
		seen[t] = true
	}
	for t := range want {
		if !seen[t] {
			faults = append(faults, fmt.Sprint("missing ", t))
		}
	}
	if len(faults) == 0 {
		return nil
	}
	slices.Sort(faults)
	return fmt.Errorf("%d differences from %d triples:\n%s", len(faults), len(want), strings.Join(faults[:min(len(faults), 10)], "\n"))
}
