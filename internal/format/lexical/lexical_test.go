package lexical_test

import (
	"testing"

	"github.com/triplemesh/triplemesh/internal/format/lexical"
)

func TestNumber(t *testing.T) {
	for text, want := range map[string][2]string{
		"-01.":   {"-01", lexical.Integer},
		"1.e":    {"1", lexical.Integer},
		"+.5e+":  {"+.5", lexical.Decimal},
		"1.E-3x": {"1.E-3", lexical.Double},
		".e5":    {},
		"-":      {},
	} {
		if size, datatype := lexical.Number(text); [2]string{text[:size], datatype} != want {
			t.Errorf("%s starts with %q of %s, want %v", text, text[:size], datatype, want)
		}
	}
}

func TestTagLength(t *testing.T) {
	for text, want := range map[string]string{"de-1996 .": "de-1996", "en-": "en", "en--ltr": "en", "en1": "en", "en_US": "en", "-en": "", "1": ""} {
		if got := text[:lexical.TagLength(text)]; got != want {
			t.Errorf("%s starts with the tag %q, want %q", text, got, want)
		}
	}
}

func TestPositionIsTheSameWhereverTheTextIsCut(t *testing.T) {
	const text = "a\r\nb\rc\n\r\n東京𝄞"
	for cut := range len(text) + 1 {
		if at := (lexical.Position{}).After(text[:cut]).After(text[cut:]); at.Line() != 5 || at.Column() != 4 {
			t.Errorf("cut at %d, it ends at %d:%d, want 5:4", cut, at.Line(), at.Column())
		}
	}
}
