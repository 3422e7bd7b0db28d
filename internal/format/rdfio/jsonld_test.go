package rdfio_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/internal/format/rdfio"
)

func TestJSONLD(t *testing.T) {
	const prefixes = "PREFIX xsd: <http://www.w3.org/2001/XMLSchema#> PREFIX rdf: <http://www.w3.org/1999/02/22-rdf-syntax-ns#> "
	for _, c := range []struct{ name, text, want string }{
		{"numbers", `{"@id": "a:s", "a:p": [9007199254740993, 2.0, 5.30, 0.30000000000000004, 1e21, true,
			{"@value": 19.90, "@type": "http://www.w3.org/2001/XMLSchema#decimal"}, {"@value": 1, "@type": "http://www.w3.org/2001/XMLSchema#double"}]}`,
			"<a:s> <a:p> 9007199254740993, 2, 5.3E0, 3.0000000000000004E-1, 1.0E21, true, 19.90, 1.0E0 ."},
		{"strings keep their spelling", `{"@context": {"xsd": "http://www.w3.org/2001/XMLSchema#"}, "@id": "a:s",
			"a:p": [{"@value": "01", "@type": "xsd:integer"}, {"@value": "1.50", "@type": "xsd:double"}, "q41 q-- Q"]}`,
			"<a:s> <a:p> 01, '1.50'^^xsd:double, 'q41 q-- Q' ."},
		{"tags keep their case", `{"@context": {"@language": "en-GB", "m": {"@id": "a:p", "@container": "@language"}}, "@id": "a:s",
			"a:p": ["x", {"@value": "y", "@language": "en-gb"}], "m": {"zh-Hant": "z"}}`,
			"<a:s> <a:p> 'x'@en-GB, 'y'@en-gb, 'z'@zh-Hant ."},
		{"relative IRIs are not escaped", `{"@context": {"@version": 1.1, "@vocab": "#"}, "@id": "../café%2f", "Näme": {"@id": "ns#"}}`,
			"<http://b/café%2f> <http://b/c/d#Näme> <http://b/c/ns#> ."},
		{"IRIs that are not URLs", `{"@id": "http://localhost_1/x", "@type": "urn:x:C"}`, "<http://localhost_1/x> a <urn:x:C> ."},
		{"lists", `{"@id": "a:s", "a:p": [{"@list": [1, {"@list": []}, {"a:q": 2}]}]}`, "<a:s> <a:p> (1 () [ <a:q> 2 ]) ."},
		{"graphs", `{"@id": "a:g", "a:p": 1, "@graph": {"@id": "a:s", "a:p": 2, "@included": [{"@id": "a:t", "a:p": 3}]}}`,
			"<a:g> <a:p> 1 . <a:g> { <a:s> <a:p> 2 . <a:t> <a:p> 3 }"},
		{"reverse", `{"@id": "_:any label", "@reverse": {"a:p": {"@id": "a:s"}}, "a:q": {"@id": "_:any label"}}`, "<a:s> <a:p> _:x . _:x <a:q> _:x ."},
		{"JSON literal", `{"@id": "a:s", "a:p": {"@type": "@json", "@value": {"b": [1.0, 1e-7, null], "Z": "é\n"}}}`,
			`<a:s> <a:p> '{"Z":"é\\n","b":[1,1e-7,null]}'^^rdf:JSON .`},
		{"sets", `{"@id": "a:s", "a:p": [{"@set": null}, {"@set": 1, "@index": "i"}, {"@set": [{"@set": [2]}]}, {"@list": null}]}`, "<a:s> <a:p> 1, 2, () ."},
		{"a list that nothing refers to", `[{"@list": [1]}, {"@id": "a:s", "a:p": 2}]`, "<a:s> <a:p> 2 ."},
		{"keywords in a JSON literal", `{"@id": "a:s", "a:p": {"@type": "@json", "@value": {"@set": null, "@context": {"": "", "a": "b//#"},
			"b": [{"@list": 1, "@index": null}, {"@list": [1]}]}}}`,
			`<a:s> <a:p> '{"@context":{"":"","a":"b//#"},"@set":null,"b":[{"@index":null,"@list":1},{"@list":[1]}]}'^^rdf:JSON .`},
		{"terms that end like namespaces", `{"@context": {"@vocab": "", "C#": "a:sharp", "n": "/n#"}, "@id": "a:s", "C#": "", "n:x": "?"}`,
			"<a:s> <a:sharp> '' ; <http://b/c/d/n#x> '?' ."},
		{"keys that the context leaves out", `{"@context": {"p": "a:p"}, "@id": "a:s", "p": 1, "other": 2}`, "<a:s> <a:p> 1 ."},
	} {
		t.Run(c.name, func(t *testing.T) {
			opts := rdfio.Options{Base: "http://b/c/d"}
			got := mustParse(t, c.text, opts)
			requireGraph(t, got, prefixes+c.want)
			if again := mustParse(t, c.text, opts); !slices.Equal(again, got) {
				t.Errorf("got %v, then %v", got, again)
			}
		})
	}
}

