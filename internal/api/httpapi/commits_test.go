package httpapi_test

import (
	"context"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/api/client"
	"github.com/triplemesh/triplemesh/internal/api/httpapi"
	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
)

const (
	graphG       = api.PathStore + "?graph=x:g"
	sparqlUpdate = "Content-Type: application/sparql-update"
)

func (f *fixture) tagOf(target string, headers ...string) string {
	f.Helper()
	return f.expect(http.StatusOK, "", http.MethodGet, target, "", headers...).header.Get("ETag")
}

func TestATagChangesOnlyWithItsGraph(t *testing.T) {
	f := start(t, httpapi.Config{})
	f.expect(http.StatusCreated, "", http.MethodPut, graphG, `<x:a> <x:p> 1, 2 .`)
	tag, ofAll := f.tagOf(graphG), f.tagOf(api.PathStore)
	f.load(`<x:a> <x:p> 3 .`)
	f.expect(http.StatusNoContent, "", http.MethodPut, graphG, `<x:a> <x:p> 2, 1 .`)
	if got := f.expect(http.StatusOK, "", http.MethodHead, graphG, "").header.Get("ETag"); got != tag || f.tagOf(api.PathStore) == ofAll {
		t.Errorf("the tag went from %s to %s, or that of the store stayed %s", tag, got, ofAll)
	}
	for _, listed := range []string{tag, "W/" + tag, `"a,b", ` + tag, "*"} {
		if r := f.expect(http.StatusNotModified, "", http.MethodGet, graphG, "", "If-None-Match: "+listed); r.body != "" || r.header.Get("ETag") != tag {
			t.Errorf("If-None-Match: %s gives %+v", listed, r)
		}
	}
	f.expect(http.StatusOK, "<x:a>", http.MethodGet, graphG, "", "If-None-Match: "+tag, "Accept: application/n-triples")
	f.expect(http.StatusNoContent, "", http.MethodPost, graphG, `<x:a> <x:p> 4 .`)
	f.expect(http.StatusOK, "4", http.MethodGet, graphG, "", "If-None-Match: "+tag)
	f.expect(http.StatusPreconditionFailed, "has changed", http.MethodGet, graphG, "", "If-Match: "+tag)
	f.expect(http.StatusPreconditionFailed, "no entity tag", http.MethodGet, api.PathStore+"?inferred", "", "If-Match: "+f.tagOf(api.PathStore))
	f.expect(http.StatusNotFound, "", http.MethodGet, api.PathStore+"?graph=x:none", "", "If-None-Match: *")
}

func TestConditionalWrites(t *testing.T) {
	f := start(t, httpapi.Config{})
	f.expect(http.StatusPreconditionFailed, "no quads", http.MethodPut, graphG, `<x:a> <x:p> 0 .`, "If-Match: *")
	f.expect(http.StatusCreated, "", http.MethodPut, graphG, `<x:a> <x:p> 1 .`, "If-None-Match: *")
	old := f.tagOf(graphG, "Accept: application/ld+json")
	f.expect(http.StatusNoContent, "", http.MethodPut, graphG, `<x:a> <x:p> 2 .`, "If-Match: "+old)
	tag, before := f.tagOf(graphG), f.stored()
	for _, method := range []string{http.MethodPut, http.MethodPost, http.MethodDelete} {
		for _, header := range []string{"If-Match: " + old, "If-Match: W/" + tag, "If-None-Match: *", "If-None-Match: " + tag} {
			f.expect(http.StatusPreconditionFailed, "nothing was written", method, graphG, `<x:a> <x:p> 3 .`, header)
		}
		for _, header := range []string{"If-Match: " + strings.Trim(tag, `"`), `If-Match: "open`, "If-Match: ", "If-None-Match: *, " + tag} {
			f.expect(http.StatusBadRequest, "entity tags", method, graphG, `<x:a> <x:p> 3 .`, header)
		}
	}
	if after := f.stored(); !slices.Equal(before, after) {
		t.Errorf("refused writes left %q", after)
	}
	f.expect(http.StatusNoContent, "", http.MethodDelete, graphG, "", "If-Match: "+old+", "+tag)
}

