package rdfio_test

import (
	"io"
	"slices"
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/internal/format/rdfio"
	"github.com/triplemesh/triplemesh/rdf"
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
		{"escapes", `{"@id": "a:\u0073\/", "a:\u0070": "\ud83d\ude00\\\"\b\\"}`, `<a:s/> <a:p> "\U0001F600\\\"\b\\" .`},
		{"a key repeated with the same value", `{"@id": "a:s", "a:p": 1, "@id": "a:s"}`, "<a:s> <a:p> 1 ."},
		{"a type and its aliases", `{"@context": {"t": "@type", "u": "@type"}, "@id": "a:s", "@type": "a:A", "t": ["a:B"], "u": "a:C"}`,
			"<a:s> a <a:A>, <a:B>, <a:C> ."},
		{"a graph container whose context clears its term", `{"@context": {"h": {"@id": "a:h", "@container": "@graph", "@context": null}},
			"@id": "a:s", "h": {"@id": "a:t", "a:p": 1}}`, "<a:s> <a:h> _:g . _:g { <a:t> <a:p> 1 }"},
		{"a list whose context clears its term", `{"@context": {"l": {"@id": "a:l", "@container": "@list", "@context": [null, {"@vocab": "v:"}]}},
			"@id": "a:s", "l": ["x", {"p": 1}, [2]]}`, "<a:s> <a:l> ('x' [ <v:p> 1 ] (2)) ."},
		{"maps whose contexts clear their terms", `{"@context": {"m": {"@id": "a:m", "@container": "@language", "@context": null},
			"i": {"@id": "a:i", "@container": "@id", "@context": null}}, "@id": "a:s", "m": {"en": "x"}, "i": {"a:o": {"a:p": 1}}}`,
			"<a:s> <a:m> 'x'@en ; <a:i> <a:o> . <a:o> <a:p> 1 ."},
		{"the context of a type map's key ends with its node", `{"@context": {"@vocab": "a:", "m": {"@container": "@type"}, "T": {"@context": {"p": "a:q"}}},
			"@id": "a:s", "m": {"T": {"@id": "a:t", "p": {"@id": "a:u", "p": 1}}}}`, "<a:s> <a:m> <a:t> . <a:t> a <a:T> ; <a:q> <a:u> . <a:u> <a:p> 1 ."},
		{"a context that is used again after another", `[{"@context": {"p": "a:p"}, "@id": "a:s", "p": 1},
			{"@context": {"p": "a:q"}, "@id": "a:s", "p": {"@context": {"p": "a:p"}, "@id": "a:t", "p": 2}}, {"@context": {"p": "a:p"}, "@id": "a:s", "p": 3}]`,
			"<a:s> <a:p> 1, 3 ; <a:q> <a:t> . <a:t> <a:p> 2 ."},
		{"more contexts than are kept apart", `{"@context": [{"gone": "a:gone"}, ` + repeated(40, `{"p%[1]d": "a:p%[1]d", "last": "a:last%[1]d", "gone": null}, `) +
			`{}], "@id": "a:s", "p0": 1, "p39": 2, "last": 3, "gone": 4}`, "<a:s> <a:p0> 1 ; <a:p39> 2 ; <a:last39> 3 ."},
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
	for _, base := range []string{"http://b", "http://b/c/d?e#f", "http://b/c#", "https://B/2020/http://c/d", "file:///c/(d)/e", "urn:x:y/", "tag:x"} {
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
		{"{\"a:p\": 1}\n{\"a:p\": 2}", "2:1: malformed JSON: a second document starts here"},
		{`{"_:p": 1}`, "1:2: a blank node cannot be a predicate"},
		{`{"a:p": "\ud83d"}`, "half of a UTF-16 pair"},
		{`{"name": "Ada"}`, "this is plain JSON"},
		{`{"name": "Ada", "handle": "@ada"}`, "this is plain JSON"},
		{"{\"a:p\":\n {\"@set\": [1, {\"@id\": 1}]}}", "2:23: invalid JSON-LD: invalid @id value"},
		{"{\"@context\": {\"s\": \"@set\"}, \"a:p\":\n {\"s\": [1, {\"@id\": 1}]}}", "2:20: invalid JSON-LD: invalid @id value"},
		{"{\"a:p\":\n {\"@list\": [1, {\"@id\": 1}]}}", "2:24: invalid JSON-LD: invalid @id value"},
		{"[{\"@id\": \"a:s\", \"a:p\": \"x y\"}," + strings.Repeat("\r\n", 3000) + "{\"@type\": \"x y\"}]", `3001:11: "x y" is a relative IRI`},
		{`{"dc_terms:title": 1}`, `1:2: the key "dc_terms:title" is not an absolute IRI`},
		{`{"a:p": {"@value": "x", "@language": "en--ltr"}}`, "is not a language tag"},
		{`{"@context": {"p": "a:p", "p": "a:q"}, "p": 1}`, `1:27: the key "p" is repeated`},
		{`{"a:p": {"@type": "@json", "@value": {"k": 1, "k": 2}}}`, `the key "k" is repeated`},
		{`{"a:p": {"@id": "a:o", "@annotation": {"a:q": 1}}}`, "1:24: @annotation, from the drafts of JSON-LD for triple terms, is not supported"},
		{`{"@context": {"@vocab": "a:", "note": "@annotation"}, "p": {"@value": 1, "note": {"q": 1}}}`, "@annotation, from the drafts"},
		{`{"@id": "a:r", "@reifies": {"@id": "a:s", "a:p": 1}}`, "@reifies, from the drafts"},
		{`{"a:p": {"@triple": {"@id": "a:s", "a:p": 1}}}`, "@triple, from the drafts"},
		{`{"@id": {"@id": "a:s", "a:p": 1}, "a:q": 2}`, "the embedded node of JSON-LD-star, is not supported"},
		{`{"@id": 1}`, "invalid JSON-LD: invalid @id value"},
		{`{"@context": {"@version": "1.1"}}`, "invalid JSON-LD"},
		{strings.Repeat(`{"a:p":`, 6000) + "1" + strings.Repeat("}", 6000), "nested more than 5000 deep"},
		{strings.Repeat(`{"a:p":`, 20_000), "nested more than 5000 deep"},
	} {
		requireFault(t, c.text, rdfio.Options{}, c.want)
	}
}

