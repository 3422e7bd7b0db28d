package rdfio_test

import (
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/internal/format/rdfio"
	"github.com/triplemesh/triplemesh/rdf"
)

const reifies = "<http://www.w3.org/1999/02/22-rdf-syntax-ns#reifies>"

func quoteXML(attributes, properties string) string {
	return `<a:p r:parseType="Triple"` + attributes + `><r:Description r:about="a:x">` + properties + `</r:Description></a:p>`
}

func nested(depth int) string {
	return "<a:s> <a:p> " + strings.Repeat("<<( <a:s> <a:p> ", depth) + `"x"` + strings.Repeat(" )>>", depth)
}

func TestTripleTermsNestToTheirLimit(t *testing.T) {
	for _, format := range []rdfio.Format{rdfio.NTriples, rdfio.Turtle} {
		quads := mustParse(t, nested(100)+" .", rdfio.Options{Format: format})
		for _, written := range []rdfio.Format{rdfio.NQuads, rdfio.Turtle, rdfio.RDFXML} {
			requireIsomorphic(t, mustParse(t, write(t, written, quads), rdfio.Options{}), quads)
		}
		requireFault(t, nested(101)+" .", rdfio.Options{Format: format}, "more than 100 deep")
		requireFault(t, nested(100_000)+" .", rdfio.Options{Format: format}, "deep")
	}
	requireFault(t, nested(100)+" ~ .", rdfio.Options{Format: rdfio.Turtle}, "more than 100 deep")
}

func TestLenientLoadsKeepWhatTheyCanOfRDF12(t *testing.T) {
	for _, c := range []struct {
		format        rdfio.Format
		text, want    string
		strict        string
		lenientReport int
	}{
		{rdfio.NTriples, `<a:s> <a:p> "\uD83D\uDE00" .`, `<a:s> <a:p> "😀" .`, `write \U0001F600`, 0},
		{rdfio.Turtle, `<a:\uD83D\uDE00> <a:p> '''\U0000D83D\U0000de00''' .`, `<a:😀> <a:p> "😀" .`, "UTF-16 pair", 0},
		{rdfio.NTriples, `<a:s> <a:p> "\uDE00\uD83D" .`, ``, "half of a UTF-16 pair", 1},
		{rdfio.RDFXML, rdfXML("", "<a:p>&#xD83D;&#xde00;&#55357;&#56832;<![CDATA[&#xD83D;]]><!--&#xD83D;--></a:p><a:q a:r='\t&#xD83D;&#xDE00;'/>"),
			`<a:s> <a:p> "😀😀&#xD83D;" ; <a:q> [ <a:r> " 😀" ] .`, "&#xD83D; is half of a UTF-16 pair", 0},
		{rdfio.NTriples, `<a:s> <a:p> "\uD83D" .`, ``, "half of a UTF-16 pair", 1},
		{rdfio.NTriples, `<a:s> <a:p> "x"@portuguese .`, `<a:s> <a:p> "x"@portuguese .`, "more than 8 letters", 0},
		{rdfio.NQuads, `<a:s> <a:p> "x"^^<http://www.w3.org/1999/02/22-rdf-syntax-ns#langString> .`,
			`<a:s> <a:p> "x"^^<http://www.w3.org/1999/02/22-rdf-syntax-ns#langString> .`, "with a language tag", 0},
		{rdfio.Turtle, `<a:s> <a:p> <<( <a:s> <a:p> "x"@en--up )>>, 1 .`, `<a:s> <a:p> 1 .`, "--ltr or --rtl", 1},
		{rdfio.Turtle, `<< <a:s> u:p 1 ~ <a:r> >> <a:q> 2 .`, `<a:r> <a:q> 2 .`, "not declared", 1},
		{rdfio.RDFXML, rdfXML("", quoteXML(` r:version="1.2"`, `<a:q>1</a:q><a:q>2</a:q>`)+`<a:z>3</a:z>`), `<a:s> <a:z> "3" .`, "more than one triple", 1},
		{rdfio.RDFXML, rdfXML("", `<a:p r:resource="&lt;( &lt;a:s> &lt;a:p> &lt;a:o> )>"/>`), ``, "relative IRI", 1},
	} {
		requireFault(t, c.text, rdfio.Options{Format: c.format}, c.strict)
		reports := 0
		requireGraph(t, mustParse(t, c.text, rdfio.Options{Format: c.format, Lenient: true, OnSkip: func(*rdfio.SyntaxError) { reports++ }}), c.want)
		if reports != c.lenientReport {
			t.Errorf("%s: got %d reports, want %d", c.text, reports, c.lenientReport)
		}
	}
}