func TestAWriteThatIsOvertakenLooksAgain(t *testing.T) {
	f := start(t, httpapi.Config{})
	overtake := func(document string) {
		f.beforeCommit = func(context.Context) error {
			f.beforeCommit = nil
			f.expect(http.StatusNoContent, "", http.MethodPost, graphG, document)
			return nil
		}
	}
	f.expect(http.StatusCreated, "", http.MethodPut, graphG, `<x:a> <x:p> "1" .`)
	tag := f.tagOf(graphG)
	overtake(`<x:a> <x:p> "2" .`)
	f.expect(http.StatusPreconditionFailed, "has changed", http.MethodPut, graphG, `<x:a> <x:p> "3" .`, "If-Match: "+tag)
	overtake(`<x:a> <x:p> "4" .`)
	r := f.expect(http.StatusNoContent, "", http.MethodPut, graphG, `<x:a> <x:p> "1", "5" .`)
	if got := f.stored(); !slices.Equal(got, []string{`<x:a> <x:p> "1" <x:g> .`, `<x:a> <x:p> "5" <x:g> .`}) || r.header.Get(api.HeaderRemoved) != "2" {
		t.Errorf("the graph has %q after %v", got, r.header)
	}
}

func TestWritesReportTheirCommitsAndReadsTheirs(t *testing.T) {
	f := start(t, httpapi.Config{})
	var latest string
	for _, c := range []struct{ method, target, body, header, counts, result string }{
		{"POST", api.PathQuads, `<x:a> <x:p> 1, 2, 1 .`, "A: b", "+2 -0", `"put":3,"deleted":0,"commit":"0000000000000002","added":2,"removed":0`},
		{"POST", api.PathQuads, `<x:a> <x:p> 2, 3 .`, "A: b", "+1 -0", `"added":1`},
		{"POST", api.PathSPARQL, `DELETE DATA { <x:a> <x:p> 3, 9 }`, sparqlUpdate, "+0 -1", ""},
		{"PUT", api.PathQuads + "?default", `<x:a> <x:p> 2, 4, 5 .`, "A: b", "+2 -1", `"added":2,"removed":1`},
		{"POST", api.PathStore + "?default", `<x:a> <x:p> 5, 6 .`, "A: b", "+1 -0", ""},
		{"DELETE", api.PathQuads + "?o=2&message=why", "", "A: b", "+0 -1", `"deleted":1`},
		{"DELETE", api.PathStore + "?default", "", "A: b", "+0 -3", ""},
	} {
		r := f.do(c.method, c.target, c.body, c.header)
		commit, counts := r.header.Get(api.HeaderCommit), "+"+r.header.Get(api.HeaderAdded)+" -"+r.header.Get(api.HeaderRemoved)
		if commit <= latest || counts != c.counts || !strings.Contains(r.body, c.result) {
			t.Errorf("%s %s after commit %s: %+v", c.method, c.target, latest, r)
		}
		latest = commit
	}
	if r := f.expect(http.StatusOK, `"added":0,"removed":0`, http.MethodDelete, api.PathQuads+"?o=2", ""); r.header.Get(api.HeaderCommit) != "" {
		t.Errorf("deleting nothing made a commit: %v", r.header)
	}
	for _, target := range []string{api.PathQuads, api.PathCount, api.PathStore, api.PathSPARQL + "?query=ASK{}", api.PathSPARQL + "?query=SELECT*{?s?p?o}"} {
		if got := f.expect(http.StatusOK, "", http.MethodGet, target, "").header.Get(api.HeaderCommit); got != latest {
			t.Errorf("%s names the commit %q, want %s", target, got, latest)
		}
	}
}

func TestWritesThatAreRefusedForTheirParameters(t *testing.T) {
	f := start(t, httpapi.Config{})
	const document = `<x:a> <x:p> 1 .`
	for parameter, cause := range map[string]string{
		"message=%FF": "UTF-8", "message=" + strings.Repeat("m", source.MaxMessageBytes+1): "the limit is 4096", "as-of=1h": "is for reads",
	} {
		f.expect(http.StatusBadRequest, cause, http.MethodPost, api.PathQuads+"?"+parameter, document)
		f.expect(http.StatusBadRequest, cause, http.MethodPut, graphG+"&"+parameter, document)
		f.expect(http.StatusBadRequest, cause, http.MethodPost, api.PathSPARQL+"?"+parameter, "INSERT DATA {"+document+"}", sparqlUpdate)
	}
	f.expect(http.StatusBadRequest, "name the graph", http.MethodPut, api.PathQuads, document)
	f.expect(http.StatusBadRequest, "cannot be queued", http.MethodPut, api.PathQuads+"?default&ack=local", document)
	f.expect(http.StatusBadRequest, "<x:h>", http.MethodPut, api.PathQuads+"?graph=x:g", `<x:a> <x:p> "1" <x:h> .`)
	if got := f.stored(); len(got) > 0 {
		t.Errorf("they left %q", got)
	}
}

