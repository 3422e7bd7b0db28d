package rdfio_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/triplemesh/triplemesh/internal/format/rdfio"
	"github.com/triplemesh/triplemesh/rdf"
)

func TestErrorsAreLocated(t *testing.T) {
	for _, c := range []struct{ name, text, want string }{
		{"f.nt", "<a:s> <a:p> <a:o> .\n<a:s> <a:p> .\n", `f.nt:2:13: expected an object, found "."`},
		{"f.nt", "#\r\n#\r<a:é> <a:p> <a:o>\r\n", `f.nt:3:18: expected ".", found the end of the line`},
		{"f.nt", "<a:s> <a:p> <a:b c> .", `f.nt:1:13: "a:b c" has ' ' in an IRI`},
		{"f.nt", "<a:s> <a:p> <a:b\ufffd> .", "U+FFFD"},
		{"f.nt", "<a:s> <a:p> \"caf\xe9\" .", "f.nt:1:13: the text is not valid UTF-8"},
		{"f.nt", `<a:s> <a:p> "C:\dir" .`, "`\\d` is not an escape"},
		{"f.nt", "<a:s> <a:p> <a:o> .\n<a:s> <a:p> <a:o> <a:g> .", "f.nt:2:19: expected \".\", found a fourth term"},
		{"f.nt", "<a:s> <a:p> ex:o .", "if it is Turtle or TriG, set the format"},
		{"", "<a:s> <a:p> <a:o>\n<a:s> <a:p> <a:o> .", `1:18: expected ".", found the end of the line`},
		{"f.nt", "<" + strings.Repeat("a:", 40_000) + "> <a:p> <a:o> .", "the subject has 80002 bytes; the limit is 65536"},
		{"f.ttl", "<s> <a:p> 1 .", `f.ttl:1:1: "s" is a relative IRI, and no base IRI is set`},
		{"f.ttl", "\n  ex:s a 1 .", `f.ttl:2:3: the prefix "ex:" is not declared`},
		{"f.ttl", "<a:s> <a:p> '''x\n\ny' .", "f.ttl:1:13: the string has no closing '''"},
		{"f.ttl", "<<( <a:s> <a:p> 1 )>> <a:p> 1 .", "cannot be a subject"},
		{"f.ttl", "<a:s> <a:p> " + strings.Repeat("(", 100_000), "f.ttl:1:5013: brackets are nested more than 5000 deep"},
		{"f.ttl", strings.Repeat("<a:s> <a:p> 1 .\r\n", 20_000) + "?", "f.ttl:20001:1: unexpected character '?'"},
		{"f.ttl", "\n<!DOCTYPE html>\n<html>", "f.ttl:2:1: this is an HTML page"},
		{"f.nt.xz", "\xfd7zXZ\x00\x00", "compressed with xz"},
	} {
		requireFault(t, c.text, rdfio.Options{Name: c.name}, c.want)
	}
}

func TestBadOptionsAreRefused(t *testing.T) {
	requireFault(t, "", rdfio.Options{Base: "here/"}, `the base "here/" is a relative IRI`)
	requireFault(t, "", rdfio.Options{Graph: rdf.Literal("g")}, "cannot be a graph")
	requireFault(t, "", rdfio.Options{BlankScope: "a b"}, "blank node scope")
	requireFault(t, "", rdfio.Options{Charset: "klingon"}, `the charset "klingon" is not known`)
}