func TestJSONLDGivesNoticeOfWhatItIgnores(t *testing.T) {
	for _, c := range []struct{ members, notice string }{
		{`"other": 2, "a:q": [{"@id": "a:o", "other": 3}]`, `2:1: the key "other" is ignored, since the context does not define it`},
		{`"@myNote": 2`, `2:1: the key "@myNote" is ignored, since it looks like a keyword`},
		{`"@type": "@id"`, "2:10: the keyword @id stands where an IRI must"},
		{`"a:r": {"@id": "@me"}`, `2:16: "@me" looks like a keyword`},
		{`"@vocab": "a:"`, "2:1: @vocab means nothing outside a context"},
		{`"@language": "en"`, `"@language" and "@direction" are ignored`},
		{`"@graph": [2, {"@list": [{"a:p": 3}]}]`, "2:12: a value or list that belongs to no property"},
		{`"a:q": {"@value": "x", "@direction": "rtl"}`, "2:19: the direction of a string without a language"},
		{`"ids": {"a:o": 2}`, "2:16: the key of a map is ignored"},
		{`"unwanted": 2, "other": null`, ""},
	} {
		var notices []string
		quads := mustParse(t, `{"@context": {"@myNote": "a:note", "unwanted": null, "ids": {"@id": "a:q", "@container": "@id"}}, `+
			`"@id": "a:s", "a:p": 1,`+"\n"+c.members+"}", rdfio.Options{
			OnIgnore: func(notice *rdfio.SyntaxError) { notices = append(notices, notice.Error()) },
		})
		requireGraph(t, slices.DeleteFunc(quads, func(q rdf.Quad) bool { return q.P == "<a:q>" }), "<a:s> <a:p> 1 .")
		if len(notices) != min(1, len(c.notice)) || !strings.Contains(strings.Join(notices, ""), c.notice) {
			t.Errorf("%s: got the notices %q, want %q", c.members, notices, c.notice)
		}
	}
}

// A put of the same document must add nothing to what an earlier release has stored.
func TestJSONLDNumbersBlankNodesAsStoredDataDoes(t *testing.T) {
	const text = `{"@context": {"z": "a:a", "r": {"@reverse": "a:z"}}, "a:Z": {"a:n": 9}, "a:r": {"a:n": 10}, "a:b": {"@list": [{"a:n": 6}]},
		"a:p": {"a:n": 8}, "z": {"a:n": 5}, "r": {"a:n": 4}, "@included": {"a:n": 3}, "@graph": {"a:n": 2}, "a:n": 1}`
	numbered := 0
	for _, q := range mustParse(t, text, rdfio.Options{}) {
		if q.P == "<a:n>" && q.S.Value() == "anon-"+q.O.Value() {
			numbered++
		}
	}
	if numbered != 9 {
		t.Errorf("%d of 9 nodes have their numbers", numbered)
	}
}

func TestJSONLDPassesOverRepeatsInSetsButNotInLists(t *testing.T) {
	values := "[" + strings.Repeat(`1, "1", true, `, 1000) + "2]"
	set := mustParse(t, `{"@id": "a:s", "a:p": `+values+"}", rdfio.Options{})
	requireGraph(t, set, "<a:s> <a:p> 1, '1', true, 2 .")
	if list := mustParse(t, `{"a:p": {"@list": `+values+"}}", rdfio.Options{}); len(set) != 4 || len(list) != 1+2*3001 {
		t.Errorf("the set gave %d quads, and the list %d", len(set), len(list))
	}
}

func TestJSONLDDirections(t *testing.T) {
	const text = `{"@context": {"@language": "ar-EG", "@direction": "rtl", "l": {"@id": "a:p", "@direction": "ltr"}, "n": {"@id": "a:p", "@direction": null},
		"m": {"@id": "a:p", "@container": "@language"}}, "@id": "a:s",
		"a:p": ["a", {"@value": "b", "@language": "he", "@direction": "rtl"}, {"@value": "c", "@language": "he"}], "l": "d", "m": {"fa": "e"}, "n": "f"}`
	var want []rdf.Quad
	for _, object := range []rdf.Term{`"a"@ar-EG--rtl`, `"b"@he--rtl`, `"c"@he`, `"d"@ar-EG--ltr`, `"e"@fa--rtl`, `"f"@ar-EG`} {
		want = append(want, rdf.Quad{S: "<a:s>", P: "<a:p>", O: object})
	}
	for _, document := range []string{text, write(t, rdfio.JSONLD, want)} {
		if got := mustParse(t, document, rdfio.Options{}); !slices.Equal(got, want) {
			t.Errorf("got %v, want %v, from %s", got, want, document)
		}
	}
}

func TestJSONLDWriterRefusesTripleTerms(t *testing.T) {
	err := rdfio.NewWriter(io.Discard, rdfio.JSONLD, nil).Write([]rdf.Quad{{S: "<a:s>", P: "<a:p>", O: rdf.TripleTerm("<a:s>", "<a:p>", "<a:o>")}})
	if err == nil || !strings.Contains(err.Error(), "JSON-LD cannot write the triple term <<( <a:s>") {
		t.Errorf("got %v", err)
	}
}
