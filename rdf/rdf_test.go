package rdf

import (
	"strings"
	"testing"
)

func TestTermsKeepTheirParts(t *testing.T) {
	integer := IRI("http://www.w3.org/2001/XMLSchema#integer")
	for _, c := range []struct {
		term                 Term
		value, lang, spelled string
		datatype             Term
	}{
		{IRI("x:a"), "x:a", "", "<x:a>", ""},
		{Blank("b1"), "b1", "", "_:b1", ""},
		{Literal("say \"hi\"@en\n\x00\\"), "say \"hi\"@en\n\x00\\", "", `"say \"hi\"@en\n\u0000\\"`, xsdString},
		{LangLiteral("ja", "de-CH"), "ja", "de-CH", `"ja"@de-CH`, rdfLangString},
		{TypedLiteral("01", integer), "01", "", `"01"^^` + string(integer), integer},
		{TypedLiteral("", xsdString), "", "", `""`, xsdString},
	} {
		if c.term.Value() != c.value || c.term.Lang() != c.lang || c.term.Datatype() != c.datatype || c.term.String() != c.spelled {
			t.Errorf("%q: got %q, %q, %q, %s", string(c.term), c.term.Value(), c.term.Lang(), c.term.Datatype(), c.term)
		}
		if err := c.term.Validate(); err != nil {
			t.Errorf("%s %v", c.term, err)
		}
	}
}

func TestValidateNamesTheCause(t *testing.T) {
	ok := IRI("x:a")
	for cause, q := range map[string]Quad{
		"relative IRI":          {IRI("a/b:c"), ok, ok, ""},
		"' ' in an IRI":         {ok, IRI("x:a b"), ok, ""},
		"U+FFFD":                {ok, ok, IRI("x:\ufffd"), ""},
		"cannot be a subject":   {Literal("a"), ok, ok, ""},
		"cannot be a predicate": {ok, Blank("b"), ok, ""},
		"cannot be a graph":     {ok, ok, ok, Literal("g")},
		"language tag":          {ok, ok, LangLiteral("a", "en_GB"), ""},
		"blank node label":      {Blank("a."), ok, ok, ""},
		"UTF-8":                 {ok, ok, Literal("\xff"), ""},
		"well-formed literal":   {ok, ok, `"open`, ""},
		"not an IRI, a blank":   {ok, ok, "", ""},
		"the limit is 65536":    {IRI("x:" + strings.Repeat("a", maxNameBytes)), ok, ok, ""},
	} {
		if err := q.Validate(); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("want %q, got %v", cause, err)
		}
	}
}

func TestPatternTellsAnyGraphFromTheUnnamedOne(t *testing.T) {
	unnamed, named := Quad{S: "<x:s>"}, Quad{S: "<x:s>", G: "<x:g>"}
	for g, want := range map[Term][2]bool{"": {true, true}, DefaultGraph: {true, false}, "<x:g>": {false, true}} {
		if got := [2]bool{Pattern{G: g}.Matches(unnamed), Pattern{G: g}.Matches(named)}; got != want {
			t.Errorf("G=%q: got %v", g, got)
		}
	}
}