func TestJSONLDResolvesAsTurtleDoes(t *testing.T) {
	refs := []string{"", "#", "?", "x#", "x?", "?y#", "#z", ".", "..", "../../../x", "/", "/x//y", "x///y/", "..//x", "//h", "//h//x",
		"y/../f(1)!*'", "./a:b", "x/http://y", "é%2F?É=//#É//"}
	for _, base := range []string{"http://b", "http://b/c/d?e#f", "http://b/c#", "https://B/2020/http://c/d", "file:///c/(d)/e"} {
		for _, ref := range refs {
			want := mustParse(t, "<"+ref+"> <a:p> <"+ref+"> .", rdfio.Options{Format: rdfio.Turtle, Base: base})
			for _, opts := range []struct{ inContext, outside string }{{"", base}, {`"@base": "` + base + `", `, ""}} {
				text := `{"@context": {` + opts.inContext + `"id": "@id", "p": {"@id": "a:p", "@type": "@id"}}, "id": "` + ref + `", "p": "` + ref + `"}`
				if got := mustParse(t, text, rdfio.Options{Base: opts.outside}); !slices.Equal(got, want) {
					t.Errorf("<%s> against <%s> gave %v, want %v", ref, base, got, want)
				}
			}
		}
	}
}

func TestJSONLDLosesNothingSilently(t *testing.T) {
	for _, c := range []struct{ text, want string }{
		{"{\"a:p\": 1,\n}", "2:1: malformed JSON"},
		{"{\"a:p\": 1,\n \"@id\": \"s\"}", `2:9: "s" is a relative IRI`},
		{"{\"a:p\": 1,\n \"a:p\": 2}", `2:2: the key "a:p" is repeated`},
		{`{"_:p": 1}`, "1:2: a blank node cannot be a predicate"},
		{`{"a:p": "\ud83d"}`, "half of a UTF-16 pair"},
		{`{"name": "Ada"}`, "this is plain JSON"},
		{`{"name": "Ada", "handle": "@ada"}`, "this is plain JSON"},
		{"{\"a:p\":\n {\"@set\": [1, {\"@id\": 1}]}}", "2:2: invalid JSON-LD: a member of this set or list"},
		{"{\"a:p\":\n {\"@list\": [1, {\"@id\": 1}]}}", "2:2: invalid JSON-LD: a member of this set or list"},
		{`{"@set": [{"@id": 1}]}`, "1:1: invalid JSON-LD: a member of this set or list"},
		{`{"@id": 1}`, "invalid JSON-LD: invalid @id value"},
		{`{"@context": {"@version": "1.1"}}`, "invalid JSON-LD"},
		{strings.Repeat(`{"a:p":`, 6000) + "1" + strings.Repeat("}", 6000), "nested more than 5000 deep"},
		{strings.Repeat(`{"a:p":`, 20_000), "nested more than 5000 deep"},
	} {
		requireFault(t, c.text, rdfio.Options{}, c.want)
	}
}
