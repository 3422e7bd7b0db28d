package expr

import (
	"context"
	"errors"
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/rdf"
)

func evaluateOn(t *testing.T, env *Env, expression, text string) rdf.Term {
	t.Helper()
	evaluate, err := env.Compile(parse(t, expression), testScope)
	if err != nil {
		t.Fatal(err)
	}
	return evaluate([]rdf.Term{rdf.Literal(text), ""})
}

func TestALongMatchEndsAtItsInterruption(t *testing.T) {
	for _, expression := range []string{`REGEX(?a, "(a|aa){1,900}b")`, `REPLACE(?a, "(a|aa){1,900}b", "")`, `REPLACE(?a, "a(.*b)?", "c")`} {
		asked := 0
		env := &Env{Interrupt: func() error {
			asked++
			if asked < 2 {
				return nil
			}
			return context.Canceled
		}}
		evaluateOn(t, env, expression, strings.Repeat("a", 1<<20))
		if !errors.Is(env.Err(), context.Canceled) || asked != 2 {
			t.Errorf("%s: asked %d times, and ended in %v", expression, asked, env.Err())
		}
	}
}

func TestAMatchThatCanBeInterruptedFindsTheSame(t *testing.T) {
	text := strings.Repeat("ab é\nba", 500)
	for _, expression := range []string{
		`REGEX(?a, "[aé]{400}")`, `REGEX(?a, "(b{0,400}a)$")`, `REPLACE(?a, "(a)(b)?", "$2$1")`,
		`REPLACE(?a, "^a", "-")`, `REPLACE(?a, "^b", "-", "m")`, `REPLACE(?a, "É$", "-", "mi")`, `REPLACE(?a, ".", "$0$0", "s")`,
	} {
		got, want := evaluateOn(t, &Env{Interrupt: t.Context().Err}, expression, text), evaluateOn(t, new(Env), expression, text)
		if got != want || want == "" {
			t.Errorf("%s gives %.60q, not %.60q", expression, got, want)
		}
	}
}
