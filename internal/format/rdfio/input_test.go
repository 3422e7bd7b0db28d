package rdfio_test

import (
	"encoding/base64"
	"strings"
	"testing"

	"github.com/klauspost/compress/zstd"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/japanese"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"github.com/triplemesh/triplemesh/internal/format/rdfio"
	"github.com/triplemesh/triplemesh/rdf"
)

const oneTriple = "<a:s> <a:p> \"x\" .\n"

// compressed returns oneTriple as each compressor writes it.
func compressed(t *testing.T) map[string]string {
	bzipped, err := base64.StdEncoding.DecodeString("QlpoOTFBWSZTWWE52YEAAAVZgAAQUAEAFSAASEAgACGgBkIBpponKdWOD4UggfF3JFOFCQYTnZgQ")
	if err != nil {
		t.Fatal(err)
	}
	return map[string]string{
		"gzip":  gzipped(t, oneTriple),
		"bzip2": string(bzipped),
		"zstd":  string(zstd.EncodeTo(nil, []byte(oneTriple))),
	}
}

func TestCompressionIsDetected(t *testing.T) {
	for method, data := range compressed(t) {
		if got := mustParse(t, data+data, rdfio.Options{Name: "plain.nt"}); len(got) != 2 {
			t.Errorf("two %s streams gave %v", method, got)
		}
	}
}

func TestDamagedCompressionIsNeverSkipped(t *testing.T) {
	for method, data := range compressed(t) {
		flipped := []byte(data)
		flipped[len(flipped)-3] ^= 0x55
		damaged := []string{string(flipped), data + "trailing garbage"}
		for size := 4; size < len(data); size++ {
			damaged = append(damaged, data[:size])
		}
		for _, input := range damaged {
			for _, read := range []readFunc{rdfio.Parse, rdfio.Load} {
				err := read(t.Context(), strings.NewReader(input), rdfio.Options{Lenient: true}, collect(new([]rdf.Quad)))
				requireSyntaxError(t, err, "the "+method+" data")
			}
		}
	}
}

func encode(t *testing.T, e encoding.Encoding, text string) string {
	t.Helper()
	encoded, err := e.NewEncoder().String(text)
	if err != nil {
		t.Fatal(err)
	}
	return encoded
}

var unicodeEncodings = []encoding.Encoding{
	unicode.UTF8, unicode.UTF8BOM,
	unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
	unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
	utf32.UTF32(utf32.LittleEndian, utf32.UseBOM), utf32.UTF32(utf32.BigEndian, utf32.UseBOM),
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	const graph = `<a:s> <a:p> "café 𝄞 \uFFFD"@fr, [ a <a:C> ] .`
	quads := mustParse(t, graph, rdfio.Options{})
	for _, format := range allFormats {
		for _, lineEnd := range []string{"\n", "\r\n", "\r"} {
			text := strings.ReplaceAll(write(t, format, quads), "\n", lineEnd)
			for _, e := range unicodeEncodings {
				for _, name := range []string{"", "f.txt", "f.nt", "f.nq", "F.TTL", "f.rdf", "f.json.gz"} {
					requireIsomorphic(t, mustParse(t, encode(t, e, text), rdfio.Options{Name: name}), quads)
				}
			}
		}
	}
}

func TestDetection(t *testing.T) {
	for _, c := range []struct{ name, text, want string }{
		{"quads.nt", "# graphs\n<a:s> <a:p> <a:o> <a:g> .", "<a:g> { <a:s> <a:p> <a:o> }"},
		{"quads.ttl", "<a:s> <a:p> <a:o> <a:g> .", "<a:g> { <a:s> <a:p> <a:o> }"},
		{"", "<a:s> <a:p> <a:o> .\n<a:s> <a:p> <a:o> <a:g> .", "<a:s> <a:p> <a:o> . <a:g> { <a:s> <a:p> <a:o> }"},
		{"", "<a:s> <a:p> <a:o> .\n<a:s> <a:p> 1 .", "<a:s> <a:p> <a:o>, 1 ."},
		{"", "[] <a:p> 1 .", "[] <a:p> 1 ."},
		{"", "{ <a:s> <a:p> 1 }", "<a:s> <a:p> 1 ."},
		{"", "<?x> <a:p> <#y> .", "<a:base?x> <a:p> <a:base#y> ."},
		{"", oneTriple + "\ufeff<a:s> <a:p> \"y\" .", "<a:s> <a:p> 'x', 'y' ."},
		{"turtle.owl", "prefix a: <a:> a:s a:p 1 .", "<a:s> <a:p> 1 ."},
	} {
		requireGraph(t, mustParse(t, c.text, rdfio.Options{Name: c.name, Base: "a:base"}), c.want)
	}
}

