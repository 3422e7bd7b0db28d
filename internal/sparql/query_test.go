package sparql_test

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"

	"go.uber.org/goleak"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/sparql"
	"github.com/triplemesh/triplemesh/internal/sparql/plan"
	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// shapes covers every operator. Each query maps to its rows on people(crowd).
var shapes = map[string]int{
	`SELECT * { ?p a :Person; :name ?n; :boss ?b . ?b :age ?a }`:                              crowd,
	`SELECT * { ?p a :Person OPTIONAL { ?q :boss ?p OPTIONAL { ?q :age 0 } } }`:               crowd * 3 / 2,
	`SELECT * { ?p a :Person FILTER NOT EXISTS { ?q :boss ?p } }`:                             crowd / 2,
	`SELECT * { ?p a :Person MINUS { ?q :boss ?p } }`:                                         crowd / 2,
	`SELECT * { ?x :boss ?y OPTIONAL { ?x :none ?p } MINUS { ?p :age ?a } }`:                  crowd,
	`SELECT * { ?p a :Person { ?p :name ?x } UNION { ?p :age ?x } }`:                          2 * crowd,
	`SELECT * { ?p :name ?x { SELECT ?p (COUNT(*) AS ?n) { ?q :boss ?p } GROUP BY ?p } }`:     crowd / 2,
	`SELECT * { ?p a :Person FILTER EXISTS { SELECT ?p { ?q :boss ?p } LIMIT 1 } }`:           crowd / 2,
	`SELECT * { ?p a :Person GRAPH ?g { ?p :badge ?b OPTIONAL { ?p :name ?n } } }`:            crowd,
	`SELECT * { GRAPH ?g { SELECT ?b { ?p :badge ?b } ORDER BY ?b LIMIT 2 } }`:                20,
	`SELECT * { ?p :boss* :p0 }`:                                                              crowd,
	`SELECT DISTINCT ?p { ?p :age ?a; :boss+/:team :t0 }`:                                     crowd,
	`SELECT * { ?p :boss? ?q }`:                                                               3*crowd + 90 + 50,
	`SELECT * { ?p :boss ?b . ?q :name ?n FILTER(?b = ?q) }`:                                  crowd,
	`SELECT ?t (COUNT(*) AS ?n) { ?p :team ?t } GROUP BY ?t`:                                  50,
	`SELECT (EXISTS { ?q :boss ?p } AS ?leads) (AVG(?a) AS ?mean) { ?p :age ?a } GROUP BY ?p`: crowd,
	`CONSTRUCT { ?t :has [] . ?t a :Team } { ?p :team ?t }`:                                   crowd + 50,
	`DESCRIBE ?p { ?p a :Person }`:                                                            5 * crowd,
}

const crowd = 3000

func spied(t *testing.T) (*sparql.Engine, *spy) {
	s := &spy{Store: newEngine(t, people(crowd)).Store}
	return &sparql.Engine{Store: s}, s
}

func TestCallsFollowBatchesNotRows(t *testing.T) {
	engine, store := spied(t)
	for query, want := range shapes {
		for _, join := range []sparql.JoinStrategy{sparql.JoinAuto, sparql.JoinBind} {
			store.calls = 0
			if _, rows, err := count(t.Context(), engine, query, sparql.Options{Join: join}); err != nil || rows != want || store.calls > 60 {
				t.Errorf("%s\nstrategy %d: %d rows (want %d) in %d calls, error %v", query, join, rows, want, store.calls, err)
			}
		}
	}
}

func TestWrongEstimatesCostOnlyTime(t *testing.T) {
	engine, store := spied(t)
	for _, guess := range []int64{0, 1 << 40} {
		store.guess = &guess
		for query, want := range shapes {
			if _, rows, err := count(t.Context(), engine, query, sparql.Options{BatchSize: 100}); err != nil || rows != want {
				t.Errorf("%s\nwith estimates of %d: %d rows (want %d), error %v", query, guess, rows, want, err)
			}
		}
	}
}

