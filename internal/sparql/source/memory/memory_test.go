package memory_test

import (
	"context"
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/internal/base/readstats"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/sparql/source/memory"
	"github.com/triplemesh/triplemesh/rdf"
)

// quads reads "bpx aqyg" as two quads, with a letter for each term.
func quads(text string) []rdf.Quad {
	var out []rdf.Quad
	for word := range strings.FieldsSeq(text) {
		out = append(out, rdf.Quad{S: term(word[:1]), P: term(word[1:2]), O: term(word[2:3]), G: term(word[3:])})
	}
	return out
}

func term(letter string) rdf.Term {
	if letter == "" {
		return ""
	}
	return rdf.IRI("x:" + letter)
}

func change(t *testing.T, s source.Store, puts, deletes string) {
	t.Helper()
	w := s.Write()
	if err := errors.Join(w.Put(t.Context(), quads(puts)), w.Delete(t.Context(), quads(deletes)), w.Commit(t.Context(), nil)); err != nil {
		t.Fatal(err)
	}
}

func expect(t *testing.T, c source.Cursor, want string) {
	t.Helper()
	var got []rdf.Quad
	for {
		batch, err := c.Next(t.Context())
		if err != nil || len(batch) > 2 {
			t.Fatalf("got a batch of %d and error %v", len(batch), err)
		}
		if len(batch) == 0 {
			break
		}
		got = append(got, batch...)
	}
	if !slices.Equal(got, quads(want)) {
		t.Errorf("got %v, want %s", got, want)
	}
}

func filled(t *testing.T) source.Store {
	s := memory.New(memory.Options{BatchSize: 2})
	change(t, s, "cpx bpx aqy apxg apy", "")
	return s
}

var everything = []source.Triple{{}}

func TestScanAndCount(t *testing.T) {
	src := filled(t).Read()
	for want, req := range map[string]source.Request{
		"":                     {},
		"cpx bpx aqy apxg apy": {Triples: everything},
		"apxg bpx cpx":         {Triples: []source.Triple{{P: term("p"), O: term("x")}}},
		"bpx cpx":              {Triples: []source.Triple{{S: term("b")}, {S: term("c")}, {S: term("b")}}},
		"apxg":                 {Triples: everything, Graphs: source.Graphs{Named: true}},
		"aqy apy":              {Triples: everything, Objects: []source.Range{{Suffix: "y"}}},
		"bpx":                  {Triples: everything, SubjectPrefix: "x:b"},
		"aqy":                  {Triples: everything, Objects: []source.Range{{Suffix: "y"}}, Limit: 1},
	} {
		req.Stats = new(readstats.Cost)
		expect(t, src.Scan(req), want)
		if n, err := src.Count(t.Context(), req); err != nil || int(n) != len(quads(want)) {
			t.Errorf("Count for %q = %d, %v", want, n, err)
		}
		if trips := req.Stats.RoundTrips.Load(); trips != 2 {
			t.Errorf("two calls counted %d round trips", trips)
		}
	}
}

func TestListGraphsAndEstimate(t *testing.T) {
	src := filled(t).Read()
	listed := map[rdf.Term]bool{}
	err := src.ListGraphs(t.Context(), source.Request{Triples: everything, Limit: 1}, func(graphs []rdf.Term) error {
		for _, g := range graphs {
			listed[g] = true
		}
		return nil
	})
	if err != nil || len(listed) != 2 || !listed[term("g")] {
		t.Errorf("ListGraphs = %v, %v", listed, err)
	}
	if got, err := src.Estimate(t.Context(), []source.Request{{Triples: everything}, {}}); got[0].Quads != 5 || got[1] != (source.Size{}) {
		t.Errorf("Estimate = %v, %v", got, err)
	}
}

func TestStarOmitsSubjectsThatLackAnArm(t *testing.T) {
	expect(t, filled(t).Read().Star(source.StarRequest{
		Subjects: []rdf.Term{term("b"), term("a"), term("a")},
		Arms:     []source.Arm{{P: term("p")}, {P: term("q"), O: term("y")}},
		Graphs:   source.Graphs{Only: []rdf.Term{""}},
	}), "apy aqy")
}

func TestWrites(t *testing.T) {
	s := filled(t)
	change(t, s, "dpx", "dpx cpx bpx aqy")
	aborted := s.Write()
	if err := aborted.Put(t.Context(), quads("zzz")); err != nil {
		t.Fatal(err)
	}
	if err := aborted.Put(t.Context(), []rdf.Quad{{}}); !errors.Is(err, source.ErrInvalid) {
		t.Errorf("putting an empty quad: %v", err)
	}
	aborted.Abort()
	if aborted.Commit(t.Context(), nil) == nil {
		t.Error("an aborted write committed")
	}
	expect(t, s.Read().Scan(source.Request{Triples: []source.Triple{{P: term("p")}}}), "apxg apy dpx")
}

func TestRefusals(t *testing.T) {
	src := memory.New(memory.Options{}).Read()
	for name, c := range map[string]source.Cursor{
		"mixed shapes": src.Scan(source.Request{Triples: []source.Triple{{}, {S: term("a")}}}),
		"shared arm":   src.Star(source.StarRequest{Arms: []source.Arm{{P: term("p")}, {P: term("p")}}}),
	} {
		if _, err := c.Next(t.Context()); err == nil {
			t.Errorf("%s: no error", name)
		}
	}
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := src.Scan(source.Request{}).Next(ctx); !errors.Is(err, context.Canceled) {
		t.Errorf("after cancelling: %v", err)
	}
}
