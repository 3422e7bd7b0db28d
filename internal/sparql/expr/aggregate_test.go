package expr

import (
	"errors"
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
	"github.com/triplemesh/triplemesh/rdf"
)

func accumulator(t *testing.T, env *Env, text string) Accumulator {
	t.Helper()
	query, err := syntax.ParseQuery("SELECT ("+text+" AS ?result) {}", parseOptions)
	if err != nil {
		t.Fatal(err)
	}
	start, err := env.CompileAggregate(query.Select.Projection[0].Expr.(*syntax.Aggregate), testScope, []int{0})
	if err != nil {
		t.Fatal(err)
	}
	return start()
}

func TestAggregates(t *testing.T) {
	for _, c := range [][3]string{
		{"COUNT(*)", "1 error 1", "3"},
		{"COUNT(DISTINCT *)", "1 error 1 error", "2"},
		{"COUNT(?a)", "1 error 1", "2"},
		{"COUNT(DISTINCT ?a)", "1 01 error 1", "2"},
		{"SUM(?a)", "", "0"},
		{"SUM(?a)", "0.1 0.2 9223372036854775807", "9223372036854775807.3"},
		{"SUM(DISTINCT ?a * 2)", "1 01 2", "6"},
		{"SUM(?a)", `1 "2" 3`, "error"},
		{"SUM(?a)", "1 error", "error"},
		{"SUM(?a)", `"PT1H"^^xsd:dayTimeDuration "PT30M"^^xsd:dayTimeDuration`, `"PT1H30M"^^xsd:dayTimeDuration`},
		{"SUM(?a)", `"P1M"^^xsd:duration "-P1D"^^xsd:dayTimeDuration "P2D"^^xsd:duration`, `"P1M1D"^^xsd:duration`},
		{"SUM(?a)", `0 "PT1H"^^xsd:duration`, "error"},
		{"SUM(?a)", `"PT1H"^^xsd:duration 0`, "error"},
		{"AVG(?a)", `"PT1H"^^xsd:duration "PT30M"^^xsd:duration`, `"PT45M"^^xsd:duration`},
		{"AVG(?a)", "", "0"},
		{"AVG(?a)", "1 2", "1.5"},
		{"MIN(?a)", `11 error 02 "1"`, "02"},
		{"MAX(?a + 1)", "2 11 3", "12"},
		{"MAX(?a)", "", "error"},
		{"SAMPLE(?a)", "error 1 2", "1"},
		{"GROUP_CONCAT(?a)", "", `""`},
		{`GROUP_CONCAT(DISTINCT ?a; SEPARATOR="|")`, `"" "a"@en <x:b> 01 ""`, `"|a|x:b|01"`},
	} {
		a := accumulator(t, new(Env), c[0])
		for _, value := range terms(t, c[1]) {
			a.Add([]rdf.Term{value})
		}
		if got := a.Result(); got != term(t, c[2]) {
			t.Errorf("%s of %s = %s, want %s", c[0], c[1], got, c[2])
		}
	}
}

func TestAccumulatorsReportWhatTheyKeep(t *testing.T) {
	row := []rdf.Term{rdf.Literal(strings.Repeat("a", 1000))}
	for text, keeps := range map[string]bool{"COUNT(?a)": false, "COUNT(DISTINCT ?a)": true, "MAX(?a)": true, "GROUP_CONCAT(DISTINCT ?a)": true} {
		a := accumulator(t, new(Env), text)
		if first, repeat := a.Add(row), a.Add(row); (first >= 1000) != keeps || repeat != 0 {
			t.Errorf("%s grew by %d and then by %d", text, first, repeat)
		}
	}
}

func TestLongGroupConcatFailsTheRequest(t *testing.T) {
	env, row := new(Env), []rdf.Term{rdf.Literal(strings.Repeat("a", maxString/2))}
	a := accumulator(t, env, "GROUP_CONCAT(?a)")
	a.Add(row)
	a.Add(row)
	if a.Result() != "" || !errors.Is(env.Err(), ErrLimit) {
		t.Errorf("got %v", env.Err())
	}
}