func TestLookUpsEndOnceTheyHaveCostMoreThanThePattern(t *testing.T) {
	const rows, patternSize = 40_000, 500
	store := &spy{Store: newEngine(t, people(patternSize)).Store}
	engine := &sparql.Engine{Store: store}
	numbers := repeat(200, func(i int) string { return fmt.Sprint(i, " ") })
	many := `VALUES ?i { ` + numbers + `} VALUES ?j { ` + numbers + `} BIND(IRI(CONCAT("x:p", STR(200 * ?i + ?j))) AS ?p) `
	for pattern, want := range map[string]int{
		`OPTIONAL { ?p :name ?n }`:                                 rows,
		`OPTIONAL { ?p :name ?n; :age ?a; :team ?t }`:              rows,
		`OPTIONAL { ?p :name ?n FILTER(CONTAINS(?n, "e1")) }`:      rows,
		`FILTER EXISTS { ?q :boss ?p }`:                            patternSize / 2,
		`FILTER NOT EXISTS { ?p :boss ?b . ?b :age ?a; :name ?n }`: rows - patternSize,
	} {
		for _, guess := range []int64{0, patternSize, 1 << 40} {
			store.guess, store.keys = &guess, 0
			_, got, err := count(t.Context(), engine, "SELECT * { "+many+pattern+" }", sparql.Options{BatchSize: 100})
			if err != nil || got != want || store.keys > 6*patternSize {
				t.Errorf("%s\nwith estimates of %d: %d rows (want %d) from %d look-ups, error %v", pattern, guess, got, want, store.keys, err)
			}
		}
	}
}

func TestAFailureOfAnyCallFailsTheQuery(t *testing.T) {
	store := &spy{Store: newEngine(t, people(100)).Store}
	engine := &sparql.Engine{Store: store}
	for query := range shapes {
		for failing := 1; ; failing++ {
			store.calls = 0
			store.before = func(call int) error {
				if call == failing {
					return fault.ErrUnavailable
				}
				return nil
			}
			_, _, err := count(t.Context(), engine, query, sparql.Options{BatchSize: 64})
			if store.calls < failing {
				check(t, err)
				break
			}
			if !errors.Is(err, fault.ErrUnavailable) {
				t.Fatalf("%s\ncall %d failed, but the error is %v", query, failing, err)
			}
		}
	}
}

const patientChecks = 5000

// expiring is cancelled once it has been asked patientChecks times whether it is.
type expiring struct {
	context.Context
	checks atomic.Int64
}

func (c *expiring) Err() error {
	if c.checks.Add(1) > patientChecks {
		return context.Canceled
	}
	return nil
}

func TestEndlessWorkNoticesCancellation(t *testing.T) {
	engine := newEngine(t, people(300))
	for _, query := range []string{
		`SELECT (COUNT(RAND()) AS ?n) { ?a ?b ?c . ?d ?e ?f . ?g ?h ?i . ?j ?k ?l }`,
		`ASK { ?a ?b ?c . ?d ?e ?f . ?g ?h ?i . ?j ?k ?l FILTER(CONCAT(STR(?a), STR(?d), STR(?g), STR(?j)) = "") }`,
		`ASK { ` + repeat(40, func(i int) string { return fmt.Sprintf("VALUES ?v%d { 1 2 } ", i) }) + ` FILTER(RAND() > 2) }`,
	} {
		if _, _, err := count(&expiring{Context: t.Context()}, engine, query, sparql.Options{}); !errors.Is(err, context.Canceled) {
			t.Errorf("%.80s: %v", query, err)
		}
	}
}

func TestMemoryBudget(t *testing.T) {
	engine := newEngine(t, people(crowd))
	engine.Memory = accountantOf(64 << 10)
	for query, fits := range map[string]bool{
		`SELECT * { ?s ?p ?o } ORDER BY ?o`:                           false,
		`SELECT DISTINCT ?s ?o { ?s ?p ?o }`:                          false,
		`SELECT (SAMPLE(?o) AS ?x) { ?s ?p ?o } GROUP BY ?o`:          false,
		`SELECT (GROUP_CONCAT(STR(?s)) AS ?x) { ?s ?p ?o }`:           false,
		`SELECT * { ?p :boss* :p0 }`:                                  false,
		`CONSTRUCT WHERE { ?s ?p ?o }`:                                false,
		`SELECT * { ?s ?p ?o }`:                                       true,
		`SELECT * { ?s ?p ?o } ORDER BY DESC(?o) LIMIT 10`:            true,
		`SELECT * { ?p a :Person; :name ?n; :boss ?b . ?b :name ?m }`: true,
	} {
		if _, _, err := count(t.Context(), engine, query, sparql.Options{}); fits && err != nil || !fits && !errors.Is(err, sparql.ErrMemory) {
			t.Errorf("%s: %v", query, err)
		}
	}
}

