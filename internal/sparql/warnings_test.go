package sparql_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/internal/sparql"
	"github.com/triplemesh/triplemesh/internal/sparql/expr"
	"github.com/triplemesh/triplemesh/internal/sparql/plan"
)

func TestWarnings(t *testing.T) {
	engine := newEngine(t, `:a :name "pond"; :pattern "(", "[" .`)
	for query, want := range map[string]string{
		`SELECT * { ?s :absent ?o FILTER REGEX(?o, "(a") }`:                                            `"(a" is not valid: a ( is not closed`,
		`ASK { FILTER NOT EXISTS { { SELECT ?s { ?s ?p ?o } ORDER BY REGEX(?o, "\\y") } } }`:           `\y is not`,
		`SELECT (STR(MAX(REPLACE(?o, "a", "b", "g"))) AS ?x) { ?s :absent ?o }`:                        `no flag "g"`,
		`SELECT * { OPTIONAL { ?s :absent ?o BIND(REPLACE(?o, "a*", "b") AS ?x) } }`:                   "matches the empty string",
		`SELECT * { GRAPH ?g { ?s :absent ?o BIND(REPLACE(?o, "a", "$") AS ?x) } }`:                    "a $ must come before a digit",
		`SELECT * { ?s :name ?o FILTER REGEX(?o, "\bpond") }`:                                          "backspace",
		`SELECT * { ?s :name ?o FILTER REGEX(?o, "pond"@en) }`:                                         "not a plain string",
		`SELECT * { ?s :name ?o; :pattern ?p FILTER REGEX(?o, ?p) }`:                                   "( is not closed\n] is missing",
		`SELECT * { ?s <http://www.bigdata.com/rdf/search#search> "pond" }`:                            "Blazegraph's text search",
		`SELECT * { {} UNION { ?s :a/<http://jena.apache.org/spatial#nearby> (1 2 3) } }`:              "only as the predicate of a triple pattern",
		`SELECT * { ?s <http://jena.apache.org/spatial#north> (1 2) }`:                                 "Jena's further spatial searches",
		`SELECT * { ?s :name ?o FILTER REGEX(?o, "\\b(.)\\1") }`:                                       "",
		`SELECT * { SERVICE SILENT <http://127.0.0.1/> { ?s <bif:contains> "a" FILTER :unknown(1) } }`: "",
	} {
		for _, cutting := range []plan.Cutting{plan.CutAlways, plan.CutNever} {
			warnings := new(sparql.Warnings)
			_, _, err := count(t.Context(), engine, query, sparql.Options{Warnings: warnings, Fragments: cutting})
			check(t, err)
			got, parts := warnings.List(), strings.FieldsFunc(want, func(c rune) bool { return c == '\n' })
			complete := len(got) == len(parts)
			for _, part := range parts {
				complete = complete && strings.Contains(strings.Join(got, "\n"), part)
			}
			if !complete {
				t.Errorf("%s warns %q, want %q", query, got, parts)
			}
		}
	}
}

func TestWarningsAreBounded(t *testing.T) {
	warnings := new(sparql.Warnings)
	filters := repeat(100, func(i int) string { return fmt.Sprintf(`FILTER REGEX(?o, "(%d%s") `, i, strings.Repeat("a", 1000)) })
	sparql.Review(t.Context(), "ASK { "+filters+"}", sparql.Options{Warnings: warnings})
	if list := warnings.List(); len(list) != 8 || len(list[0]) > 200 {
		t.Errorf("got %d warnings: %.1000q", len(list), list)
	}
}

func TestAnUnknownFunctionFailsWhateverTheData(t *testing.T) {
	engine := newEngine(t, `:a :name "pond" .`)
	for _, query := range []string{
		`SELECT * { ?s :absent ?o OPTIONAL { ?o ?p ?x FILTER :f(?x) } }`, `SELECT (SUM(:f(?o)) AS ?n) { ?s ?p ?o }`,
		`SELECT * { ?s ?p ?o } ORDER BY :f(?o) LIMIT 0`, `ASK { FILTER(true || EXISTS { BIND(:f() AS ?x) }) }`,
	} {
		if _, _, err := count(t.Context(), engine, query, sparql.Options{}); !errors.Is(err, expr.ErrUnsupported) || !strings.Contains(err.Error(), "<x:f>") {
			t.Errorf("%s: got %v", query, err)
		}
	}
}

func TestAChainHasThePlanOfItsList(t *testing.T) {
	engine := newEngine(t, people(300))
	planOf := func(filter string) string {
		result, rows, err := count(t.Context(), engine, "SELECT * { ?s :age ?age FILTER("+filter+") }", sparql.Options{})
		check(t, err)
		return fmt.Sprint(rows, result.Explain())
	}
	for _, form := range [][2]string{{"?age", "%d"}, {"STR(?age)", "'%d'"}, {"?s", ":p%d"}} {
		item := func(i int) string { return fmt.Sprintf(form[1], 2*i) }
		list := " IN (" + repeat(2000, func(i int) string { return item(i) + ", " }) + item(2000) + ")"
		for _, ops := range [][3]string{{" = ", " || ", ""}, {" != ", " && ", " NOT"}} {
			chain := repeat(2000, func(i int) string { return form[0] + ops[0] + item(i) + ops[1] }) + form[0] + ops[0] + item(2000)
			if got, want := planOf(chain), planOf(form[0]+ops[2]+list); got != want || !strings.HasPrefix(got, "150") {
				t.Errorf("a chain gives\n%.300s\nand its list\n%.300s", got, want)
			}
		}
	}
}
