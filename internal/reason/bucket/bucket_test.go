package bucket_test

import (
	"cmp"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/internal/index/quadkey"
	"github.com/triplemesh/triplemesh/internal/index/writing"
	"github.com/triplemesh/triplemesh/internal/reason/bucket"
	"github.com/triplemesh/triplemesh/internal/reason/rules"
	"github.com/triplemesh/triplemesh/internal/reason/rules/rulestest"
	"github.com/triplemesh/triplemesh/rdf"
)

// outcome is what some workers have concluded, and their effort together.
type outcome struct {
	bucket.Effort
	inferred []rules.Triple
}

// conquer runs workers in turn, with buckets of so many triples. Every parcel is received twice.
func conquer(set rules.Ruleset, quads []rdf.Quad, config bucket.Config) (o outcome, err error) {
	var asserted rules.Set
	for _, t := range rulestest.TriplesOf(quads) {
		asserted.Add(t)
	}
	shares := make([]*bucket.Share, config.Workers)
	config.Send = func(to int, parcel []byte) error {
		return cmp.Or(shares[to].Receive(parcel), shares[to].Receive(parcel))
	}
	for config.Self = range shares {
		config.Schema, err = rules.ReadSchema(set.WithHierarchyAsData(), &asserted, &asserted)
		if err != nil {
			return o, err
		}
		shares[config.Self] = bucket.NewShare(config)
		defer shares[config.Self].Close()
	}
	quads = slices.Clone(quads)
	slices.SortFunc(quads, func(a, b rdf.Quad) int { return cmp.Compare(quadkey.SubjectHash(a.S), quadkey.SubjectHash(b.S)) })
	for i, s := range shares {
		own := slices.DeleteFunc(slices.Clone(quads), func(q rdf.Quad) bool { return bucket.WorkerOf(quadkey.SubjectHash(q.S), len(shares)) != i })
		for batch := range slices.Chunk(own, 30) {
			err = cmp.Or(err, s.Fill(batch))
		}
	}
	for before := uint64(1); o.Sent != before && err == nil; {
		before, o = o.Sent, outcome{}
		for _, s := range shares {
			err = cmp.Or(err, s.Conquer(nil, func() error { return nil }))
			o.Sent, o.Read, o.Derived = o.Sent+s.Effort.Sent, o.Read+s.Effort.Read, o.Derived+s.Effort.Derived
			o.Peak, o.Incomplete = max(o.Peak, s.Effort.Peak), o.Incomplete || s.Effort.Incomplete
		}
	}
	// Each parcel comes twice, as after a lost reply.
	for from, s := range shares[1:] {
		err = cmp.Or(err, s.HandOver(func(number int, parcel []byte) error {
			return cmp.Or(shares[0].TakeOver(from+1, number, parcel), shares[0].TakeOver(from+1, number, parcel))
		}))
	}
	err = cmp.Or(err, shares[0].Conclusions(func(quads []rdf.Quad) error {
		o.inferred = append(o.inferred, rulestest.TriplesOf(quads)...)
		return nil
	}))
	return o, err
}

// closed returns some triples and all that follows under OWL.
func closed(t *testing.T, triples []rules.Triple) []rules.Triple {
	t.Helper()
	o, err := conquer(rulestest.Named(t, "owl"), rulestest.Quads(triples), bucket.Config{Workers: 2})
	if err != nil {
		t.Fatal(err)
	}
	return slices.Concat(triples, o.inferred)
}

func TestWorkersInferWhatTheNaiveReasonerDoes(t *testing.T) {
	concluded, whole, split := 0, 0, 0
	const seeds = 200
	for seed := range uint64(seeds) {
		random := rand.New(rand.NewPCG(seed, 1))
		set := rulestest.RandomRules(t, seed)
		quads := rulestest.InRandomGraphs(random, rulestest.Random(random, 2+random.IntN(9), 16))
		config := bucket.Config{Workers: 1 + random.IntN(4), Triples: 20 << random.IntN(3)}
		o, err := conquer(set, quads, config)
		want := rulestest.Inferred(set, quads)
		if o.Incomplete {
			// What it has found must still be right.
			o.inferred = slices.DeleteFunc(o.inferred, func(t rules.Triple) bool { return want[t] })
			want = nil
		} else {
			whole, concluded, split = whole+1, concluded+len(want), split+min(int(o.Peak)/(config.Triples+1), 1)
		}
		if err := cmp.Or(err, rulestest.Compare(o.inferred, want)); err != nil {
			t.Fatalf("seed %d: %v", seed, err)
		}
	}
	if whole < seeds/2 || split < 10 || concluded < 2000 {
		t.Errorf("%d closures were complete, %d of them after a split, with %d conclusions", whole, split, concluded)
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
		if err := rulestest.Compare(closed(t, rulestest.Triples(given)), want); err != nil {
			t.Errorf("%s: %v", given, err)
		}
	}
}