func TestExplainShowsTheChoices(t *testing.T) {
	engine := newEngine(t, people(crowd))
	for query, want := range map[string]string{
		`SELECT * { ?p :name ?n; :age 7; :team ?t }`:                           "scan ?p :age 7; estimate 34  [34 rows, index memory, 1 shard, ",
		`SELECT * { ?p :age 8; :name ?n; :team ?t }`:                           "1 round trip]\nstar ?p  [34 rows",
		`SELECT * { ?p :age ?a FILTER(?a > 80) }`:                              "match ?p :age ?a; objects from 80\n  filter (?a > 80)",
		`SELECT * { ?p :age 7 FILTER STRSTARTS(STR(?p), "x:p1") ?p :boss ?b }`: `subjects starting "x:p1"`,
		`SELECT * { ?p :boss ?b FILTER(?b = :p7) }`:                            "scan ?p :boss :p7",
		`SELECT * { ?p :age ?a OPTIONAL { ?p :x ?x } } LIMIT 3`:                "limit 3  [3 rows",
		`SELECT * { ?p :age ?a } ORDER BY ?a LIMIT 3 OFFSET 1`:                 "top 4",
		`SELECT (COUNT(*) AS ?n) { ?s ?p ?o }`:                                 "fragment yields ()",
		`SELECT DISTINCT ?g { GRAPH ?g { ?s ?p ?o } }`:                         "graphs ?g  [10 rows",
		`SELECT * { :p9 :boss ?b . ?b :name ?n }`:                              "total: 2 round trips, 0 of them for planning",
		`SELECT * { ?p :team :t1; :boss ?b . ?b :name ?n }`:                    "bind join",
		`SELECT * { ?p :boss ?b . ?b :name ?n }`:                               "hash join",
		`SELECT * { ?p :age ?a MINUS { ?p :team :t1 } }`:                       "match ?p :age ?a\n  unless exists ?p :team :t1",
		`SELECT * { ?p :age 7; :name ?x . ?q :name ?y FILTER(?x = ?y) }`:       "scan ?q :name ?y; estimate 3000  [34 rows, bind join",
		`SELECT * { :p9 :boss ?b { SELECT DISTINCT * { ?b ?p ?o } }}`:          "hash join for each ?b",
	} {
		result, _, err := count(t.Context(), engine, query, sparql.Options{Explain: true})
		check(t, err)
		if !strings.Contains(result.Explain(), want) {
			t.Errorf("%s\nhas no %q in\n%s", query, want, result.Explain())
		}
	}
	result, _, err := count(t.Context(), engine, `SELECT * { ?p a :Person . ?p a :Person }`, sparql.Options{Explain: true, Fragments: plan.CutNever})
	check(t, err)
	if !strings.Contains(result.Explain(), "merge join") {
		t.Errorf("without fragments there is no merge join in\n%s", result.Explain())
	}
}

func TestSeveralDistinctCountsStayApart(t *testing.T) {
	engine := newEngine(t, people(crowd))
	const query = `SELECT (COUNT(DISTINCT ?s) AS ?subjects) (COUNT(DISTINCT ?p) AS ?predicates) { ?s ?p ?o }`
	if got := solutions(t, engine, query, sparql.Options{}); got != "3000,5" {
		t.Errorf("the subjects and predicates number %s", got)
	}
}

