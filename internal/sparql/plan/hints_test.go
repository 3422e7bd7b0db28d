package plan

import (
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/internal/sparql/expr"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
	"github.com/triplemesh/triplemesh/rdf"
)

func TestHints(t *testing.T) {
	for filter, want := range map[string]string{
		`?x > 1 && 9 >= ?x && ?x > 2 + 1`:              `from 3 to 9`,
		`?x < 1 || ?x = 5`:                             `to 1, from 5 to 5`,
		`?x IN (1, <x:a>)`:                             `from 1 to 1, starting "x:a"`,
		`STRSTARTS(STR(?x), "a") && STRENDS(?x, "z")`:  `starting "a" ending "z"`,
		`(?x = 1 || ?x = 2) && STRSTARTS(?x, "0")`:     `from 1 to 1 starting "0", from 2 to 2 starting "0"`,
		`REGEX(?x, "^ab?.*\\.org$")`:                   `starting "a" ending ".org"`,
		`REGEX(STR(?x), "^a(b|c)|z$")`:                 `starting "a", ending "z"`,
		`REGEX(?x, "^a", "i")`:                         ``,
		`STRSTARTS(?x, STR(REGEX("a", "a")))`:          ``,
		`REGEX(?x, "^a|b")`:                            ``,
		`?x > 1 || ?y > 1`:                             ``,
		`!(?x > 1)`:                                    ``,
		`STR(?x) < "5"`:                                ``,
		`?x > RAND()`:                                  ``,
		`?x = true`:                                    ``,
		`STRSTARTS(LCASE(?x), "a") && STRENDS(?x, ?y)`: ``,
	} {
		e, err := syntax.ParseExpression(filter, syntax.Options{})
		if err != nil {
			t.Fatal(err)
		}
		if got := numberPattern.ReplaceAllString(list(hintsOf(e)["x"], formatRange), "$1"); got != want {
			t.Errorf("%s gives %s, want %s", filter, got, want)
		}
	}
}

func TestRegexHintsDropNoMatch(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	randomText := func(parts []string, most int) (text string) {
		for range random.IntN(most + 1) {
			text += parts[random.IntN(len(parts))]
		}
		return text
	}
	atoms := strings.Fields(`a a b é . \. \$ \\ \d \p{L} [ab] [^a] [a-c-[b]] [$] (a) (a|b) * + ? {0,1} | ^ $ -`)
	characters := strings.Fields(`a a b é . $ \ 1 -`)
	hintedMatches := 0
	for range 4000 {
		pattern := randomText([]string{"^"}, 1) + randomText(atoms, 4) + randomText([]string{"$"}, 1)
		call := &syntax.Call{Op: "REGEX", Args: []syntax.Expr{syntax.Var("x"), syntax.Const{Term: rdf.Literal(pattern)}}}
		ranges := hintsOf(call)["x"]
		if ranges == nil {
			continue
		}
		matches, err := new(expr.Env).CompileTest(call, expr.Scope{Slot: func(syntax.Var) int { return 0 }})
		for i := 0; i < 100 && err == nil; i++ {
			term := rdf.Literal(randomText(characters, 4))
			if !matches([]rdf.Term{term}) {
				continue
			}
			hintedMatches++
			if !slices.ContainsFunc(ranges, func(r source.Range) bool { return r.Matches(term) }) {
				t.Fatalf("%s matches %s, but is outside %v", term, pattern, ranges)
			}
		}
	}
	if hintedMatches < 1000 {
		t.Errorf("only %d matches were checked", hintedMatches)
	}
}
