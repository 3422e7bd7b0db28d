package node

import (
	"slices"
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/rdf"
)

func TestLogMatchesLanguageTagsInAnyCase(t *testing.T) {
	n, ctx := openOnLoopback(t, Config{}), t.Context()
	for _, c := range []struct{ stored, asked rdf.Term }{
		{`"x"@en-GB`, `"x"@EN-gb`},
		{`"x"@zh-Hant-TW`, `"x"@zh-hant-tw`},
		{rdf.LangLiteral(strings.Repeat("x", 20_000), "en"), rdf.LangLiteral(strings.Repeat("x", 20_000), "EN")},
		{`<<( <x:a> <x:b> "x"@zh-Hant-TW )>>`, `<<( <x:a> <x:b> "x"@ZH-hant-tw )>>`},
	} {
		quad := rdf.Quad{S: "<x:s>", P: "<x:p>", O: c.stored}
		var want []string
		for _, change := range []func(*Tx) error{
			func(tx *Tx) error { return tx.Put(quad) },
			func(tx *Tx) error { return tx.Delete(quad) },
		} {
			done, err := n.Transact(ctx, "", change)
			if err != nil {
				t.Fatal(err)
			}
			want = slices.Insert(want, 0, done.ID)
		}
		for _, pattern := range []rdf.Pattern{{O: c.asked}, {P: quad.P, O: c.asked}, {S: quad.S, O: c.asked}} {
			var got []string
			for commit, err := range n.Log(ctx, pattern, "") {
				if err != nil {
					t.Fatal(err)
				}
				got = append(got, commit.ID)
			}
			if !slices.Equal(got, want) {
				t.Errorf("the log of %.60v has %v, want %v", pattern, got, want)
			}
		}
	}
}
