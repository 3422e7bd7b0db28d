package rulestest

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/internal/reason/route"
	"github.com/triplemesh/triplemesh/internal/reason/rules"
	"github.com/triplemesh/triplemesh/rdf"
)

// Triples reads statements of three words, parted by commas. A word is a name that
// rules.Term knows, a literal or blank node without spaces, or a name of the test's own.
func Triples(text string) (triples []rules.Triple) {
	for statement := range strings.SplitSeq(text, ",") {
		var t rules.Triple
		for at, word := range strings.Fields(statement) {
			t[at] = rules.Term(word)
			if t[at].Kind() == rdf.KindNone {
				t[at] = rdf.IRI("http://example.org/" + word)
			}
		}
		triples = append(triples, t)
	}
	return triples
}

// Quads puts triples in the unnamed graph.
func Quads(triples []rules.Triple) (quads []rdf.Quad) {
	for _, t := range triples {
		quads = append(quads, rdf.Quad{S: t[0], P: t[1], O: t[2]})
	}
	return quads
}

// TriplesOf drops the graphs of quads.
func TriplesOf(quads []rdf.Quad) (triples []rules.Triple) {
	for _, q := range quads {
		triples = append(triples, rules.Triple{q.S, q.P, q.O})
	}
	return triples
}

// In these, C and D are classes, P and Q properties, X and Y individuals, and N is a fresh node.
var (
	axioms = []string{
		"C rdfs:subClassOf D", "C rdfs:subClassOf D", "P rdfs:subPropertyOf Q", "P rdfs:domain C", "P rdfs:range C",
		"C owl:equivalentClass D", "P owl:equivalentProperty Q", "P owl:inverseOf Q",
		"P a owl:TransitiveProperty", "P a owl:SymmetricProperty", "P a owl:FunctionalProperty", "P a owl:InverseFunctionalProperty",
		"C owl:onProperty P, C owl:hasValue X", "C owl:onProperty P, C owl:someValuesFrom D",
		"C owl:onProperty P, C owl:someValuesFrom owl:Thing", "C owl:onProperty P, C owl:allValuesFrom D",
		"C owl:intersectionOf N1, N1 rdf:first D, N1 rdf:rest N2, N2 rdf:first E, N2 rdf:rest rdf:nil",
		"X owl:sameAs Y", "C owl:sameAs D, C a owl:Class", "P owl:sameAs Q, P a rdf:Property",
		"P a rdfs:ContainerMembershipProperty", "C a rdfs:Datatype", "X rdf:_2 Y", "P rdfs:subPropertyOf rdf:_1",
		// Data that turns into schema.
		"N1 rdfs:subPropertyOf rdfs:subClassOf, C N1 D", "P a C, C rdfs:subClassOf owl:TransitiveProperty",
	}
	facts = []string{"X P Y", "X P Y", "X P Y", "X P Y", "X a C", "X a C", `X P "text"`, `X P "` + strings.Repeat("long", 80) + `"`, "_:b P X"}
)

// Case returns the rules, the routing and the graph, each triple once, that a swarm is tried on for a seed.
func Case(seed uint64) (ruleset, routing string, quads []rdf.Quad) {
	var distinct rules.Set
	for _, triple := range Random(rand.New(rand.NewPCG(seed, 0)), 9, 24) {
		distinct.Add(triple)
	}
	return rules.Names[min(seed%4, 1)], route.Names[seed%3], Quads(distinct.Triples())
}

// Random returns a graph of so many axioms and facts, about few enough terms that they interact.
func Random(random *rand.Rand, axiomCount, factCount int) (triples []rules.Triple) {
	pick := func(kind string, among int) string { return fmt.Sprint(kind, random.IntN(among)) }
	for i := range axiomCount + factCount {
		forms := axioms
		if i >= axiomCount {
			forms = facts
		}
		words := map[string]string{
			"C": pick("class", 7), "D": pick("class", 7), "E": pick("class", 7), "P": pick("property", 5), "Q": pick("property", 5),
			"X": pick("thing", 2+factCount/2), "Y": pick("thing", 2+factCount/2), "N1": pick("node", 1<<30), "N2": pick("node", 1<<30),
		}
		statement := strings.Fields(strings.ReplaceAll(forms[random.IntN(len(forms))], ",", " ,"))
		for at, word := range statement {
			if words[word] != "" {
				statement[at] = words[word]
			}
		}
		triples = append(triples, Triples(strings.Join(statement, " "))...)
	}
	random.Shuffle(len(triples), func(i, j int) { triples[i], triples[j] = triples[j], triples[i] })
	return triples
}

