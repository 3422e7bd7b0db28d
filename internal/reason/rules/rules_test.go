package rules_test

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/internal/reason/rules"
	"github.com/triplemesh/triplemesh/internal/reason/rules/rulestest"
	"github.com/triplemesh/triplemesh/rdf"
)

// store is a rules.Store in memory.
type store struct {
	asserted []rdf.Quad
	inferred map[rules.Triple]bool
}

func storeOf(set rules.Ruleset, quads []rdf.Quad) *store {
	return &store{slices.Clone(quads), rulestest.Inferred(set, quads)}
}

func inOrder(triples map[rules.Triple]bool) []rules.Triple {
	return slices.SortedFunc(maps.Keys(triples), func(a, b rules.Triple) int { return slices.Compare(a[:], b[:]) })
}

func (s *store) Find(patterns []rules.Triple, limit int, visit func(rules.Triple, rules.Standing) error) error {
	standings, found := map[rules.Triple][]rules.Standing{}, map[rules.Triple]bool{}
	note := func(t rules.Triple, standing rules.Standing) {
		pattern := t
		for at := range t {
			if patterns[0][at] == "" {
				pattern[at] = ""
			}
		}
		if slices.Contains(patterns, pattern) {
			standings[t], found[t] = append(standings[t], standing), true
		}
	}
	for t := range s.inferred {
		note(t, rules.Inferred)
	}
	for _, q := range s.asserted {
		standing := rules.Asserted
		if q.G == "" {
			standing |= rules.Shown
		}
		note(rules.Triple{q.S, q.P, q.O}, standing)
	}
	for _, t := range inOrder(found) {
		for _, standing := range standings[t] {
			limit--
			if err := visit(t, standing); err != nil || limit == 0 {
				return err
			}
		}
	}
	return nil
}

// toggle deletes the quads that the store has, and puts the others.
func (s *store) toggle(quads []rdf.Quad) (added, deleted []rules.Triple) {
	for _, q := range quads {
		if at := slices.Index(s.asserted, q); at >= 0 {
			s.asserted, deleted = slices.Delete(s.asserted, at, at+1), append(deleted, rules.Triple{q.S, q.P, q.O})
		} else {
			s.asserted, added = append(s.asserted, q), append(added, rules.Triple{q.S, q.P, q.O})
		}
	}
	return added, deleted
}

func (s *store) revise(set rules.Ruleset, added, changed []rules.Triple) (revision rules.Revision, err error) {
	ground, err := rules.ReadGround(set, s)
	if err == nil {
		revision, err = ground.Revise(s, added, changed)
	}
	for _, t := range revision.Put {
		s.inferred[t] = true
	}
	for _, t := range revision.Delete {
		delete(s.inferred, t)
	}
	return revision, err
}

func TestRevisionsKeepTheNaiveClosure(t *testing.T) {
	put, deleted := 0, 0
	for seed := range uint64(70) {
		random, set := rand.New(rand.NewPCG(seed, 2)), rulestest.RandomRules(t, seed)
		quads := rulestest.InRandomGraphs(random, rulestest.Random(random, 3+random.IntN(7), 14))
		s := storeOf(set, quads[:len(quads)*2/3])
		for step := range 6 {
			random.Shuffle(len(quads), func(i, j int) { quads[i], quads[j] = quads[j], quads[i] })
			added, changed := s.toggle(quads[:1+random.IntN(4)])
			if step%3 == 2 {
				// Somebody else has stored what does not follow, and removed what does.
				stray := rulestest.Random(random, 0, 2)
				for _, t := range stray {
					s.inferred[t] = true
				}
				lost := inOrder(s.inferred)[random.IntN(len(s.inferred))]
				delete(s.inferred, lost)
				changed = append(append(changed, stray...), lost)
			}
			revision, err := s.revise(set, added, changed)
			if errors.Is(err, rules.ErrRunAnew) {
				s = storeOf(set, s.asserted)
				continue
			} else if err == nil {
				err = rulestest.Compare(inOrder(s.inferred), rulestest.Inferred(set, s.asserted))
			}
			if err != nil {
				t.Fatalf("seed %d, step %d: %v", seed, step, err)
			}
			put, deleted = put+len(revision.Put), deleted+len(revision.Delete)
		}
	}
	if min(put, deleted) < 300 {
		t.Errorf("the revisions put only %d triples, and deleted %d", put, deleted)
	}
}

