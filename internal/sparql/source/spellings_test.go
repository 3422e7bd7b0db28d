package source_test

import (
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/sparql/source/memory"
	"github.com/triplemesh/triplemesh/rdf"
)

func TestTooManySpellingsAreSearchedAndNotListed(t *testing.T) {
	for _, c := range []struct {
		text, tag string
		want      int
	}{
		{"a", "en-GB", 16},
		{"a", "zh-Hant-TW", 256},
		{"a", "sl-Latn-IT-rozaj", 1},
		{"a", strings.Repeat("x-", 70) + "Y", 1},
		{strings.Repeat("a", 1<<20), "zh-Hant-TW", 1},
	} {
		stored := rdf.Quad{S: "<x:s>", P: "<x:p>", O: rdf.LangLiteral(c.text, c.tag)}
		store := memory.New(memory.Options{})
		w := store.Write()
		if err := errors.Join(w.Put(t.Context(), []rdf.Quad{stored}), w.Commit(t.Context(), nil)); err != nil {
			t.Fatal(err)
		}
		req, err := source.AnySpelling(t.Context(), store.Read(), source.ForPattern(rdf.Pattern{O: rdf.LangLiteral(c.text, strings.ToLower(c.tag))}))
		if err != nil || len(req.Triples) != c.want || !slices.Contains(req.Triples, source.Triple{O: stored.O}) {
			t.Errorf("%.20s: got %d triples and the error %v, want %d with the stored one", c.tag, len(req.Triples), err, c.want)
		}
	}
}