func TestAVariableThatABranchLeavesUnboundIsNoJoinKey(t *testing.T) {
	engine := newEngine(t, repeat(4000, func(i int) string { return fmt.Sprintf(":p%d :has :f%d . ", i/20, i*7%800) })+
		repeat(6000, func(i int) string { return fmt.Sprintf(":f%d a :Thing; :date %d; :maker :m%d . ", i, i, i/800) }))
	const query = `SELECT (COUNT(DISTINCT ?f) AS ?n) { ?p :has ?f OPTIONAL { ?p :has ?g . ?g a ?class { ?g :maker :m0 } UNION { ?g :date ?f } } }`
	result, _, err := count(t.Context(), engine, query, sparql.Options{Explain: true})
	check(t, err)
	if product := regexp.MustCompile(`\[\d{7,} rows`); product.MatchString(result.Explain()) {
		t.Errorf("it makes a product:\n%s", result.Explain())
	}
}

func TestASampleShowsALinkThatLeadsNowhere(t *testing.T) {
	const teams = 100_000
	engine := newEngine(t, repeat(teams, func(i int) string { return fmt.Sprintf(":p%d :boss :q%d . :q%d :team :t%d . ", i, i, i, i%50) })+
		repeat(100, func(i int) string { return fmt.Sprintf(":u%d :site :s . ", i) })+":q7 :team :u1")
	result, rows, err := count(t.Context(), engine, `SELECT * { ?p :boss ?q FILTER EXISTS { ?q :team ?t . ?t :site ?s } }`, sparql.Options{Explain: true})
	check(t, err)
	if plan := result.Explain(); rows != 1 || !strings.Contains(plan, "\n  hash join  [1 row]") {
		t.Errorf("it found %d rows by\n%s", rows, plan)
	}
}

func TestChoicesWhereTheSpecificationLeavesRoom(t *testing.T) {
	engine := newEngine(t, `:a :p :b; :label "x"@en-GB; :n 01 . :b :p :c . GRAPH :g { :a :p :b . :c :p :d } GRAPH :h { :c :p :d }`)
	for query, want := range map[string]string{
		`SELECT ?s { ?s :label "x"@en-gb }`:                                                  "a",
		`SELECT ?s { ?s :n 1 }`:                                                              "",
		`SELECT ?n { ?s :n ?n FILTER(?n = 1) }`:                                              "01",
		`SELECT * FROM :g FROM :h { ?s :p ?o }`:                                              "a,b c,d",
		`SELECT ?g FROM NAMED :h FROM NAMED :empty { GRAPH ?g {} }`:                          "h",
		`SELECT ?s { ?s :p ?o FILTER EXISTS { BIND(:b AS ?o) } }`:                            "a",
		`SELECT ?s { ?s :p ?o FILTER EXISTS { SELECT ?o { ?o :p ?s } } }`:                    "a",
		`SELECT ?s { ?s :p ?o FILTER EXISTS { ?s :p ?x MINUS { ?s :label ?l } } }`:           "a b",
		`SELECT ?s { ?s :p ?o FILTER EXISTS { ?x :p ?o MINUS { ?x :label ?l } } }`:           "b",
		`SELECT ?o { VALUES ?s { :a :nowhere } ?s :p? ?o }`:                                  "a b",
		`SELECT (COUNT(DISTINCT *) AS ?n) { :a ?p ?o . ?s :p ?x }`:                           "6",
		`SELECT (COUNT(*) AS ?n) FROM :g FROM :h { ?s :p ?unread . ?s ?q [] }`:               "2",
		`SELECT ?o { :nowhere :p? ?o }`:                                                      "nowhere",
		`SELECT (COUNT(DISTINCT ?b) AS ?n) { GRAPH ?g { BIND(BNODE() AS ?b) } }`:             "2",
		`SELECT (GROUP_CONCAT(?n) AS ?all) { SELECT * { VALUES ?n { 2 3 1 } } ORDER BY ?n }`: "1 2 3",
	} {
		expect(t, engine, query, want)
	}
	if got := solutions(t, engine, `SELECT * { ?s :p ?o }`, sparql.Options{Union: true}); got != "a,b b,c c,d" {
		t.Errorf("the union of all graphs gives %q", got)
	}
}

