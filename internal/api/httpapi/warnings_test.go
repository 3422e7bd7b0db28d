package httpapi_test

import (
	"fmt"
	"io"
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/api/client"
	"github.com/triplemesh/triplemesh/internal/api/httpapi"
)

func TestWarningsAreHeaders(t *testing.T) {
	f := start(t, httpapi.Config{})
	const where, want = `{ ?s rdfs:label ?o FILTER REGEX(?o, "(é%") }`, `"(%C3%A9%25" is not valid`
	for _, reply := range []reply{
		f.expect(200, "", "GET", queryURL("SELECT * "+where), ""),
		f.expect(204, "", "POST", api.PathSPARQL, "DELETE { ?s ?p ?o } WHERE "+where, "Content-Type: application/sparql-update"),
	} {
		if got := reply.header.Values(api.HeaderWarning); len(got) != 1 || !strings.Contains(got[0], want) {
			t.Errorf("the warnings are %q", got)
		}
	}
	f.expect(400, "the function <e:f> is not supported", "GET", queryURL("ASK { FILTER <e:f>(1) }"), "")
	f.expect(400, "with 2 arguments; expected 1", "POST", api.PathSPARQL, "INSERT {} WHERE { FILTER math:sqrt(1, 2) }", "Content-Type: application/sparql-update")
	f.expect(200, "<http://www.w3.org/2005/xpath-functions/math#sqrt>", "GET", api.PathSPARQL, "", "Accept: application/n-triples")
}

func TestALateWarningIsATrailer(t *testing.T) {
	f := start(t, httpapi.Config{})
	var rows strings.Builder
	for i := range 30000 {
		fmt.Fprintf(&rows, "'a%d' ", i)
	}
	query := "SELECT * { VALUES ?p { " + rows.String() + `"é(" } BIND(REGEX("a", ?p) || REGEX(?p, "*") AS ?found) }`
	answer, err := f.client.Query(t.Context(), client.Operation{Text: query}, "application/sparql-results+json", false)
	if err != nil {
		t.Fatal(err)
	}
	defer answer.Close()
	early := answer.Warnings()
	_, err = io.Copy(io.Discard, answer)
	if all := answer.Warnings(); err != nil || len(early) != 1 || len(all) != 2 || !strings.Contains(all[1], `"é("`) {
		t.Errorf("the warnings are %q at first and %q at the end; error: %v", early, all, err)
	}
	f.expect(200, `\"é(\"`, "POST", api.PathSPARQL+"?explain=append", query, "Content-Type: application/sparql-query", "Accept: text/csv")
}

func TestWhatADocumentIgnoresIsAWarningOnEveryRoute(t *testing.T) {
	f := start(t, httpapi.Config{})
	const document, asJSONLD = `{"@id": "a:s", "a:p": "x", "q": 1}`, "Content-Type: application/ld+json"
	for _, reply := range []reply{
		f.expect(201, "", "PUT", api.PathStore+"?graph=a:g", document, asJSONLD),
		f.expect(204, "", "POST", api.PathStore+"?default", document, asJSONLD),
		f.expect(200, "", "POST", api.PathValidate, document, asJSONLD),
	} {
		if got := reply.header.Get(api.HeaderWarning); !strings.Contains(got, `the key "q" is ignored`) {
			t.Errorf("the first warning is %q", got)
		}
	}
}
