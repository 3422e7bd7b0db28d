package sparql_test

import (
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/internal/base/memory"
	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/sparql"
	"github.com/triplemesh/triplemesh/internal/storage/spill"
	"github.com/triplemesh/triplemesh/rdf"
)

func accountantOf(share int64) *memory.Accountant {
	return memory.New(new(run.System), memory.Limits{Share: share, Total: 2 * share})
}

// rowsInOrder returns the answer to a SELECT as it comes, and its plan.
func rowsInOrder(t *testing.T, engine *sparql.Engine, query string) (all []rdf.Term, explained string) {
	t.Helper()
	result, err := engine.Query(t.Context(), query, sparql.Options{Prefixes: prefixes, Explain: true, BatchSize: 256})
	check(t, err)
	defer result.Close()
	for {
		rows, err := result.NextRows(t.Context())
		check(t, err)
		if len(rows) == 0 {
			return all, result.Explain()
		}
		all = append(all, slices.Concat(rows...)...)
	}
}

func TestWhatOutgrowsItsShareSpillsAndGivesTheSameAnswer(t *testing.T) {
	ample, files := newEngine(t, people(crowd)), spill.New(t.TempDir(), 1<<30)
	tight := &sparql.Engine{Store: ample.Store, Memory: accountantOf(256 << 10), Scratch: files}
	cramped := &sparql.Engine{Store: ample.Store, Memory: tight.Memory, Scratch: spill.New(t.TempDir(), 10_000)}
	for query, step := range map[string]string{
		`SELECT * { ?s ?p ?o } ORDER BY DESC(?o) ?s ?p`:                                                  "order by",
		`SELECT DISTINCT ?o ?s { ?s ?p ?o } ORDER BY ?o ?s`:                                              "distinct",
		`SELECT ?o (COUNT(DISTINCT ?s) AS ?n) (MAX(?s) AS ?m) { ?s ?p ?o } GROUP BY ?o ORDER BY ?o`:      "group by",
		`SELECT * { ?p :boss ?b { SELECT ?b (STR(?o) AS ?t) { ?b ?q ?o } LIMIT 99999 } } ORDER BY ?p ?t`: "join",
	} {
		want, _ := rowsInOrder(t, ample, query)
		got, explained := rowsInOrder(t, tight, query)
		hasSpilled := func(line string) bool { return strings.Contains(line, step) && strings.Contains(line, "spilled") }
		if len(want) < crowd || !slices.Equal(got, want) || !slices.ContainsFunc(strings.Split(explained, "\n"), hasSpilled) {
			t.Errorf("%s\ngives %d terms, and with ample memory %d, or others, or its %s has not spilled:\n%s", query, len(got), len(want), step, explained)
		}
		if _, _, err := count(t.Context(), cramped, query, sparql.Options{BatchSize: 256}); !errors.Is(err, spill.ErrFull) || !errors.Is(err, sparql.ErrMemory) {
			t.Errorf("%s\nwith no room for files: %v", query, err)
		}
		if bytes, _ := files.Usage(); bytes > 0 || tight.Memory.Usage().Used > 0 {
			t.Errorf("%s\nleaves %d bytes of files and %+v", query, bytes, tight.Memory.Usage())
		}
	}
}
