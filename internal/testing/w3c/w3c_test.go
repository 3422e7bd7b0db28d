package w3c_test

import (
	"fmt"
	"slices"
	"testing"
	"testing/fstest"

	"github.com/triplemesh/triplemesh/internal/testing/w3c"
	"github.com/triplemesh/triplemesh/rdf"
)

func quads(t *testing.T, trig string) []rdf.Quad {
	t.Helper()
	parsed, err := w3c.ReadQuads(fstest.MapFS{"f.trig": {Data: []byte("PREFIX : <a:> " + trig)}}, "f.trig")
	if err != nil {
		t.Fatal(err)
	}
	return parsed
}

// ring links blank nodes in a circle, in which all of them look alike.
func ring(label string, size int) (text string) {
	for i := range size {
		text += fmt.Sprintf("_:%s%d :p _:%[1]s%[3]d . ", label, i, (i+1)%size)
	}
	return text
}

func TestIsomorphic(t *testing.T) {
	for _, c := range []struct {
		a, b string
		want bool
	}{
		{"", "", true},
		{":s :p 1, 2, 1 .", ":s :p 2, 1 .", true},
		{":s :p 1 .", ":s :p 01 .", false},
		{":s :p 1 .", ":g { :s :p 1 }", false},
		{"_:a :p _:b .", "_:b :p _:a .", true},
		{"_:a :p _:b .", "_:a :p _:a .", false},
		{"_:a :p 1 . _:b :p 1 .", "_:a :p 1 .", false},
		{"_:g { _:g :p 1 }", "_:h { _:h :p 1 }", true},
		{"_:g { _:g :p 1 }", "_:h { _:s :p 1 }", false},
		{ring("a", 6), ring("a", 3) + ring("b", 3), false},
		{ring("a", 6) + ring("b", 3) + ring("c", 3), ring("a", 3) + ring("b", 3) + ring("c", 6), true},
	} {
		if got := w3c.Isomorphic(quads(t, c.a), quads(t, c.b)); got != c.want {
			t.Errorf("Isomorphic(%q, %q) = %v", c.a, c.b, got)
		}
	}
}

func TestReadManifestFollowsIncludes(t *testing.T) {
	const prefix = "PREFIX mf: <http://www.w3.org/2001/sw/DataAccess/tests/test-manifest#> "
	tests, err := w3c.ReadManifest(fstest.MapFS{
		"all.ttl": {Data: []byte(prefix + "<> mf:include (<sub/m.ttl>) ; mf:entries ([ a mf:Syntax ; mf:name 'first' ; mf:action <a.rq> ]) .")},
		"sub/m.ttl": {Data: []byte(prefix + `[] mf:entries (<#z> <#y>) ; mf:include (<../all.ttl>) .
			<#y> a mf:Eval ; mf:action <y.rq> . <#z> a mf:Eval ; mf:action <z.rq> . <#unlisted> a mf:Eval .`)},
	}, "all.ttl")
	var got []string
	for _, test := range tests {
		got = append(got, test.Name+" "+test.Type+" "+w3c.Path(test.Action))
	}
	if want := []string{"first Syntax a.rq", "z Eval sub/z.rq", "y Eval sub/y.rq"}; err != nil || !slices.Equal(got, want) {
		t.Errorf("got %q, %v; want %q", got, err, want)
	}
}

func TestSPARQLManifestsAreReadable(t *testing.T) {
	for _, path := range []string{"sparql/sparql10/manifest.ttl", "sparql/sparql11/manifest-all.ttl"} {
		if tests, err := w3c.ReadManifest(w3c.Suites(t), path); err != nil || len(tests) < 400 {
			t.Errorf("%s has %d tests (error: %v)", path, len(tests), err)
		}
	}
}