func TestWhatRDFXMLIgnoresIsNoFault(t *testing.T) {
	for _, c := range []struct{ body, want, notice string }{
		{quoteXML("", `<a:q>1</a:q>`) + `<a:z>3</a:z>`, `<a:s> <a:z> "3" .`, `add rdf:version="1.2"`},
		{`<a:p xmlns:i="http://www.w3.org/2005/11/its" i:dir="rtl" xml:lang="he">x</a:p>`, `<a:s> <a:p> "x"@he .`, "its:dir is ignored"},
	} {
		requireGraph(t, mustParse(t, rdfXML("", c.body), rdfio.Options{}), c.want)
		var notices []string
		hear := func(omission *rdfio.SyntaxError) { notices = append(notices, omission.Error()) }
		requireGraph(t, mustParse(t, rdfXML("", c.body+c.body), rdfio.Options{OnIgnore: hear}), c.want)
		if len(notices) != 1 || !strings.Contains(notices[0], c.notice) {
			t.Errorf("%s: got the notices %q, want one with %q", c.body, notices, c.notice)
		}
	}
}

func TestHalfAPairInXMLIsNeverStored(t *testing.T) {
	// The reference lies across the edge of a block at some of these distances.
	for distance := 65_300; distance < 65_500; distance += 3 {
		text := rdfXML("", "<a:p>"+strings.Repeat("x", distance)+"&#xDE00;</a:p>")
		requireFault(t, text, rdfio.Options{Lenient: true}, "&#xDE00; is half of a UTF-16 pair")
	}
}

func TestAnAnnotationInRDFXMLIsNoProperty(t *testing.T) {
	got := mustParse(t, rdfXML("", `<a:maker r:resource="a:workshop" r:annotation="a:claim"/>`), rdfio.Options{})
	requireGraph(t, got, `<a:s> <a:maker> <a:workshop> . <a:claim> `+reifies+` <<( <a:s> <a:maker> <a:workshop> )>> .`)
}

func TestAVersionDoesNotHideTheFormat(t *testing.T) {
	for text, want := range map[string]string{
		"VERSION \"1.2\"\n<a:s> <a:p> <<( <a:s> <a:p> <a:o> )>> <a:g> .\n": `<a:g> { <a:s> <a:p> <<( <a:s> <a:p> <a:o> )>> }`,
		"VERSION \"1.2\"\nPREFIX : <a:>\n:s :p :o .":                       `<a:s> <a:p> <a:o> .`,
		"<a:s> <a:p> <a:o> {| <a:q> <a:z> |} .\n":                          `<a:s> <a:p> <a:o> ~ _:r . _:r <a:q> <a:z> .`,
	} {
		requireGraph(t, mustParse(t, text, rdfio.Options{}), want)
	}
}

func TestParseTermReadsRDF12(t *testing.T) {
	prefixes := map[string]string{"e": "a:"}
	for text, want := range map[string]rdf.Term{
		`<<(e:s a <<(_:b e:p "1"^^e:t)>>)>>`: `<<( <a:s> <http://www.w3.org/1999/02/22-rdf-syntax-ns#type> <<( _:b <a:p> "1"^^<a:t> )>> )>>`,
		`'x'@he--rtl`:                        `"x"@he--rtl`,
		`<< e:s e:p e:o >>`:                  "",
		`<<( [] e:p e:o )>>`:                 "",
	} {
		if got, err := rdfio.ParseTerm(text, prefixes); got != want || (err == nil) != (want != "") {
			t.Errorf("%s: got %s and the error %v, want %s", text, got, err, want)
		}
	}
}