func TestWorkIsInProportionToTheOutput(t *testing.T) {
	const n = 150
	for name, c := range map[string]struct {
		schema, link string
		inferred     int
	}{
		"chain":           {"p a owl:TransitiveProperty", "n%d p n%d", n * (n - 1) / 2},
		"symmetric chain": {"p a owl:TransitiveProperty, p a owl:SymmetricProperty", "n%d p n%d", (n+1)*(n+1) - n},
		"inverse chain":   {"p a owl:TransitiveProperty, q a owl:TransitiveProperty, p owl:inverseOf q", "n%d p n%d", n * n},
		"hierarchy":       {"x a n0", "n%d rdfs:subClassOf n%d", n*(n-1)/2 + n},
		"clique":          {"n0 p o", "n%d owl:sameAs n%d", n*(n+1) - n + n},
		"linked clique":   {"x p o", "n%[1]d owl:sameAs n%[2]d, n%[1]d p n%[2]d", n*n + (n+1)*(n+1) - n},
		"shared key":      {"p a owl:InverseFunctionalProperty, n0 p key", "n%[2]d p key", n * (n + 1)},
	} {
		text := []string{c.schema}
		for i := range n {
			text = append(text, fmt.Sprintf(c.link, i, i+1))
		}
		o, err := conquer(rulestest.Named(t, "owl"), rulestest.Quads(rulestest.Triples(strings.Join(text, ", "))), bucket.Config{Workers: 3, Triples: 4096})
		// Joining each conclusion with every other would take n/3 times the output.
		if err != nil || o.Incomplete || len(o.inferred) != c.inferred || int(o.Derived) > 12*c.inferred || o.Peak > 4097 {
			t.Errorf("%s: %d triples are inferred, want %d; the effort is %+v: %v", name, len(o.inferred), c.inferred, o.Effort, err)
		}
	}
}

func TestBucketsThatDoNotFitInMemoryGoToAFile(t *testing.T) {
	quads, random := rulestest.Quads(rulestest.Triples("p rdfs:domain c")), rand.NewChaCha8([32]byte{})
	noise := make([]byte, 1<<19)
	for i := range 40 {
		_, _ = random.Read(noise) // it cannot fail
		quads = append(quads, rdf.Quad{S: rdf.IRI(fmt.Sprint("x:", i)), P: quads[0].S, O: rdf.Literal(fmt.Sprintf("%x", noise))})
	}
	files := 0
	o, err := conquer(rulestest.Named(t, "rdfs"), quads, bucket.Config{Workers: 1, NewScratch: func() (writing.Scratch, error) {
		files++
		return os.CreateTemp(t.TempDir(), "")
	}})
	if err != nil || files != 1 || len(o.inferred) != 40 {
		t.Errorf("%d triples are inferred with %d files: %v", len(o.inferred), files, err)
	}
}

func TestLimits(t *testing.T) {
	list := "c owl:intersectionOf n0, n300 rdf:first d, n300 rdf:rest rdf:nil"
	for i := range 300 {
		list += fmt.Sprintf(", n%d rdf:first d, n%[1]d rdf:rest n%d", i, i+1)
	}
	if _, err := conquer(rulestest.Named(t, "owl"), rulestest.Quads(rulestest.Triples(list)), bucket.Config{Workers: 1}); !errors.Is(err, rules.ErrLimit) {
		t.Errorf("a list of 301 gives %v", err)
	}
	for _, parcel := range []string{"", "\x01\x03\x01\x01\x00\x00\x00", "\x01\x01\x01\x01\x01\x03<a>\x01"} {
		if err := bucket.NewShare(bucket.Config{Workers: 1}).Receive([]byte(parcel)); !errors.Is(err, bucket.ErrMalformed) {
			t.Errorf("the parcel %q gives %v", parcel, err)
		}
	}
}

// hub returns triples that link one subject to so many objects.
func hub(objects int) []rdf.Quad {
	text := "hub q o"
	for i := range objects {
		text += fmt.Sprint(", hub p o", i)
	}
	return rulestest.Quads(rulestest.Triples(text))
}

func TestPremisesThatAddNothingToAConclusionAreMatchedOnce(t *testing.T) {
	set := rulestest.Named(t, rules.None, rulestest.Prologue+"INSERT { ?x a :Hub } WHERE { ?x :p ?a, ?b, ?c }")
	if o, err := conquer(set, hub(100), bucket.Config{Workers: 1}); err != nil || len(o.inferred) != 1 || o.Derived > 3*100 {
		t.Errorf("%v is inferred, in %d conclusions: %v", o.inferred, o.Derived, err)
	}
}

func TestAPassCanBeEndedInTheMiddleOfAJoin(t *testing.T) {
	set := rulestest.Named(t, rules.None, rulestest.Prologue+"INSERT { ?x :r ?z } WHERE { ?x :p ?a, ?b, ?c . ?x :unused ?z }")
	schema, err := rules.ReadSchema(set, &rules.Set{}, &rules.Set{})
	if err != nil {
		t.Fatal(err)
	}
	share, stop := bucket.NewShare(bucket.Config{Workers: 1, Schema: schema}), errors.New("stop")
	defer share.Close()
	err = cmp.Or(share.Fill(hub(300)), share.Conquer(nil, func() error { return stop }))
	if !errors.Is(err, stop) || share.Effort.Read > 2 {
		t.Errorf("the pass ends with %v, after %d triples", err, share.Effort.Read)
	}
}