func TestLenientSkipsOnlyWhatIsBad(t *testing.T) {
	for _, c := range []struct {
		name, text, want string
		lines            []int
	}{
		{"lines.nt", "<a:s> <a:p> \"open .\n<a:s> <a:p> <a:1> .\n<a:s> <a:p> \"\"\" .\n<a:s> <a:p>\n<a:s> <a:p> <a:2> .",
			"<a:s> <a:p> <a:1>, <a:2> .", []int{1, 3, 4}},
		{"terms.ttl", "<a:s> <a:p> 1, <a b>,\n'x'@en_US, no:x,\n'x'^^<t>, 2 .", "<a:s> <a:p> 1, 2 .", []int{1, 2, 2, 3}},
		{"subject.ttl", "<a b> <a:p> 1, [ <a:q> 2 ] .", "[] <a:q> 2 .", []int{1, 1}},
		{"prefix.ttl", "@prefix b: <a:b c/> .\n<a:s> <a:p> b:x, 1 .", "<a:s> <a:p> 1 .", []int{2}},
		{"half a token.ttl", "<a:s> <a:p> 1, 12ab, 3 .\n<a:s> <a:p> 4 .", "<a:s> <a:p> 1, 4 .", []int{1}},
		{"open string.ttl", "<a:s> <a:p> \"open .\n<a:s> <a:p> 1 .", "<a:s> <a:p> 1 .", []int{1}},
		{"directive.ttl", "<a:s> <a:p>\nPREFIX a: <a:>\na:s a:p 1 .", "<a:s> <a:p> 1 .", []int{2}},
		{"graph.trig", "<a:g> { <a:s> ? }\n<a:s> <a:p> 1 .", "<a:s> <a:p> 1 .", []int{1}},
		{"graph name.trig", "GRAPH 'g' { <a:s> <a:p> 1 . <a:s> <a:p> 2 }\n<a:s> <a:p> 3 .", "<a:s> <a:p> 3 .", []int{1, 1, 1}},
		{"terms.rdf", rdfXML("", "<a:p r:resource='a b'/>\n<a:p xml:lang='en_US'>x</a:p>\n<a:p>y</a:p>"), "<a:s> <a:p> 'y' .", []int{1, 2}},
		{"element.rdf", rdfXML("", "\n<a:p>x<a:b>z</a:b></a:p>\n<no:p><a:b/></no:p><a:p>y</a:p>"), "<a:s> <a:p> 'y' .", []int{2, 3}},
		{"terms.jsonld", `{"@context": {"e": "a:e/"}, "@id": "a:s", "a:p": [1,` + "\n" + `{"@id": "e:x y"},` + "\n" + `{"@value": "x", "@language": "en_US"}]}`,
			"<a:s> <a:p> 1 .", []int{2, 3}},
	} {
		t.Run(c.name, func(t *testing.T) {
			var lines []int
			onSkip := func(fault *rdfio.SyntaxError) { lines = append(lines, fault.Line) }
			requireGraph(t, mustParse(t, c.text, rdfio.Options{Name: c.name, Lenient: true, OnSkip: onSkip}), c.want)
			if !slices.Equal(lines, c.lines) {
				t.Errorf("skipped at lines %v, want %v", lines, c.lines)
			}
		})
	}
}

func TestLenientSaysHowFarItSkipped(t *testing.T) {
	var causes []string
	onSkip := func(fault *rdfio.SyntaxError) { causes = append(causes, fault.Cause) }
	mustParse(t, "<a:s> <a:p> ? ;\n<a:q> 1 ;\n<a:r> 2 .\n", rdfio.Options{Format: rdfio.Turtle, Lenient: true, OnSkip: onSkip})
	if len(causes) != 1 || !strings.HasSuffix(causes[0], "skipped through line 3") {
		t.Errorf("got %q", causes)
	}
}

// Each byte of each kind of token gets its turn at the edge of the first block.
func TestTokensMayStraddleBlocks(t *testing.T) {
	const text = `@prefix é: <a:é/> . _:b.c é:x\.y%20.........z 1.e+5, -.5, "a\"é"@en-GB, """b""c""", 'd'^^é:t, "e"^^<a:t>, true .`
	want := mustParse(t, text, rdfio.Options{})
	if len(want) != 7 {
		t.Fatalf("got %d triples, want 7", len(want))
	}
	for shift := range len(text) + 10 {
		got := mustParse(t, strings.Repeat(" ", 64<<10-shift)+text, rdfio.Options{Format: rdfio.Turtle})
		if !slices.Equal(got, want) {
			t.Fatalf("with %d bytes in the first block, got %v", shift, got)
		}
	}
}

func TestLargestLiteral(t *testing.T) {
	text := strings.Repeat("x", 16<<20-2)
	if got := mustParse(t, `<a:s> <a:p> "`+text+`" .`, rdfio.Options{}); len(got) != 1 || got[0].O != rdf.Literal(text) {
		t.Error("the literal did not come back")
	}
	requireFault(t, `<a:s> <a:p> "x`+text+`" .`, rdfio.Options{}, "the limit is 16777216")
}

type endless byte

func (e endless) Read(p []byte) (int, error) {
	for i := range p {
		p[i] = byte(e)
	}
	return len(p), nil
}

func TestEndlessTokenIsRefused(t *testing.T) {
	r := io.MultiReader(strings.NewReader("\n<a:s> <a:p> \""), endless('x'))
	err := rdfio.Parse(t.Context(), r, rdfio.Options{Lenient: true}, collect(new([]rdf.Quad)))
	requireSyntaxError(t, err, "2:13: the term, comment or document that starts here is over the limit of 128 MiB")
}

