package iri_test

import (
	"net/url"
	"testing"

	"github.com/triplemesh/triplemesh/internal/format/iri"
)

func TestResolve(t *testing.T) {
	for _, c := range []struct{ base, ref, want string }{
		{"http://h/a/b?q#f", "", "http://h/a/b?q"},
		{"http://h/a/b?q#f", "#", "http://h/a/b?q#"},
		{"http://h/a/b?q", "?", "http://h/a/b?"},
		{"http://h/a/b", "HTTP://H/x/../y", "HTTP://H/x/../y"},
		{"http://h/a/b", "café/%7e?../x#../y", "http://h/a/café/%7e?../x#../y"},
		{"http://h/a/b", "//other/./x", "http://other/x"},
		{"http://h/a//b/c", "../../x", "http://h/a/x"},
		{"http://h", "x", "http://h/x"},
		{"file:///a/b", "../../../x", "file:///x"},
		{"urn:a:b", "#x", "urn:a:b#x"},
		{"tag:a", "../x", "tag:x"},
		{"", "a:b", "a:b"},
	} {
		if got, err := iri.Resolve(c.base, c.ref); got != c.want || err != nil {
			t.Errorf("Resolve(%q, %q) = %q, %v; want %q", c.base, c.ref, got, err, c.want)
		}
	}
	for _, base := range []string{"", "/a/b"} {
		if got, err := iri.Resolve(base, "x"); err == nil {
			t.Errorf("against %q, got %q and no error", base, got)
		}
	}
}

// On plain ASCII paths, net/url has nothing to escape and must agree.
func TestResolveAgreesWithNetURL(t *testing.T) {
	base := &url.URL{Scheme: "http", Host: "h", Path: "/a/b/c", RawQuery: "q"}
	segments := []string{".", "..", "x", ".x", "x..", "..."}
	for _, start := range []string{"", "/", "../"} {
		for _, first := range segments {
			for _, second := range segments {
				for _, end := range []string{"", "/", "?y", "/..#z"} {
					ref := start + first + "/" + second + end
					want, err := base.Parse(ref)
					if err != nil {
						t.Fatal(err)
					}
					if got, err := iri.Resolve(base.String(), ref); got != want.String() || err != nil {
						t.Errorf("%q gave %q, %v; want %q", ref, got, err, want)
					}
				}
			}
		}
	}
}

func TestIsAbsolute(t *testing.T) {
	for ref, want := range map[string]bool{
		"a:": true, "A1+.-:x#y": true, "": false, ":x": false, "1a:x": false, "a/b:c": false, "_:b": false, "abc": false,
	} {
		if got := iri.IsAbsolute(ref); got != want {
			t.Errorf("IsAbsolute(%q) = %v", ref, got)
		}
	}
}