func TestReadingAnEarlierState(t *testing.T) {
	past := start(t, httpapi.Config{})
	past.load(`<x:old> <x:p> 1 .`)
	f := start(t, httpapi.Config{AsOf: func(_ context.Context, _, when string) (source.Store, error) {
		if when != "2020-01-01T00:00:00+01:00" {
			return nil, fault.ErrHorizon
		}
		return past, nil
	}})
	for target, want := range map[string]string{
		api.PathQuads + "?": "x:old", api.PathCount + "?": `"count":1`, api.PathStore + "?default": "x:old", api.PathSPARQL + "?query=SELECT*{?s?p?o}": "x:old",
	} {
		f.expect(http.StatusOK, want, http.MethodGet, target+"&as-of=2020-01-01T00:00:00+01:00", "")
		f.expect(http.StatusGone, "horizon", http.MethodGet, target+"&as-of=9d", "")
	}
	_, err := f.client.Get(t.Context(), client.Selection{AsOf: "9d"}, false)
	wantFailure(t, err, http.StatusGone, "horizon")
}

func TestNoRouteIgnoresAsOfOrCatchUp(t *testing.T) {
	f := start(t, httpapi.Config{AsOf: func(context.Context, string, string) (source.Store, error) { return nil, fault.ErrHorizon }})
	for _, target := range []string{api.PathSearch + "?text=a", api.PathValidate + "?shapes=x:g", api.PathStore + "/g?", api.PathSPARQL + "/?query=ASK{}"} {
		f.expect(http.StatusGone, "horizon", http.MethodGet, target+"&as-of=9d", "")
	}
	for _, path := range []string{api.PathEvents, api.PathSubscriptions, api.PathStatus} {
		f.expect(http.StatusBadRequest, "takes no as-of", http.MethodGet, path+"?as-of=9d", "")
		f.expect(http.StatusBadRequest, "takes no catch-up", http.MethodGet, path+"?catch-up", "")
	}
}

func TestAQueryThatOutgrowsALimitIsNoFaultOfTheNode(t *testing.T) {
	f := start(t, httpapi.Config{})
	f.load(`<x:a> <x:p> "` + strings.Repeat("a", 1<<20) + `" .`)
	const rows = `{ ?s ?p ?o VALUES ?a { 1 2 3 4 5 } VALUES ?b { 1 2 3 4 } }`
	const runaway = `SELECT (GROUP_CONCAT(?o) AS ?all) ` + rows
	f.expect(http.StatusInsufficientStorage, "more than 16 MiB", http.MethodPost, api.PathSPARQL, runaway, "Content-Type: application/sparql-query")
	f.expect(http.StatusInsufficientStorage, "more than 16 MiB", http.MethodPost, api.PathSPARQL, `INSERT { <x:a> <x:q> ?all } WHERE {`+runaway+`}`, sparqlUpdate)
	f.expect(http.StatusInsufficientStorage, "count above", http.MethodPost, api.PathSPARQL, `ASK { ?s ?p ?o FILTER REGEX(?o, "a{100001}") }`, "Content-Type: application/sparql-query")
}

func TestAFormatThatCannotWriteTheDataIsNotAcceptable(t *testing.T) {
	f := start(t, httpapi.Config{})
	f.load(`<x:a> <x:says> <<( <x:s> <x:p> <x:o> )>> . <x:a> <http://e/1> 2 .`)
	f.expect(http.StatusNotAcceptable, "triple term", http.MethodGet, api.PathStore+"?default", "", "Accept: application/ld+json")
	f.expect(http.StatusNotAcceptable, "triple term", http.MethodGet, api.PathSPARQL+"?query=DESCRIBE<x:a>", "", "Accept: application/ld+json")
	f.expect(http.StatusNotAcceptable, "predicate", http.MethodGet, api.PathStore+"?default", "", "Accept: application/rdf+xml")
}
