package rules_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/triplemesh/triplemesh/internal/reason/rules"
	"github.com/triplemesh/triplemesh/internal/reason/rules/rulestest"
)

func named(t *testing.T, name string) rules.Ruleset {
	t.Helper()
	set, err := rules.Named(name)
	if err != nil {
		t.Fatal(err)
	}
	return set
}

// closeInSteps feeds a Closure so many triples at a time.
func closeInSteps(set rules.Ruleset, triples []rules.Triple, step, limit int) (*rules.Closure, error) {
	var asserted rules.Set
	for _, triple := range triples {
		asserted.Add(triple)
	}
	schema, err := rules.ReadSchema(set, &rules.Set{}, &asserted)
	if err != nil {
		return nil, err
	}
	closure := rules.NewClosure(schema, limit)
	for part := range slices.Chunk(triples, step) {
		if _, err := closure.Extend(part); err != nil {
			return nil, err
		}
	}
	return closure, nil
}

func closed(t *testing.T, set rules.Ruleset, triples []rules.Triple) *rules.Closure {
	t.Helper()
	closure, err := closeInSteps(set, triples, len(triples)+1, 1<<22)
	if err != nil {
		t.Fatal(err)
	}
	return closure
}

func TestClosureEqualsTheNaiveOne(t *testing.T) {
	for _, name := range rules.Names {
		set, concluded := named(t, name), 0
		for seed := range uint64(100) {
			random := rand.New(rand.NewPCG(seed, 1))
			triples := rulestest.Random(random, 2+random.IntN(9), 16)
			closure, err := closeInSteps(set, triples, 1+random.IntN(len(triples)), 1<<20)
			if err == nil {
				err = rulestest.Compare(closure.Triples(), rulestest.Naive(set, triples))
			}
			if err != nil {
				t.Fatalf("%s, seed %d: %v", name, seed, err)
			}
			concluded += len(closure.Triples()) - len(triples)
		}
		if concluded < 200 {
			t.Errorf("%s: the graphs led to only %d conclusions", name, concluded)
		}
	}
}

// The naive reasoner reads the same rules, so these say what the rules should be.
func TestEachRuleConcludesExactlyThis(t *testing.T) {
	const both = "c owl:intersectionOf l, l rdf:first d, l rdf:rest m, m rdf:first e, m rdf:rest rdf:nil"
	for given, follows := range map[string]string{
		`p rdfs:domain c, p rdfs:range d, x p y, x p "text"`:      "x a c, y a d",
		"p rdfs:subPropertyOf q, q rdfs:subPropertyOf r, x p y":   "p rdfs:subPropertyOf r, x q y, x r y",
		"c rdfs:subClassOf d, d rdfs:subClassOf e, x a c":         "c rdfs:subClassOf e, x a d, x a e",
		"p a rdfs:ContainerMembershipProperty, d a rdfs:Datatype": "p rdfs:subPropertyOf rdfs:member, d rdfs:subClassOf rdfs:Literal",
		"p a owl:FunctionalProperty, x p y, x p z, v p w":         "y owl:sameAs z, z owl:sameAs y",
		"p a owl:InverseFunctionalProperty, y p x, z p x, v p w":  "y owl:sameAs z, z owl:sameAs y",
		`p a owl:SymmetricProperty, x p y, x p "text"`:            "y p x",
		"p a owl:TransitiveProperty, x p y, y p z":                "x p z",
		"p owl:inverseOf q, x p y, v q w":                         "y q x, w p v",
		"x owl:sameAs y, y owl:sameAs z":                          "y owl:sameAs x, z owl:sameAs y, x owl:sameAs z, z owl:sameAs x",
		"x owl:sameAs y, x p o, s p x, s x o":                     "y owl:sameAs x, y p o, s p y, s y o",
		"c owl:equivalentClass d":                                 "c rdfs:subClassOf d, d rdfs:subClassOf c, d owl:equivalentClass c, c rdfs:subClassOf c, d rdfs:subClassOf d",
		"p owl:equivalentProperty q":                              "p rdfs:subPropertyOf q, q rdfs:subPropertyOf p, q owl:equivalentProperty p, p rdfs:subPropertyOf p, q rdfs:subPropertyOf q",
		"r owl:onProperty p, r owl:hasValue v, x p v, y a r":      "x a r, y p v",

		"x rdf:_10 y, x rdf:_0 z, x rdf:_01 z, x rdf:_1a z, x rdf:_ z": "rdf:_10 a rdfs:ContainerMembershipProperty, rdf:_10 rdfs:subPropertyOf rdfs:member, x rdfs:member y",

		"r owl:onProperty p, r owl:someValuesFrom c, x p y, y a c, v p w": "x a r",
		"r owl:onProperty p, r owl:someValuesFrom owl:Thing, x p y":       "x a r",
		"r owl:onProperty p, r owl:allValuesFrom c, x p y, x a r, v p w":  "y a c",
		both + ", x a d, x a e, y a d":                                    "x a c, c rdfs:subClassOf d, c rdfs:subClassOf e",

		"c owl:intersectionOf l, l rdf:first d, l rdf:rest l, c owl:intersectionOf rdf:nil, x a d": "x a d",
	} {
		want := map[rules.Triple]bool{}
		for _, triple := range rulestest.Triples(given + "," + follows) {
			want[triple] = true
		}
		if err := rulestest.Compare(closed(t, named(t, "owl"), rulestest.Triples(given)).Triples(), want); err != nil {
			t.Errorf("%s: %v", given, err)
		}
	}
}

func TestLimits(t *testing.T) {
	chain, list := "p a owl:TransitiveProperty", "c owl:intersectionOf n0, n300 rdf:first d, n300 rdf:rest rdf:nil"
	for i := range 300 {
		chain += fmt.Sprintf(", n%d p n%d", i, i+1)
		list += fmt.Sprintf(", n%d rdf:first d, n%[1]d rdf:rest n%d", i, i+1)
	}
	closure, err := closeInSteps(named(t, "owl"), rulestest.Triples(chain), 100, 1000)
	if err != nil || len(closure.Triples()) != 1000 {
		t.Errorf("a closure with room for 1000 holds %d triples: %v", len(closure.Triples()), err)
	}
	if _, err := closeInSteps(named(t, "owl"), rulestest.Triples(list), 1000, 1000); !errors.Is(err, rules.ErrLimit) {
		t.Errorf("a list of 301 gives %v", err)
	}
}
