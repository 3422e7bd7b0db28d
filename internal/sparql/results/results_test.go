package results

import (
	"bytes"
	"encoding/csv"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/internal/format/rdfterm"
	"github.com/triplemesh/triplemesh/internal/format/xsd"
	"github.com/triplemesh/triplemesh/rdf"
)

func typed(text string, typ xsd.Type) rdf.Term { return rdf.TypedLiteral(text, typ.IRI()) }

var awkward = Answer{Vars: []string{"a", "名"}, Rows: [][]rdf.Term{
	{"<http://example.org/?a=1&b='2'>", "_:b1"},
	{rdf.Literal("tab\t \"quote\" \\ <&> ]]>\r\n 𝄞 "), rdf.LangLiteral(`"@x`, "en-GB")},
	{typed("01", xsd.Integer), typed("1.", xsd.Decimal)},
	{typed("1", xsd.Double), typed("-.5e3", xsd.Double)},
	{typed("1", xsd.Boolean), xsd.True},
	{`""`, `"x"^^<x:type>`},
	{"", ""},
}}

var quoted = Answer{Vars: []string{"a", "b"}, Rows: [][]rdf.Term{
	{rdf.TripleTerm("_:b", "<x:p>", rdf.TripleTerm("<x:s>", "<x:p>", rdf.Literal(" )>>\t\""))), `"x"@he--rtl`},
	{rdf.TripleTerm("<x:s>", "<x:p>", typed("1", xsd.Integer)), rdf.TripleTerm("<x:s>", "<x:p>", `"x"@he--rtl`)},
}}

func written(t testing.TB, f Format, a Answer, options Options) string {
	t.Helper()
	var out bytes.Buffer
	if a.IsBoolean {
		if err := f.WriteBoolean(&out, a.Boolean); err != nil {
			t.Fatal(err)
		}
		return out.String()
	}
	w := f.NewWriter(&out, a.Vars, options)
	defer w.Abort()
	half := len(a.Rows) / 2
	if err := errors.Join(w.WriteRows(a.Rows[:half]), w.WriteRows(a.Rows[half:]), w.Close()); err != nil {
		t.Fatal(err)
	}
	return out.String()
}

var answers = []Answer{
	awkward,
	{Vars: awkward.Vars, Rows: slices.Repeat(awkward.Rows, 1000)},
	quoted,
	{Vars: []string{"a"}},
	{Vars: []string{"a"}, Rows: [][]rdf.Term{{""}, {"_:x"}, {""}, {""}}},
	{Rows: [][]rdf.Term{{}, {}}},
	{IsBoolean: true},
	{IsBoolean: true, Boolean: true},
}

func TestAnswersReadBackAsWritten(t *testing.T) {
	for _, f := range []Format{JSON, XML, TSV} {
		for _, want := range answers {
			document := written(t, f, want, Options{})
			if got, err := f.Read(strings.NewReader(document), ReadOptions{}); err != nil || !reflect.DeepEqual(*got, want) {
				t.Errorf("%s: read %.300v, %v from\n%.600s", f, fmt.Sprint(got), err, document)
			}
		}
	}
}

func TestUnfinishedDocumentsDoNotLookComplete(t *testing.T) {
	for _, f := range []Format{JSON, XML, CSV, TSV, Table} {
		for _, a := range answers[:5] {
			var out bytes.Buffer
			w := f.NewWriter(&out, a.Vars, Options{})
			if err := w.WriteRows(a.Rows); err != nil {
				t.Fatal(err)
			}
			dropped := out.String()
			w.Abort()
			if w.Close() == nil {
				t.Errorf("%s: closed after Abort", f)
			}
			for _, document := range []string{dropped, out.String()} {
				_, err := f.Read(strings.NewReader(document), ReadOptions{})
				if err == nil || f == CSV && strings.HasSuffix(document, "\n") || f == Table && strings.HasSuffix(document, "rows)\n") {
					t.Errorf("%s: this looks complete: %.300q", f, document)
				}
			}
			if _, err := csv.NewReader(&out).ReadAll(); f == CSV && dropped != "" && err == nil {
				t.Errorf("aborted CSV parses: %.300q", dropped)
			}
		}
	}
}

