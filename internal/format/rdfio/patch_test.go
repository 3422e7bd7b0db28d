package rdfio

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/rdf"
)

func gatherPatch(t *testing.T, opts Options, documents ...string) (*Patch, error) {
	opts.Patch = &Patch{}
	t.Cleanup(opts.Patch.Close)
	for _, text := range documents {
		if err := Load(t.Context(), strings.NewReader(text), opts, func([]rdf.Quad) error { return nil }); err != nil {
			return nil, err
		}
	}
	return opts.Patch, nil
}

// effectOf says for each quad whether it is there after a write of a patch's rows.
func effectOf(t *testing.T, patch *Patch) map[string]bool {
	effect := map[string]bool{}
	err := patch.Apply(t.Context(), func(deletes bool, quads []rdf.Quad) error {
		for _, q := range quads {
			effect[q.String()] = effect[q.String()] || !deletes
		}
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	return effect
}

func TestEveryKindOfPatchRow(t *testing.T) {
	patch, err := gatherPatch(t, Options{Graph: "<x:default>", Base: "x:base/"}, `# a comment
H id <uuid:1> . H to "01" .
TX .
PA "e" "http://e/" . PA f: <http://f/> <x:g> . PD "g" .
A _:anon-1 e:p 1 <x:g> .
A <_:b> f:p <<( <_:a b> <x:p> "é"@en--ltr )>> _:g .
D <http://é/a/../b> <x:p> "a\nb" .
TC
TX . D _:anon-1 e:p 1 <x:g> . A <x:aborted> <x:p> 1 . TA .`, "A <x:s> <x:p> true .")
	if err != nil {
		t.Fatal(err)
	}
	want := map[string]bool{
		`_:anon-1 <http://e/p> "1"^^<http://www.w3.org/2001/XMLSchema#integer> <x:g> .`: true,
		`_:b <http://f/p> <<( _:x612062 <x:p> "é"@en--ltr )>> _:g .`:                    true,
		`<http://é/a/../b> <x:p> "a\nb" <x:default> .`:                                  false,
		`<x:s> <x:p> "true"^^<http://www.w3.org/2001/XMLSchema#boolean> <x:default> .`:  true,
	}
	if got := effectOf(t, patch); !maps.Equal(got, want) {
		t.Errorf("got %v", got)
	}
}

func TestMalformedPatches(t *testing.T) {
	for text, want := range map[string]string{
		"H a 1 .\nTX .\nA <x:s> <x:p> 1 .\n": "2:1: this transaction does not end",
		"TX .\nTX .":                         "2:1: the transaction that began on line 1",
		"A <x:s> <x:p> 1 .\nTC .":            "2:1: TC has no TX",
		"A <x:s> <x:p> 1":                    `expected "."`,
		"D <x:s> <x:p> .":                    "1:15: expected an object",
		"A <s> <x:p> 1 .":                    "relative IRI",
		"A \"s\" <x:p> 1 .":                  "expected a subject",
		"A <x:s> e:p 1 .":                    "not declared",
		"TX .\n<x:s> <x:p> 1 .":              "2:1: expected a row of RDF Patch",
		"A <x:s> <x:p> " + strings.Repeat("<<( <x:s> <x:p> ", 100_000): "nested",
	} {
		if _, err := gatherPatch(t, Options{Lenient: true, Base: "x:base/"}, text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.40q gives %v, and not %s", text, err, want)
		}
	}
	if _, err := gatherPatch(t, Options{}, "<x:s> <x:p> 1 .", "D <x:s> <x:p> 1 ."); err == nil || !strings.Contains(err.Error(), "cannot follow") {
		t.Errorf("a patch after a document gives %v", err)
	}
	if _, err := gatherPatch(t, Options{Name: "monday.rdfp.zst"}, ""); err == nil || !strings.Contains(err.Error(), "is empty") {
		t.Errorf("an empty patch gives %v", err)
	}
	if err := Parse(t.Context(), strings.NewReader("TX . TC ."), Options{}, nil); err == nil || !strings.Contains(err.Error(), "only a plain put") {
		t.Errorf("a patch where none is taken gives %v", err)
	}
}

func TestAPatchEndsAsIfItsRowsWereAppliedInOrder(t *testing.T) {
	for seed := range uint64(30) {
		random, want := rand.New(rand.NewPCG(seed, 0)), map[string]bool{}
		documents := make([]string, 1+random.IntN(40))
		for i := range documents {
			var text strings.Builder
			w, _ := NewPatchWriter(&text, [2]string{"n", `"`})
			after := maps.Clone(want)
			for range random.IntN(100) {
				// The long objects send the rows to a file.
				q, deletes := rdf.Quad{S: "_:s", P: "<x:p>", O: rdf.Literal(fmt.Sprintf("%0*d", 1+4000*int(seed/28), random.IntN(200)))}, random.IntN(2) == 0
				after[q.String()] = !deletes
				_ = w.Write(deletes, q)
			}
			if random.IntN(4) == 0 {
				text.WriteString("TA .")
			} else if w.Commit() == nil {
				want = after
			}
			documents[i] = text.String()
		}
		patch, err := gatherPatch(t, Options{TempDir: t.TempDir()}, documents...)
		if err != nil {
			t.Fatal(err)
		}
		// Some seeds take as many passes as a very large patch does.
		if patch.lateDeletes > 0 {
			patch.lateDeletes += seed % 3 * passDeletes
		}
		if got := effectOf(t, patch); !maps.Equal(got, want) {
			t.Errorf("seed %d: %d quads are changed, and not as the %d should be", seed, len(got), len(want))
		}
	}
}