func TestGraphTakesOnlyUnnamedTriples(t *testing.T) {
	got := mustParse(t, "<a:s> <a:p> 1 . <a:g> { <a:s> <a:p> 2 }", rdfio.Options{Graph: rdf.IRI("a:h")})
	requireGraph(t, got, "<a:h> { <a:s> <a:p> 1 } <a:g> { <a:s> <a:p> 2 }")
}

func TestOutsideFailuresPassThrough(t *testing.T) {
	failure := errors.New("failed outside")
	cancelled, cancel := context.WithCancel(t.Context())
	cancel()
	for _, format := range allFormats {
		text, opts := write(t, format, numberedQuads(5000)), rdfio.Options{Lenient: true}
		keep := collect(new([]rdf.Quad))
		for _, read := range []readFunc{rdfio.Parse, rdfio.Load} {
			for _, data := range []string{text, gzipped(t, text)} {
				broken := io.MultiReader(strings.NewReader(data[:len(data)/2]), iotest.ErrReader(failure))
				if err := read(t.Context(), broken, opts, keep); !errors.Is(err, failure) {
					t.Errorf("%v: a failing reader gave %v", format, err)
				}
			}
			calls := 0
			err := read(t.Context(), strings.NewReader(text), opts, func([]rdf.Quad) error { calls++; return failure })
			if !errors.Is(err, failure) || calls != 1 {
				t.Errorf("%v: a failing emit gave %v after %d calls", format, err, calls)
			}
			if err := read(cancelled, strings.NewReader(text), opts, keep); !errors.Is(err, context.Canceled) {
				t.Errorf("%v: a cancelled context gave %v", format, err)
			}
		}
	}
}

func numberedQuads(n int) []rdf.Quad {
	quads := make([]rdf.Quad, n)
	for i := range quads {
		quads[i] = rdf.Quad{S: rdf.IRI(fmt.Sprint("a:s", i/4)), P: rdf.IRI("a:p"), O: rdf.LangLiteral(fmt.Sprint(i), "en")}
	}
	return quads
}

func TestTermsAreNotAllocatedOneByOne(t *testing.T) {
	quads := numberedQuads(20_000)
	for _, format := range []rdfio.Format{rdfio.NTriples, rdfio.Turtle} {
		text := write(t, format, quads)
		allocations := testing.AllocsPerRun(1, func() {
			if err := rdfio.Parse(t.Context(), strings.NewReader(text), rdfio.Options{Format: format}, func([]rdf.Quad) error { return nil }); err != nil {
				t.Fatal(err)
			}
		})
		if allocations > 500 {
			t.Errorf("%v took %.0f allocations for %d triples", format, allocations, len(quads))
		}
	}
}

func TestDeclarationsAreLimited(t *testing.T) {
	requireFault(t, repeated(100_001, "PREFIX p%[1]d: <a:>\n"), rdfio.Options{Lenient: true}, "100001:17: the document declares more than 100000 prefixes")
	requireFault(t, `{"@context": [{`+repeated(100_001, `"p%[1]d": "a:", `)+`"p": "a:"}]}`, rdfio.Options{}, "more than 100000 terms")
	requireFault(t, "BASE <a:/> "+strings.Repeat("BASE <"+strings.Repeat("x", 1000)+"/> ", 100), rdfio.Options{}, "over the limit of 64 KiB")
}

// repeated joins a format's text for the numbers below n, each given with its successor.
func repeated(n int, format string) string {
	var text strings.Builder
	for i := range n {
		fmt.Fprintf(&text, format, i, i+1)
	}
	return text.String()
}

func TestSmallDocumentsCannotFillTheMemory(t *testing.T) {
	long := "a:" + strings.Repeat("x", 60_000) + "/"
	for _, c := range []struct{ text, want string }{
		{"BASE <" + long + ">" + repeated(2000, " PREFIX p%[1]d: <>"), "the prefixes together are over the limit of 64 MiB"},
		{rdfXML("", "<a:p xmlns:b='"+long+"'"+repeated(2000, " b:p%[1]d=''")+"/>"), "the attributes of <a:p> are over the limit"},
		{rdfXML("", "<a:p xml:lang='"+strings.Repeat("x", 60_000)+"'"+repeated(2000, " a:p%[1]d=''")+"/>"), "the attributes of <a:p> are over the limit"},
	} {
		requireFault(t, c.text, rdfio.Options{Lenient: true}, c.want)
	}
	// Joined files declare the same prefixes again and again.
	mustParse(t, "BASE <"+long+">"+strings.Repeat(" PREFIX p: <>", 1200), rdfio.Options{})
}