func TestCSV(t *testing.T) {
	a := Answer{Vars: []string{"a", "b"}, Rows: [][]rdf.Term{
		{"<x:a,b>", "_:b"}, {rdf.Literal("say \"hi\"\n"), ""}, {`"=1+1"`, `"@me"@en`}, {typed("-1", xsd.Int), typed("-1+A1", xsd.Int)},
	}}
	const start = "a,b\r\n\"x:a,b\",_:b\r\n\"say \"\"hi\"\"\n\",\r\n"
	if got, want := written(t, CSV, a, Options{}), start+"=1+1,@me\r\n-1,-1+A1\r\n"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
	if got, want := written(t, CSV, a, Options{Spreadsheet: true}), start+"'=1+1,'@me\r\n-1,'-1+A1\r\n"; got != want {
		t.Errorf("for a spreadsheet got %q, want %q", got, want)
	}
	const ns = "^^<http://www.w3.org/2001/XMLSchema#"
	a.Rows = [][]rdf.Term{{`"--05-15"` + ns + "gMonthDay>", `"-P1D"` + ns + "duration>"}}
	if got, want := written(t, CSV, a, Options{Spreadsheet: true}), "a,b\r\n'--05-15,'-P1D\r\n"; got != want {
		t.Errorf("a day and a duration for a spreadsheet are %q, want %q", got, want)
	}
}

func TestTable(t *testing.T) {
	got := written(t, Table, Answer{Vars: []string{"name", "n"}, Rows: [][]rdf.Term{
		{`"東京"@ja`, typed("7", xsd.Integer)}, {"<x:a>", typed("7", xsd.Int)}, {"", "\"\x1b[2J\u009b\u202e\""}, {"<x:a/b>", ""},
	}}, Options{Prefixes: map[string]string{"ex": "x:"}})
	const want = `?name      ?n
---------  -----------------------
"東京"@ja  7
ex:a       "7"^^xsd:int
           "\u001B[2J\u009B\u202E"
<x:a/b>
(4 rows)
`
	if got != want {
		t.Errorf("got\n%swant\n%s", got, want)
	}
}

func TestTableStreamsAfterItsSample(t *testing.T) {
	var out bytes.Buffer
	err := Table.NewWriter(&out, []string{"a"}, Options{}).WriteRows(slices.Repeat([][]rdf.Term{{"_:b"}}, 2*sampleRows))
	if rows := strings.Count(out.String(), "_:b"); err != nil || rows != 2*sampleRows {
		t.Errorf("%d rows were written before Close, with error %v", rows, err)
	}
}

func TestXMLRefusesWhatItCannotCarry(t *testing.T) {
	w := XML.NewWriter(io.Discard, []string{"a"}, Options{})
	if err := w.WriteRows([][]rdf.Term{{"\"\x01\""}}); err == nil || !strings.Contains(err.Error(), "U+0001") || w.Close() == nil {
		t.Errorf("got %v", err)
	}
}

func TestAppendBindingEscapesEveryByteAtEveryOffset(t *testing.T) {
	for c := range rune(0x100) {
		for offset := range 18 {
			text := strings.Repeat("a", offset) + string(c) + "12345678é"
			line := AppendBinding(nil, []string{"unbound", "v"}, []rdf.Term{"", rdf.Literal(text)})
			var got map[string]cell
			if err := json.Unmarshal(line, &got); err != nil || len(got) != 1 || got["v"].Value != text {
				t.Fatalf("%q became %s: %v", text, line, err)
			}
		}
	}
}

func TestReadsWhatOtherServersSend(t *testing.T) {
	want := [][]rdf.Term{{"_:hex-6e3a2f"}, {typed("1", xsd.Int)}, {"<http://example.org/é>"}}
	for f, document := range map[Format]string{
		JSON: "\ufeff" + `{"results":{"ordered":true,"bindings":[{"v":{"type":"bnode","value":"n:/"}},
			{"v":{"type":"typed-literal","datatype":"http://www.w3.org/2001/XMLSchema#int","value":"1"}},
			{"v":{"type":"uri","value":"é"}}]},"head":{"link":[],"vars":["v"]}}`,
		XML: `<?xml version="1.0" encoding="ISO-8859-1"?><sparql><head><variable name="v"/><link href="x"/></head><results>
			<result><binding name="v"><bnode>n:/</bnode></binding></result>
			<result><binding name="v"><literal datatype="http://www.w3.org/2001/XMLSchema#int"><![CDATA[1]]></literal></binding></result>
			<result><binding name="v"> <uri> ` + "\xe9" + ` </uri> </binding></result></results></sparql>`,
		TSV: "?v\r\n_:n:/\r\n'1'^^<http://www.w3.org/2001/XMLSchema#int>\r\n<\\u00E9>\r\n",
	} {
		if got, err := f.Read(strings.NewReader(document), ReadOptions{Base: "http://example.org/"}); err != nil || !reflect.DeepEqual(got.Rows, want) {
			t.Errorf("%s: got %v, %v", f, got, err)
		}
	}
}