func TestEmptyFilesHoldNothing(t *testing.T) {
	for _, format := range append([]rdfio.Format{0}, allFormats...) {
		for _, text := range []string{"", " \r\n", "\ufeff", "\xff\xfe", gzipped(t, "")} {
			if got := mustParse(t, text, rdfio.Options{Format: format}); len(got) > 0 {
				t.Errorf("%q as %v gave %v", text, format, got)
			}
		}
	}
}

func TestLegacyCharsets(t *testing.T) {
	declared := func(charset string) string {
		return rdfXML(`<?xml version="1.0" encoding="`+charset+`"?>`, "<a:p>日本</a:p>")
	}
	requireGraph(t, mustParse(t, encode(t, japanese.ShiftJIS, declared("Shift_JIS")), rdfio.Options{}), "<a:s> <a:p> '日本' .")
	requireGraph(t, mustParse(t, declared("utf-16"), rdfio.Options{}), "<a:s> <a:p> '日本' .")
	requireGraph(t, mustParse(t, "\ufeff"+declared("ISO-8859-1"), rdfio.Options{}), "<a:s> <a:p> '日本' .")

	const euro = "<a:s> <a:p> '5 €' ."
	requireGraph(t, mustParse(t, encode(t, charmap.Windows1252, euro), rdfio.Options{Charset: "cp1252"}), euro)
	requireFault(t, "\n<a:s> <a:p> '\x81 ' .", rdfio.Options{Charset: "Shift_JIS", Lenient: true}, "2:14: the text is not valid Shift_JIS")
	requireFault(t, rdfXML("", "\n<a:p>caf\xe9</a:p>"), rdfio.Options{}, "2:9: the text is not valid UTF-8")
	requireFault(t, "{\"a:p\":\n\"caf\xe9\"}", rdfio.Options{}, "2:5: the text is not valid UTF-8")
}

func TestDecodeText(t *testing.T) {
	const query = "ASK {\r\n?s ?p 'é𝄞' }"
	for _, e := range unicodeEncodings {
		if got, err := rdfio.DecodeText([]byte(encode(t, e, query))); got != query || err != nil {
			t.Errorf("%v gave %q, %v", e, got, err)
		}
	}
	for data, want := range map[string]string{
		"ASK\n{ \xe9 }":              "2:3: the text is not valid UTF-8",
		"\xff\xfeA\x00\x00\xd8A\x00": "1:2: the text is not valid UTF-16",
		"\xff\xfeA\x00S":             "1:2: the UTF-16 text ends in the middle of a character",
	} {
		_, err := rdfio.DecodeText([]byte(data))
		requireSyntaxError(t, err, want)
	}
}

func TestFormatLookups(t *testing.T) {
	for _, format := range allFormats {
		byName, _ := rdfio.FormatByName(format.String())
		byType, _ := rdfio.FormatByMediaType(strings.ToUpper(format.MediaType()) + " ; charset=utf-8")
		if byName != format || byType != format {
			t.Errorf("%v was looked up as %v and %v", format, byName, byType)
		}
	}
	if format, _ := rdfio.FormatByFileName("dir.nt/Data.TTL.gz"); format != rdfio.Turtle {
		t.Errorf("got %v, want Turtle", format)
	}
	if format, ok := rdfio.FormatByMediaType("text/html"); ok {
		t.Errorf("HTML was taken for %v", format)
	}
}
