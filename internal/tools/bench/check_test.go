package main

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/triplemesh/triplemesh/internal/sparql/results"
	"github.com/triplemesh/triplemesh/rdf"
)

// table makes an answer of a text such as "k n; a 1; b 2", whose first row names the columns.
func table(text string) answer {
	lines := strings.Split(text, ";")
	a := answer{vars: strings.Fields(lines[0])}
	for _, line := range lines[1:] {
		var row []rdf.Term
		for word := range strings.FieldsSeq(line) {
			row = append(row, rdf.IRI("x:"+word))
		}
		a.rows = append(a.rows, row)
	}
	return a
}

// knowing answers the given texts, and no others.
func knowing(tables map[string]string) answerer {
	return func(_ context.Context, q query) (answer, error) {
		text, known := tables[q.text]
		if !known {
			return answer{}, fmt.Errorf("unexpected query %q", q.text)
		}
		return table(text), nil
	}
}

func TestOnlyWhatTheStandardLeavesOpenMayDiffer(t *testing.T) {
	const (
		all     = "SELECT ?k ?n { ?k <x:p> ?n }"
		some    = all + " LIMIT 2"
		ordered = all + " ORDER BY DESC(?n)"
		top     = ordered + " LIMIT 2"
		sampled = "SELECT ?k (COUNT(*) AS ?n) (SAMPLE(?o) AS ?s) { ?k <x:p> ?o } GROUP BY ?k"
	)
	l, err := latitudeOf(query{text: sampled})
	if err != nil || len(l.samples) != 1 {
		t.Fatalf("found the samples %v: %v", l.samples, err)
	}
	choices := l.samples[0].choices.text
	if !strings.HasPrefix(choices, "SELECT DISTINCT ?k (?o AS ?s) WHERE {") || strings.Contains(choices, "GROUP BY") {
		t.Errorf("the choices are asked for by %s", choices)
	}
	reference := knowing(map[string]string{
		all: "k n; a 3; b 2; c 2; d 1", some: "k n; a 3; b 2",
		ordered: "k n; a 3; b 2; c 2; d 1", top: "k n; a 3; b 2",
		sampled: "k n s; a 2 u; b 1 w", choices: "k s; a u; a v; b w",
	})
	for _, c := range []struct {
		what, text, got string
		right           bool
	}{
		{"any order", all, "k n; d 1; c 2; b 2; a 3", true},
		{"a changed row", all, "k n; a 3; b 2; c 2; d 2", false},
		{"other columns", all, "k m; a 3; b 2; c 2; d 1", false},
		{"other rows of the whole", some, "k n; d 1; c 2", true},
		{"an invented row", some, "k n; a 3; e 2", false},
		{"a repeated row", some, "k n; a 3; a 3", false},
		{"too few rows", some, "k n; a 3", false},
		{"ties swapped", ordered, "k n; a 3; c 2; b 2; d 1", true},
		{"the wrong order", ordered, "k n; b 2; a 3; c 2; d 1", false},
		{"another of a tie", top, "k n; a 3; c 2", true},
		{"a row from below the cut", top, "k n; a 3; d 1", false},
		{"a row that only claims to tie", top, "k n; a 3; d 2", false},
		{"another sample", sampled, "k n s; a 2 v; b 1 w", true},
		{"a sample of another group", sampled, "k n s; a 2 w; b 1 w", false},
		{"a wrong count beside a sample", sampled, "k n s; a 1 v; b 1 w", false},
	} {
		l, err := latitudeOf(query{text: c.text})
		if err != nil {
			t.Fatal(err)
		}
		want, _ := reference(t.Context(), l.query)
		why, err := l.wrongness(t.Context(), table(c.got), want, reference)
		if err != nil || (why == "") != c.right {
			t.Errorf("%s: being right should be %v; found %q, %v", c.what, c.right, why, err)
		}
	}
}

// serving is a service that answers every query with a table, or else as the words "fail" and "give up" say.
func serving(t *testing.T, name, text string) endpoint {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		switch text {
		case "fail":
			http.Error(w, "out of memory", http.StatusInternalServerError)
		case "give up":
			w.Header().Set("X-SQL-State", "S1TAT")
		default:
			a := table(text)
			out := results.JSON.NewWriter(w, a.vars, results.Options{})
			if err := errors.Join(out.WriteRows(a.rows), out.Close()); err != nil {
				t.Error(err)
			}
		}
	}))
	t.Cleanup(server.Close)
	return endpoint{name: name, url: server.URL, timeLimit: time.Hour}
}

func TestEveryQueryIsReportedWithWhatWentWrong(t *testing.T) {
	q := query{name: "q", text: "SELECT ?n { ?s ?p ?n }"}
	oracle := knowing(map[string]string{q.text: "n; 1"})
	for _, c := range []struct {
		ours, theirs string
		oracle       answerer
		says         string
		fails        bool
	}{
		{"n; 1", "n; 1", knowing(nil), "| q | 1 |", false},
		{"n; 1", "n; 2", nil, "<x:1>", true},
		{"n; 1", "n; 2", oracle, "them departs from the oracle", false},
		{"n; 2", "n; 1", oracle, "it differs from the oracle", true},
		{"n; 1", "n; 2", knowing(nil), "could not be checked", true},
		{"n; 2", "fail", oracle, "it differs from the oracle", true},
		{"n; 1", "fail", oracle, "them failed", false},
		{"n; 1", "give up", nil, "unchecked", false},
		{"give up", "n; 1", oracle, "| q | **timed out** |", true},
		{"fail", "n; 1", oracle, "out of memory", true},
	} {
		var out strings.Builder
		b := &bench{rounds: 1, report: report{out: &out}}
		timings, err := b.race(t.Context(), "title", pair{serving(t, "us", c.ours), serving(t, "them", c.theirs)}, c.oracle, []query{q})
		if err != nil || len(timings) != 1 {
			t.Fatalf("%s against %s: %v, %v", c.ours, c.theirs, timings, err)
		}
		err = b.finish()
		if said := fmt.Sprint(&out, err); (err != nil) != c.fails || !strings.Contains(said, c.says) {
			t.Errorf("%s against %s: failure should be %v, and the report should have %q:\n%s", c.ours, c.theirs, c.fails, c.says, said)
		}
	}
}
