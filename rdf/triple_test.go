package rdf

import (
	"strings"
	"testing"
)

func TestTripleTermsKeepTheirParts(t *testing.T) {
	s, p := Blank("b"), IRI("x:p")
	for object, spelled := range map[Term]string{
		IRI("x:o"):                            `<<( _:b <x:p> <x:o> )>>`,
		Literal(`a )>> "b" <<( `):             `<<( _:b <x:p> "a )>> \"b\" <<( " )>>`,
		TripleTerm(s, p, Literal("\n\uffff")): `<<( _:b <x:p> <<( _:b <x:p> "\n\uFFFF" )>> )>>`,
		DirLangLiteral("a", "he-IL", "rtl"):   `<<( _:b <x:p> "a"@he-IL--rtl )>>`,
	} {
		term := TripleTerm(s, p, object)
		if gotS, gotP, gotO := term.Triple(); gotS != s || gotP != p || gotO != object || term.Kind() != KindTriple || term.String() != spelled {
			t.Errorf("%s: got the parts %s, %s and %s, and want the spelling %s", term, gotS, gotP, gotO, spelled)
		}
		if term.Value() != "" || term.Lang() != "" || term.Direction() != "" || term.Datatype() != "" {
			t.Errorf("%s has the parts of a literal", term)
		}
		if err := (Quad{S: s, P: p, O: term}).Validate(); err != nil {
			t.Error(err)
		}
	}
}

func TestDirectionIsNoPartOfTheTag(t *testing.T) {
	term := DirLangLiteral("a--b", "ar-EG", "rtl")
	if term.Value() != "a--b" || term.Lang() != "ar-EG" || term.Direction() != "rtl" || term.Datatype() != rdfDirLangString {
		t.Errorf("%s: got %q, %q, %q and %s", term, term.Value(), term.Lang(), term.Direction(), term.Datatype())
	}
	if got := DirLangLiteral("a", "en", ""); got != LangLiteral("a", "en") {
		t.Errorf("without a direction: got %s", got)
	}
}

func TestValidateRefusesMisplacedAndMalformedForms(t *testing.T) {
	ok := IRI("x:a")
	triple, deepest := TripleTerm(ok, ok, ok), ok
	for range 100 {
		deepest = TripleTerm(ok, ok, deepest)
	}
	if err := deepest.Validate(); err != nil {
		t.Errorf("the deepest term %v", err)
	}
	for cause, q := range map[string]Quad{
		"cannot be a subject":        {triple, ok, ok, ""},
		"cannot be a predicate":      {ok, triple, ok, ""},
		"cannot be a graph":          {ok, ok, ok, triple},
		"more than 100 deep":         {ok, ok, TripleTerm(ok, ok, deepest), ""},
		"subject that is neither":    {ok, ok, TripleTerm(triple, ok, ok), ""},
		"predicate that is not":      {ok, ok, TripleTerm(ok, Blank("b"), ok), ""},
		"object that is a relative":  {ok, ok, TripleTerm(ok, ok, IRI("a")), ""},
		"well-formed triple term":    {ok, ok, "<<( <x:a> )>>", ""},
		"' ' in an IRI":              {ok, ok, IRI(string(triple[1 : len(triple)-1])), ""},
		"direction other than ltr":   {ok, ok, DirLangLiteral("a", "en", "LTR"), ""},
		"has a malformed language t": {ok, ok, DirLangLiteral("a", "", "ltr"), ""},
	} {
		if err := q.Validate(); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("want %q, got %v", cause, err)
		}
	}
}

func TestEqualIgnoresOnlyTheCaseOfTags(t *testing.T) {
	for _, c := range []struct {
		a, b Term
		want bool
	}{
		{`"a"@en-GB`, `"a"@EN-gb`, true},
		{`"a"@en--ltr`, `"a"@EN--ltr`, true},
		{`<<( <x:s> <x:p> "a"@en )>>`, `<<( <x:s> <x:p> "a"@EN )>>`, true},
		{`"a"@en`, `"A"@en`, false},
		{`"a"@en--ltr`, `"a"@en--rtl`, false},
		{`"a"@en"`, `"a"@EN"`, false},
		{`<<( <x:s> <x:p> "a"@en" )>>`, `<<( <x:s> <x:p> "a"@EN" )>>`, false},
		{`<<( <x:s> <x:p> "a"@en )>>`, `<<( <x:S> <x:p> "a"@en )>>`, false},
		{`"a"^^<x:a@b>`, `"a"^^<x:a@B>`, false},
		{`<x:a@b>`, `<x:a@B>`, false},
	} {
		if c.a.Equal(c.b) != c.want || (Pattern{O: c.b}).Matches(Quad{O: c.a}) != c.want {
			t.Errorf("%s and %s: want %v", c.a, c.b, c.want)
		}
	}
}