func TestReadErrorsNameTheCause(t *testing.T) {
	const head = `{"head":{"vars":["v"]},"results":{"bindings":[`
	for _, c := range []struct {
		format          Format
		document, cause string
	}{
		{JSON, `{"error":"busy"}`, "head.vars is missing"},
		{JSON, head + `{"w":{"type":"uri","value":"x:a"}}]}}`, "does not list"},
		{JSON, head + `{"v":{"type":"uri","value":"x:a> <x:b"}}]}}`, "in an IRI"},
		{JSON, head + `{"v":{"type":"literal","value":"a","xml:lang":"x\"@en"}}]}}`, "language tag"},
		{JSON, head + strings.Repeat("{},", 100) + "{}]}}", "too large"},
		{XML, "<html></html>", "<html> is out of place"},
		{XML, "<sparql><results/><head/></sparql>", "<head> is out of place"},
		{TSV, "?a\t?b\n1\n", "row 1 has 1 fields"},
		{TSV, "?a\n\"open\n", "not a term"},
		{TSV, "?a\n\"" + strings.Repeat("a", 1000) + "\"\n", "too large"},
		{CSV, "a\r\n", "cannot be read"},
	} {
		if _, err := c.format.Read(strings.NewReader(c.document), ReadOptions{MaxBytes: 1000}); err == nil || !strings.Contains(err.Error(), c.cause) {
			t.Errorf("%.80s: got %v, want %q", c.document, err, c.cause)
		}
	}
}

func TestLookUp(t *testing.T) {
	for f := range Table + 1 {
		byName, _ := ByName(strings.ToUpper(f.String()))
		byType, _ := ByMediaType(strings.ToUpper(f.ContentType()))
		if byName != f || byType != f {
			t.Errorf("%s is found as %s and %s", f, byName, byType)
		}
	}
	if _, ok := ByMediaType("text/html"); ok {
		t.Error("HTML is a results format")
	}
}

// fuzzReader checks that whatever is read is valid, and survives being written and read again.
func fuzzReader(f *testing.F, format Format) {
	for _, a := range slices.Delete(slices.Clone(answers), 1, 2) {
		f.Add(written(f, format, a, Options{}))
	}
	f.Fuzz(func(t *testing.T, document string) {
		first, err := format.Read(strings.NewReader(document), ReadOptions{MaxBytes: 1 << 20})
		if err != nil || first.IsBoolean {
			return
		}
		second, err := format.Read(strings.NewReader(written(t, format, *first, Options{})), ReadOptions{})
		if err != nil {
			t.Fatal(err)
		}
		sameTerm := func(a, b rdf.Term) bool { return a == b || rdfterm.HasBlank(a) && rdfterm.HasBlank(b) }
		if !slices.EqualFunc(slices.Concat(first.Rows...), slices.Concat(second.Rows...), sameTerm) {
			t.Errorf("%v became %v", first, second)
		}
	})
}

func FuzzReadJSON(f *testing.F) { fuzzReader(f, JSON) }
func FuzzReadXML(f *testing.F)  { fuzzReader(f, XML) }
func FuzzReadTSV(f *testing.F)  { fuzzReader(f, TSV) }

func BenchmarkWriteRow(b *testing.B) {
	const batch = 1024
	rows := slices.Repeat([][]rdf.Term{{"<http://example.org/resource/Some_Place_1234>", `"A label of ordinary length"@en`, typed("123456", xsd.Integer)}}, batch)
	for f := range TSV + 1 {
		b.Run(f.String(), func(b *testing.B) {
			w := f.NewWriter(io.Discard, []string{"place", "label", "population"}, Options{})
			for b.Loop() {
				if err := w.WriteRows(rows); err != nil {
					b.Fatal(err)
				}
			}
			b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*batch), "ns/row")
		})
	}
}