func TestHoldersCountAndLimitTheUnion(t *testing.T) {
	engine := newEngine(t, `:a :p :b . GRAPH :g { :a :p :b . :c :p :d } GRAPH :h { :c :p :d, :e }`)
	for query, want := range map[string]struct{ rows, step string }{
		`SELECT (COUNT(*) AS ?n) { ?s ?p ?o }`:                 {"3", "fragment yields ()"},
		`SELECT ?s (COUNT(*) AS ?n) { ?s :p ?o } GROUP BY ?s`:  {"a,1 c,2", "fragment yields (?s)"},
		`SELECT ?s { ?s :p ?o } LIMIT 3`:                       {"a c c", "; limit 3"},
		`SELECT (COUNT(*) AS ?n) FROM :g FROM :h { ?s ?p ?o }`: {"3", "match ?s ?p ?o in [:g :h]"},
	} {
		options := sparql.Options{Union: true}
		result, _, err := count(t.Context(), engine, query, options)
		check(t, err)
		if got := solutions(t, engine, query, options); got != want.rows || !strings.Contains(result.Explain(), want.step) {
			t.Errorf("%s\ngives %q by\n%swant %+v", query, got, result.Explain(), want)
		}
	}
}

func TestDescribeFollowsBlankNodes(t *testing.T) {
	engine := newEngine(t, `:a :p _:x, :b . _:x :p _:y . _:y :p _:x . :b :p :c`)
	if _, triples, err := count(t.Context(), engine, `DESCRIBE :a`, sparql.Options{}); err != nil || triples != 4 {
		t.Errorf("got %d triples, %v", triples, err)
	}
}

func TestHugeQueries(t *testing.T) {
	engine := newEngine(t, `:a :p :a; :n 7`)
	same := func(n int, text string) string { return strings.Repeat(text, n) }
	for name, pattern := range map[string]string{
		"or":       `?s :n ?n FILTER(` + repeat(100_000, func(i int) string { return fmt.Sprint("?n = ", i, " || ") }) + `false)`,
		"and":      `?s :n ?n FILTER(` + same(100_000, "?n && ") + `true)`,
		"union":    same(5000, `{ ?s :q ?o } UNION `) + `{ ?s :p ?o }`,
		"chain":    repeat(1000, func(i int) string { return fmt.Sprintf("?v%d :p ?v%d . ", i, i+1) }),
		"optional": `?s :p ?o ` + same(5000, `OPTIONAL { ?s :n ?n } `),
		"nested":   same(900, `?s :p ?o OPTIONAL { `) + same(900, `}`),
		"exists":   same(900, `?s :p ?o FILTER EXISTS { `) + same(900, `}`),
		"select":   same(900, `SELECT * { `) + `?s :p ?o` + same(900, `}`),
		"path":     `:a ` + same(300, `(:p/`) + `:p` + same(300, `)+`) + ` ?o`,
	} {
		if _, rows, err := count(t.Context(), engine, "SELECT * { "+pattern+" }", sparql.Options{}); err != nil || rows != 1 {
			t.Errorf("%s: %d rows, %v", name, rows, err)
		}
	}
	var refusal *syntax.Error
	if _, _, err := count(t.Context(), engine, "ASK { "+same(5000, "[] :p ?o . ")+"}", sparql.Options{}); !errors.As(err, &refusal) {
		t.Errorf("too many variables: %v", err)
	}
}

func TestResultsStreamAndCanBeDropped(t *testing.T) {
	engine := newEngine(t, people(300))
	result, err := engine.Query(t.Context(), `SELECT * { ?a ?b ?c . ?d ?e ?f . ?g ?h ?i . ?j ?k ?l }`, sparql.Options{})
	check(t, err)
	for range 3 {
		ctx, cancel := context.WithCancel(t.Context())
		rows, err := result.NextRows(ctx)
		cancel()
		if err != nil || len(rows) == 0 {
			t.Fatalf("got %d rows, %v", len(rows), err)
		}
	}
	result.Close()
	if _, err := result.NextRows(t.Context()); err == nil {
		t.Error("a closed result seemed to have ended")
	}
}
