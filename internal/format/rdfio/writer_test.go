package rdfio_test

import (
	"errors"
	"io"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/internal/format/rdfio"
	"github.com/triplemesh/triplemesh/rdf"
)

func TestWritersKeepEverySpelling(t *testing.T) {
	const xsd = "^^<http://www.w3.org/2001/XMLSchema#"
	predicates := []rdf.Term{
		"<http://www.w3.org/1999/02/22-rdf-syntax-ns#type>", "<http://xmlns.com/foaf/0.1/name>",
		"<http://xmlns.com/foaf/0.1/1st.>", "<https://schema.org/名前>", "<a:p?x=1&y>",
	}
	resources := append([]rdf.Term{"_:1", "_:anon-1", "<https://schema.org/>", "<http://purl.org/dc/terms/a(b)%2f>"}, predicates[:2]...)
	objects := append([]rdf.Term{
		`""`, "\" <a> & \"q\" \\ \r\n\t]]> \"", `"x"@en-GB`, `"x"@en-gb`, `""^^<a:t>`, `""` + xsd + "integer>",
		`"01"` + xsd + "integer>", `"1"` + xsd + "decimal>", `"1."` + xsd + "decimal>", `"+1.50"` + xsd + "decimal>",
		`"1e0"` + xsd + "double>", `"INF"` + xsd + "double>", `"1"` + xsd + "boolean>", `"true"` + xsd + "boolean>",
	}, resources...)
	random := rand.New(rand.NewPCG(1, 2))
	pick := func(terms ...rdf.Term) rdf.Term { return terms[random.IntN(len(terms))] }
	for _, format := range allFormats {
		for range 50 {
			var text strings.Builder
			var want []rdf.Quad
			w := rdfio.NewWriter(&text, format, rdfio.CommonPrefixes())
			q := rdf.Quad{S: resources[0]}
			for range random.IntN(30) {
				q = rdf.Quad{S: pick(q.S, q.S, pick(resources...)), P: pick(predicates...), O: pick(objects...), G: pick(q.G, q.G, "", pick(resources...))}
				if err := w.Write([]rdf.Quad{q}); err != nil {
					t.Fatal(err)
				}
				want = append(want, q)
				if format != rdfio.NQuads && format != rdfio.TriG && format != rdfio.JSONLD {
					want[len(want)-1].G = ""
				}
			}
			if err := w.Close(); err != nil {
				t.Fatal(err)
			}
			requireIsomorphic(t, mustParse(t, text.String(), rdfio.Options{Format: format}), want)
		}
	}
}

func TestTriGLayout(t *testing.T) {
	const text = `@prefix foaf: <http://xmlns.com/foaf/0.1/> .

<a:ada> a foaf:Person ;
    foaf:age 036,
        "old"@en .

<a:g> {
    <a:ada> foaf:knows _:x .

    _:x foaf:name "Charles" .
}
`
	if got := write(t, rdfio.TriG, mustParse(t, text, rdfio.Options{})); got != text {
		t.Errorf("got:\n%s", got)
	}
}

func TestRDFXMLRefusesWhatItCannotHold(t *testing.T) {
	for _, text := range []string{
		"<a:s> <a:p/123> 1 .", `<a:s> <a:p> "\u0001" .`, "<a:s> <http://www.w3.org/1999/02/22-rdf-syntax-ns#li> 1 .",
	} {
		quads := mustParse(t, text, rdfio.Options{})
		w := rdfio.NewWriter(io.Discard, rdfio.RDFXML, nil)
		if err := w.Write(quads); err == nil || !errors.Is(w.Close(), err) {
			t.Errorf("writing %s gave %v", text, err)
		}
		if got := mustParse(t, write(t, rdfio.JSONLD, quads), rdfio.Options{}); !slices.Equal(got, quads) {
			t.Errorf("JSON-LD turned %v into %v", quads, got)
		}
	}
}

func TestWriterReportsFailure(t *testing.T) {
	r, broken := io.Pipe()
	if err := r.Close(); err != nil {
		t.Fatal(err)
	}
	for _, format := range allFormats {
		w := rdfio.NewWriter(broken, format, nil)
		if err := w.Write(numberedQuads(1)); !errors.Is(err, io.ErrClosedPipe) || !errors.Is(w.Close(), err) {
			t.Errorf("%v gave %v", format, err)
		}
	}
}
