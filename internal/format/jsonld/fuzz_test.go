package jsonld

import (
	"encoding/json"
	"errors"
	"reflect"
	"strconv"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/triplemesh/triplemesh/rdf"
)

// checkingSink fails a test that emits an invalid quad.
type checkingSink struct {
	t      *testing.T
	blanks int
}

func (s *checkingSink) Add(q rdf.Quad) error {
	if err := q.Validate(); err != nil {
		s.t.Fatalf("an invalid quad was emitted: %v", err)
	}
	return nil
}

func (s *checkingSink) Fresh() rdf.Term {
	s.blanks++
	return rdf.Blank(strconv.Itoa(s.blanks))
}

func (*checkingSink) Labelled(string) rdf.Term { return "_:labelled" }
func (*checkingSink) Skip(*Error) error        { return nil }
func (*checkingSink) Notice(*Error)            {}
func (*checkingSink) Reserve(int64) error      { return nil }

// FuzzContexts gives every reference the same remote context, so that circles are common.
func FuzzContexts(f *testing.F) {
	f.Add(`{"@context": ["c", {"@import": "d", "@base": "x/", "e": {"@id": "a:e/", "@prefix": true}}], "@type": ["T", "e:U"], "p": {"p": "x"},
		"m": {"T": {"@id": "s"}, "@none": "t"}, "i": {"k": [{"@graph": {"p": 1}}]}, "n": {"l": {"en": ["x", null]}}, "@reverse": {"r": {"p": 1e3}}}`,
		`{"@context": {"@version": 1.1, "@vocab": "a:", "@direction": "rtl", "n": "@nest", "r": {"@reverse": "q"}, "l": {"@container": ["@language", "@set"]},
		"p": {"@context": "c", "@type": "@vocab"}, "m": {"@container": "@type"}, "i": {"@container": ["@graph", "@index"], "@index": "p"},
		"T": {"@protected": true, "@context": {"@propagate": true, "q": {"@language": null}}}}}`)
	f.Add(`[{"@context": "c", "j": [{"\u00e9": 1.0, "a": "\ud83d\ude00"}], "l": [[1], {"@set": []}], "@included": {"a:p": {"@value": "x", "@language": "en"}}}]`,
		`{"@context": [null, {"j": {"@id": "a:j", "@type": "@json"}, "l": {"@id": "_:b", "@container": "@list"}}]}`)
	f.Fuzz(func(t *testing.T, text, context string) {
		for _, direction := range []Direction{DirectionInTag, DirectionInNode} {
			err := Read(t.Context(), text, Options{Base: "http://b/c/d", Direction: direction, Open: func(url, _ string) (Remote, error) {
				return Remote{URL: url, Text: context}, nil
			}}, &checkingSink{t: t})
			if _, located := errors.AsType[*Error](err); err != nil && !located {
				t.Fatalf("the error is not located: %v", err)
			}
		}
	})
}

// FuzzIndex checks the walk over an indexed text against encoding/json, by way of a canonical copy.
func FuzzIndex(f *testing.F) {
	f.Add(` {"b": [1, -2.5e3, {}, [[]], null], "a\\": "]\"\u0041\/\n", "": {"x": true, "x": false}} `)
	f.Fuzz(func(t *testing.T, text string) {
		var want, got any
		r := &reader{budget: budget{reserved: heldBytes}}
		d := &document{text: text}
		if d.index() != nil || json.Unmarshal([]byte(text), &want) != nil {
			return
		}
		canonical, err := r.appendCanonical(nil, d.root())
		if err == nil && !utf8.Valid(canonical) && strings.Contains(strings.ToLower(text), `\ud`) {
			return
		}
		if err := errors.Join(err, json.Unmarshal(canonical, &got)); err != nil || !reflect.DeepEqual(got, want) {
			t.Fatalf("%q became %q (error: %v)", text, canonical, err)
		}
	})
}