// InRandomGraphs puts each of some triples in the unnamed graph, in a named one, or in both.
func InRandomGraphs(random *rand.Rand, triples []rules.Triple) (quads []rdf.Quad) {
	for _, q := range Quads(triples) {
		for _, q.G = range [][]rdf.Term{{""}, {""}, {"<urn:g>"}, {"", "<urn:g>"}}[random.IntN(4)] {
			if !slices.Contains(quads, q) {
				quads = append(quads, q)
			}
		}
	}
	return quads
}

// OwnRules are a user's, about the terms of Random. The premises of the last share no variable.
var OwnRules = []string{
	"INSERT { ?x :property0 ?z } WHERE { ?x :property1 ?y . ?y :property2 ?z }",
	"INSERT { ?x :property3 ?z } WHERE { ?y :property3 ?z . ?x :property3 ?y }",
	"INSERT { ?x a :class1 . ?y ?p :thing0 } WHERE { ?x ?p ?y . ?y a :class0 }",
	"INSERT { ?x :property4 ?w } WHERE { ?x :property0 [ :property1 ?z ] . ?z :property2 ?w }",
}

// Prologue declares the prefix of the tests' own names.
const Prologue = "PREFIX : <http://example.org/>\n"

// OwnText returns the first of OwnRules as one text.
func OwnText(count int) string {
	if count == 0 {
		return ""
	}
	return Prologue + strings.Join(OwnRules[:count], " ;\n")
}

// RandomOwnText returns some rules of any shape, about the terms of Random and the vocabularies.
func RandomOwnText(random *rand.Rand) string {
	pick := func(words ...string) string { return words[random.IntN(len(words))] }
	var texts []string
	for range 1 + random.IntN(3) {
		var bound []string
		pattern := func(variable func() string) string {
			terms := []string{
				pick("", "", "", "", "", ":thing0", ":class1"),
				pick("", ":property0", ":property0", ":property1", ":property1", ":property2", "a", "rdfs:subClassOf", "owl:sameAs"),
				pick("", "", "", "", "", "", ":thing1", ":class0", `"text"`),
			}
			for at := range terms {
				if terms[at] == "" {
					terms[at] = variable()
				}
			}
			return strings.Join(terms, " ") + " . "
		}
		premises := ""
		for count := 1 + random.IntN(3); count > 0 || len(bound) == 0; count-- {
			premises += pattern(func() string {
				bound = append(bound, pick("?x", "?x", "?y", "?y", "?z", "?w"))
				return bound[len(bound)-1]
			})
		}
		texts = append(texts, fmt.Sprintf("INSERT { %s} WHERE { %s}", pattern(func() string { return pick(bound...) }), premises))
	}
	return Prologue + strings.Join(texts, " ;\n")
}

// Named is rules.Named, with any rules of a user's added.
func Named(t testing.TB, name string, own ...string) rules.Ruleset {
	t.Helper()
	set, errNamed := rules.Named(name)
	more, errOwn := rules.ParseOwn(strings.Join(own, ""))
	if err := cmp.Or(errNamed, errOwn); err != nil {
		t.Fatal(err)
	}
	return append(set, more...)
}

// RandomRules returns those to try for a seed: mostly OWL, and now and then with some of OwnRules, or with made-up ones.
func RandomRules(t testing.TB, seed uint64) rules.Ruleset {
	t.Helper()
	if seed%5 == 4 {
		return Named(t, []string{rules.None, "rdfs"}[seed/5%2], RandomOwnText(rand.New(rand.NewPCG(seed, 4))))
	}
	return Named(t, rules.Names[min(seed%4, 1)], OwnText(max(0, int(seed%9)-4)))
}