func TestADeleteLooksAtFewOfTheOtherDerivations(t *testing.T) {
	text := "member rdfs:range Group, Group rdfs:subClassOf Agent"
	for i := range 400 {
		text += fmt.Sprintf(", person%d member club", i)
	}
	set, quads := rulestest.Named(t, "owl"), rulestest.Quads(rulestest.Triples(text))
	s := storeOf(set, quads)
	_, deleted := s.toggle(quads[5:6])
	if revision, err := s.revise(set, nil, deleted); err != nil || len(revision.Delete) > 0 || revision.Read > 100 {
		t.Errorf("the revision is %+v: %v", revision, err)
	}
}

func TestEveryConclusionIsExplainedByRulesFromAssertedTriples(t *testing.T) {
	explained := 0
	for seed := range uint64(16) {
		random, set := rand.New(rand.NewPCG(seed, 3)), rulestest.RandomRules(t, seed)
		asserted := rulestest.Random(random, 7, 12)
		s := storeOf(set, rulestest.Quads(asserted))
		ground, err := rules.ReadGround(set, s)
		if err != nil {
			t.Fatal(err)
		}
		cells := slices.DeleteFunc(slices.Clone(asserted), func(t rules.Triple) bool { return t[1] != rules.Term("rdf:first") && t[1] != rules.Term("rdf:rest") })
		for _, goal := range inOrder(s.inferred) {
			steps, err := ground.Explain(s, goal)
			if err != nil || len(steps) == 0 || steps[len(steps)-1].Triple != goal {
				t.Fatalf("seed %d: %v is explained by %v: %v", seed, goal, steps, err)
			}
			for i, step := range steps {
				premises := slices.Clone(cells)
				for _, place := range step.Premises {
					premises = append(premises, steps[:i][place].Triple)
				}
				named := slices.DeleteFunc(slices.Clone(set), func(r rules.Rule) bool { return r.Name != step.Rule })
				if step.Rule == "" && !slices.Contains(asserted, step.Triple) || step.Rule != "" && !rulestest.Naive(named, premises)[step.Triple] {
					t.Fatalf("seed %d: step %d of %v is wrong", seed, i, steps)
				}
			}
			explained++
		}
		if steps, err := ground.Explain(s, rulestest.Triples("nobody a class0")[0]); err != nil || steps != nil {
			t.Errorf("seed %d: what does not follow is explained by %v: %v", seed, steps, err)
		}
	}
	if explained < 100 {
		t.Errorf("only %d triples were explained", explained)
	}
}

