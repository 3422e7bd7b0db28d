package results

import (
	"maps"
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/rdf"
)

func TestTripleTermsAndDirectionsAreWrittenAsSpecified(t *testing.T) {
	row := []rdf.Term{rdf.TripleTerm("_:b", "<x:p>", rdf.DirLangLiteral(`a,"`, "he", "rtl"))}
	for f, want := range map[Format]string{
		JSON: `{"t":{"type":"triple","value":{"subject":{"type":"bnode","value":"b"},"predicate":{"type":"uri","value":"x:p"},` +
			`"object":{"type":"literal","value":"a,\"","xml:lang":"he","its:dir":"rtl"}}}}`,
		XML: `<triple><subject><bnode>b</bnode></subject><predicate><uri>x:p</uri></predicate><object><literal xml:lang="he" ` +
			`xmlns:its="http://www.w3.org/2005/11/its" its:version="2.0" its:dir="rtl">a,&quot;</literal></object></triple>`,
		TSV:   `<<( _:b <x:p> "a,\""@he--rtl )>>`,
		CSV:   `"<<( _:b x:p ""a,"""""" )>>"`,
		Table: `<<( _:b e:p "a,\""@he--rtl )>>`,
	} {
		got := written(t, f, Answer{Vars: []string{"t"}, Rows: [][]rdf.Term{row}}, Options{Prefixes: map[string]string{"e": "x:"}})
		if !strings.Contains(got, want) {
			t.Errorf("%s: got\n%s\nwant\n%s", f, got, want)
		}
	}
	got, err := ReadBinding(AppendBinding(nil, []string{"t"}, row))
	if err != nil || !maps.Equal(got, map[string]rdf.Term{"t": row[0]}) {
		t.Errorf("a binding reads back as %v, with the error %v", got, err)
	}
}

func TestTripleTermsAreReadToTheirLimit(t *testing.T) {
	for _, depth := range []int{100, 101} {
		term := rdf.Term(strings.Repeat("<<( <x:s> <x:p> ", depth) + `"x"` + strings.Repeat(" )>>", depth))
		for _, f := range []Format{JSON, XML, TSV} {
			_, err := f.Read(strings.NewReader(written(t, f, Answer{Vars: []string{"t"}, Rows: [][]rdf.Term{{term}}}, Options{})), ReadOptions{})
			if (err == nil) != (depth == 100) {
				t.Errorf("%s, %d deep: got the error %v", f, depth, err)
			}
		}
	}
}
