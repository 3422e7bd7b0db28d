package rdfio_test

import (
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/internal/format/rdfio"
	"github.com/triplemesh/triplemesh/rdf"
)

func TestParseTerm(t *testing.T) {
	const xsd = "^^<http://www.w3.org/2001/XMLSchema#"
	for text, want := range map[string]rdf.Term{
		"a":                          "<http://www.w3.org/1999/02/22-rdf-syntax-ns#type>",
		"foaf:name":                  "<http://xmlns.com/foaf/0.1/name>",
		"dbr:Mercury_(planet)":       "<http://dbpedia.org/resource/Mercury_(planet)>",
		"<foo:bar>":                  "<foo:bar>",
		" https://example.org/?a#b ": "<https://example.org/?a#b>",
		"urn:isbn:0451450523":        "<urn:isbn:0451450523>",
		"mailto:ada@example.org":     "<mailto:ada@example.org>",
		"_:anon-1":                   "_:anon-1",
		`"a\nb"@en-GB`:               "\"a\nb\"@en-GB",
		`'a^^b'`:                     `"a^^b"`,
		`"x"^^xsd:string`:            `"x"`,
		`"01"^^xsd:int`:              `"01"` + xsd + "int>",
		"042":                        `"042"` + xsd + "integer>",
		"-.5":                        `"-.5"` + xsd + "decimal>",
		"1e3":                        `"1e3"` + xsd + "double>",
		"true":                       `"true"` + xsd + "boolean>",
	} {
		if got, err := rdfio.ParseTerm(text, rdfio.CommonPrefixes()); got != want || err != nil {
			t.Errorf("ParseTerm(%q) = %v, %v; want %v", text, got, err, want)
		}
	}
}

func TestParseTermExplainsRefusals(t *testing.T) {
	for text, want := range map[string]string{
		"":                "is empty",
		"foo:bar":         "write <foo:bar>",
		"Alice":           "a string in quotes",
		"2024-01-01":      "a string in quotes",
		"<a:s> <a:p>":     "a string in quotes",
		"<relative>":      "relative IRI",
		"http://a/b c":    "has ' ' in an IRI",
		`"open`:           "no closing",
		`"x"@en_US`:       "not a language tag",
		`"x"^^unknown:dt`: `the prefix "unknown:" is not declared`,
	} {
		if got, err := rdfio.ParseTerm(text, rdfio.CommonPrefixes()); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("ParseTerm(%q) = %v, %v; want an error with %q", text, got, err, want)
		}
	}
}