func TestMistakesInOwnRulesAreNamedWithTheirPlace(t *testing.T) {
	for rule, cause := range map[string]string{
		"INSERT { ?x a ?c } WHERE { ?x ?p ?y }":                                  "column 3: ?c is in a conclusion of the rule, but in none of its premises",
		"INSERT { ?x a nope:C } WHERE { ?x ?p ?y }":                              "column 17: ",
		"INSERT { ?x ?p [] } WHERE { ?x ?p ?y }":                                 "column 3: a conclusion cannot have a blank node",
		"INSERT { ?x ?p ?y } WHERE { ?y ?p ?x FILTER (?x != ?y) }":               "column 3: the premises of a rule must be triple patterns, and this rule has FILTER",
		"INSERT { ?x a ?y } WHERE { ?x rdf:rest* ?y }":                           "column 3: a rule cannot have a property path",
		"INSERT { GRAPH <x:g> { ?x a ?y } } WHERE { ?y a ?x }":                   "column 3: a rule cannot name a graph",
		"DELETE { ?x a ?y } WHERE { ?y a ?x }":                                   "column 3: a rule must have the form INSERT",
		"CONSTRUCT { ?x a ?y } WHERE { ?y a ?x }":                                "column 3: a rule must have the form INSERT",
		"INSERT { ?x a ?y } WHERE { << ?x a ?y >> a <x:c> }":                     "column 3: a rule cannot have variables inside a triple term",
		"INSERT { <x:a> a <x:b> } WHERE {}":                                      "column 3: the rule has no premises",
		"INSERT { ?a ?b ?c } WHERE { ?a ?b ?c, ?d, ?e, ?f, ?g, ?h, ?i, ?j, ?k }": "column 3: the rule has 11 variables, and the limit is 10",
	} {
		_, err := rules.ParseOwn("INSERT { ?x foaf:knows ?y } WHERE { ?y foaf:knows ?x } ;\n  " + rule)
		if err == nil || !strings.HasPrefix(err.Error(), "line 2, "+cause) {
			t.Errorf("%s gives %v", rule, err)
		}
	}
	if _, err := rules.ParseOwn("# INSERT { ?x a ?y } WHERE { ?y a ?x }"); err == nil {
		t.Error("a text without a rule is taken")
	}
}

func TestARevisionGivesUpOnPartialMatchesThatLeadNowhere(t *testing.T) {
	text := "other q o"
	for i := range 200 {
		text += fmt.Sprint(", hub p o", i)
	}
	set := rulestest.Named(t, rules.None, rulestest.Prologue+"INSERT { ?x :r ?z } WHERE { ?x :p ?a, ?b, ?c, ?d . ?x :q ?z }")
	s := &store{asserted: rulestest.Quads(rulestest.Triples(text))}
	if _, err := s.revise(set, rulestest.Triples("hub p o0"), nil); !errors.Is(err, rules.ErrRunAnew) {
		t.Errorf("the revision ends with %v", err)
	}
}

// line is a rules.Store of the closure of one chain. It lists the places along that in the order of their names, as an index does.
type line []int

func link(from, to int) rules.Triple {
	return rules.Triple{rdf.IRI(fmt.Sprint("x:", from)), "<x:next>", rdf.IRI(fmt.Sprint("x:", to))}
}

func (l line) Find(patterns []rules.Triple, limit int, visit func(rules.Triple, rules.Standing) error) error {
	places := func(term rdf.Term) []int {
		if place, err := strconv.Atoi(strings.Trim(string(term), "<x:>")); err == nil {
			return []int{place}
		}
		return l
	}
	for _, p := range patterns {
		for _, from := range places(p[0]) {
			for _, to := range places(p[2]) {
				standing := rules.Inferred
				if to <= from {
					continue
				} else if to == from+1 {
					standing = rules.Asserted
				}
				limit--
				if err := visit(link(from, to), standing); err != nil || limit == 0 {
					return err
				}
			}
		}
	}
	return nil
}

func TestThePathAlongALongChainIsExplained(t *testing.T) {
	const links = 500
	chain := make(line, links+1)
	for i := range chain {
		chain[i] = i
	}
	slices.SortFunc(chain, func(a, b int) int { return strings.Compare(fmt.Sprint(a, ">"), fmt.Sprint(b, ">")) })
	ground, err := rules.ReadGround(rulestest.Named(t, rules.None, "INSERT { ?x <x:next> ?z } WHERE { ?x <x:next> ?y . ?y <x:next> ?z }"), chain)
	if err != nil {
		t.Fatal(err)
	}
	if steps, err := ground.Explain(chain, link(0, links)); err != nil || len(steps) != 2*links-1 {
		t.Errorf("the derivation has %d steps: %v", len(steps), err)
	}
}
