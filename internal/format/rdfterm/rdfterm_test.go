package rdfterm

import (
	"slices"
	"testing"

	"github.com/triplemesh/triplemesh/rdf"
)

func TestSpellingsAreAllTheEqualTerms(t *testing.T) {
	for term, want := range map[rdf.Term]int{
		`<x:a@b>`: 1, `"a@b"`: 1, `"a"^^<x:t>`: 1, `"A"@en`: 4, `"a"@es-419--rtl`: 4, `<<( <x:S> <x:p> "a"@en-GB--ltr )>>`: 16,
	} {
		spellings := AppendSpellings(nil, term)
		if distinct := slices.Compact(slices.Sorted(slices.Values(spellings))); len(distinct) != want || 1<<TagLetters(term) != want || spellings[0] != term {
			t.Errorf("%s: got %v, want %d", term, spellings, want)
		}
		for _, other := range spellings {
			if !other.Equal(term) || Fold(other) != Fold(term) || other.Validate() != nil {
				t.Errorf("%s is no spelling of %s", other, term)
			}
		}
	}
}

func TestIsRDF12(t *testing.T) {
	for term, want := range map[rdf.Term]bool{
		`"a"@en--ltr`: true, `<<( <x:s> <x:p> <x:o> )>>`: true, `"a"@en-ltrx`: false, `"a@en--lt"`: false, `<x:a--lt>`: false, `_:a--ltr`: false,
	} {
		if IsRDF12(term) != want {
			t.Errorf("%s: want %v", term, want)
		}
	}
}

func TestATermFitsAPatternExactlyIfItMasksToIt(t *testing.T) {
	const term = `<<( <x:s> <x:p> <<( _:b <x:q> "? ?"@en )>> )>>`
	for _, c := range []struct {
		parts []rdf.Term
		fits  bool
	}{
		{[]rdf.Term{"", "", ""}, true},
		{[]rdf.Term{"<x:s>", "", "_:b", "", `"? ?"@EN`}, true},
		{[]rdf.Term{"", "<x:q>", ""}, false},
		{[]rdf.Term{"", "", `"? ?"@en`}, false},
		{[]rdf.Term{"", "", "", "", "", "", ""}, false},
	} {
		pattern := PatternOf(c.parts)
		if Fits(term, pattern) != c.fits || Masked(term, pattern).Equal(pattern) != c.fits || IsGround(pattern) {
			t.Errorf("%s: want %v", pattern, c.fits)
		}
	}
	if got := PatternOf([]rdf.Term{`"a b"`, "", ""}); got != "" {
		t.Errorf("a literal is the subject of %s", got)
	}
}
