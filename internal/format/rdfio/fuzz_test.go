package rdfio_test

import (
	"errors"
	"slices"
	"testing"

	"github.com/triplemesh/triplemesh/internal/format/rdfio"
	"github.com/triplemesh/triplemesh/rdf"
)

const (
	seedLines    = "<a:s> <a:p> \"x\\n\\u00e9\"@en-GB . # c\r\n_:b.1 <a:p> \"1\"^^<a:t> .\n<a:s> <a:p> <a:o> _:g .\n"
	seedTurtle   = "@prefix : <a:> . BASE <x/>\n:s a :C ; :p ( 1 -2.5e3 [ :q '''x\"''' ] ), <../y>, :a\\.b%20, true, \"1\"^^:t ."
	seedTriG     = seedTurtle + " GRAPH :g { _:b :p 'x'@en } [] { [ :p 1 ] . } { :s :p () }"
	seedLines12  = "VERSION \"1.2\"\n_:r <a:p> <<( _:b <a:p> <<(<a:s><a:p>\"x\"@he--rtl)>> )>> .\n"
	seedTurtle12 = "@version '1.2' . PREFIX : <a:> << [] a << :s :p 1 ~ :r >> >> :p <<( :s :p 'x'@he--rtl )>> ~ _:r {| :q ( <<:s :p :o>> ) |} {| :q 2 ~ |} ."
	seedJSONLD   = `{"@context": {"@vocab": "a:", "@language": "en", "e": "a:e/", "l": {"@container": "@list"}, "r": {"@reverse": "e:r"},
		"i": {"@container": ["@graph", "@id"]}, "j": {"@type": "@json"}, "n": "@nest", "T": {"@context": {"t": {"@type": "@id"}}}},
		"@id": "_:b", "@type": "T", "t": "x", "l": [1.5, [true]], "r": {"@id": "s"}, "i": {"g": {"p": "x"}}, "j": {"k": null},
		"n": {"p": {"@value": "1", "@type": "e:t"}}, "@graph": [{"p": {"@set": []}, "@included": [{"p": 1}]}]}`
)

var seedRDFXML = rdfXML(doctype(`<!ENTITY e "a:&f;"><!ENTITY f "&#120;">`), `<a:p r:ID="i" xml:lang="en">x&e;</a:p><r:li r:nodeID="n" a:q="1"/>
	<a:p r:parseType="Collection" xml:base="y/"><a:C r:about="z"/></a:p><a:p r:parseType="Literal"><a:b c="d"/><!--e--></a:p>
	<a:p r:parseType="Resource"><a:q r:datatype="&e;"><![CDATA[1]]></a:q></a:p><a:p><a:C r:type="t"/></a:p>`)

var seedRDFXML12 = rdfXML("", `<a:p r:version="1.2" r:annotationNodeID="n" r:parseType="Triple" xmlns:i="http://www.w3.org/2005/11/its" i:dir="rtl">
	<r:Description xml:lang="he" a:q="x"/></a:p><a:p r:annotation="y" r:resource="z"/>`)

func FuzzNTriples(f *testing.F) { fuzzParse(f, rdfio.NTriples, seedLines, seedLines12, oneTriple) }
func FuzzNQuads(f *testing.F)   { fuzzParse(f, rdfio.NQuads, seedLines, seedLines12) }
func FuzzTurtle(f *testing.F)   { fuzzParse(f, rdfio.Turtle, seedTurtle, seedTurtle12) }
func FuzzTriG(f *testing.F)     { fuzzParse(f, rdfio.TriG, seedTriG, seedTurtle12) }
func FuzzRDFXML(f *testing.F)   { fuzzParse(f, rdfio.RDFXML, seedRDFXML, seedRDFXML12) }
func FuzzJSONLD(f *testing.F)   { fuzzParse(f, rdfio.JSONLD, seedJSONLD) }

func FuzzDetect(f *testing.F) {
	fuzzParse(f, 0, seedLines, seedLines12, seedTurtle12, seedTriG, seedRDFXML, seedJSONLD, gzipped(f, seedLines), "\xff\xfe#\x00")
}

// fuzzParse checks that any input gives valid quads or a located error, that
// lenience changes nothing for a sound document, and that what is read can be
// written and read again.
func fuzzParse(f *testing.F, format rdfio.Format, seeds ...string) {
	for _, seed := range seeds {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		skips := 0
		opts := rdfio.Options{Format: format, Base: "http://b/c/d", OnSkip: func(*rdfio.SyntaxError) { skips++ }}
		strict, strictErr := parse(text, opts)
		opts.Lenient = true
		lenient, lenientErr := parse(text, opts)
		for _, err := range []error{strictErr, lenientErr} {
			if fault, ok := errors.AsType[*rdfio.SyntaxError](err); err != nil && (!ok || fault.Line < 1 || fault.Column < 1) {
				t.Fatalf("the error is not located: %v", err)
			}
		}
		if strictErr == nil && (lenientErr != nil || skips > 0 || !slices.Equal(strict, lenient)) {
			t.Fatalf("strict gave %v; lenient gave %v, %d skips and error %v", strict, lenient, skips, lenientErr)
		}
		for _, written := range []rdfio.Format{rdfio.NQuads, rdfio.TriG} {
			requireIsomorphic(t, mustParse(t, write(t, written, lenient), rdfio.Options{Format: written}), lenient)
		}
	})
}

func FuzzParseTerm(f *testing.F) {
	for _, seed := range []string{"a", "rdf:type", `"x"^^xsd:int`, "'x'@en", "_:b", "-1.5", "<a:b>", "urn:x", "<<( _:b a <<( rdf:a rdf:b 'x'@he--rtl )>> )>>"} {
		f.Add(seed)
	}
	prefixes := rdfio.CommonPrefixes()
	f.Fuzz(func(t *testing.T, text string) {
		term, err := rdfio.ParseTerm(text, prefixes)
		if err != nil {
			return
		}
		var again rdf.Term
		err = term.Validate()
		if err == nil {
			again, err = rdfio.ParseTerm(term.String(), nil)
		}
		if err != nil || again != term {
			t.Fatalf("%q gave %q, which reads back as %q (error: %v)", text, term, again, err)
		}
	})
}
