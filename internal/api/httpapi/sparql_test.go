package httpapi_test

import (
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/api/httpapi"
)

func queryURL(text string) string { return api.PathSPARQL + "?query=" + url.QueryEscape(text) }

func TestContentNegotiation(t *testing.T) {
	f := start(t, httpapi.Config{})
	f.load(people)
	const json, xml = "application/sparql-results+json", "application/sparql-results+xml"
	rows, ask, graph := queryURL("SELECT * { ?s ?p ?o }"), queryURL("ASK {}"), queryURL("CONSTRUCT WHERE { ?s ?p ?o }")
	for _, test := range []struct{ target, accept, want string }{
		{rows, "", json},
		{rows, "*/*", json},
		{rows, "image/png", json},
		{rows, ";;,q=,", json},
		{rows, "application/json", json},
		{rows, "TEXT/CSV; charset=utf-8", "text/csv"},
		{rows, "*/*, text/tab-separated-values", "text/tab-separated-values"},
		{rows, xml + ", " + json, xml},
		{rows, xml + ";q=0.5, " + json + ";q=0.9", json},
		{rows, json + ";q=0, */*", xml},
		{rows, "text/turtle, application/rdf+xml, " + xml + ";q=0.1", xml},
		{rows + "&format=csv&output=csv", xml, "text/csv"},
		{rows + "&format=" + xml, "", xml},
		{rows + "&format=turtle", xml, xml},
		{ask, "text/html", json},
		{graph, "*/*", "text/turtle"},
		{graph, json, "text/turtle"},
		{graph, "application/n-triples", "application/n-triples"},
		{graph, xml + ", application/rdf+xml", "application/rdf+xml"},
		{graph, "application/ld+json", "application/ld+json"},
		{api.PathStore, "", "application/n-quads"},
		{api.PathSPARQL, "application/rdf+xml", "application/rdf+xml"},
	} {
		got, _, _ := strings.Cut(f.expect(200, "", "GET", test.target, "", "Accept: "+test.accept).header.Get("Content-Type"), ";")
		if got != test.want {
			t.Errorf("%s accepting %q: got %s, want %s", test.target, test.accept, got, test.want)
		}
	}
}

func TestQueryParameters(t *testing.T) {
	f := start(t, httpapi.Config{})
	f.load(people)
	count := queryURL("SELECT (COUNT(*) AS ?n) { ?s ?p ?o }") + "&format=csv"
	f.expect(200, "n\r\n4\r\n", "GET", count+"&default-graph-uri=", "")
	f.expect(200, "n\r\n5\r\n", "GET", count+"&union-default-graph", "")
	f.expect(200, "n\r\n1\r\n", "GET", count+"&default-graph-uri=e:g", "")
	f.expect(400, "relative", "GET", count+"&default-graph-uri=g", "")
	f.expect(200, "e:age", "GET", queryURL("ASK { ?s <e:age> ?o }")+"&explain=true", "")
	f.expect(200, "true", "GET", queryURL("ASK { my:ada ?p ?o }")+"&declare=my:e:", "")
	f.expect(200, "'=1", "GET", queryURL(`SELECT ("=1" AS ?x) {}`)+"&format=csv&spreadsheet", "")
	f.expect(200, "true", "POST", api.PathSPARQL, "ASK {}", "Content-Type: application/sparql-query; charset=ISO-8859-1")
	f.expect(200, "sd:endpoint <"+f.web.URL+"/sparql>", "GET", api.PathSPARQL, "")

	for query, want := range map[string]string{"ASK { <e:cy> ?p ?o }": "true", "SELECT * { <e:cy> ?p ?o }": "true", "SELECT * { ?s ?p ?o }": ""} {
		if got := f.expect(200, "", "GET", queryURL(query), "").header.Get(api.HeaderEmpty); got != want {
			t.Errorf("%s: %s is %q", query, api.HeaderEmpty, got)
		}
	}
}

func TestRefusalsHaveTheirStatus(t *testing.T) {
	f := start(t, httpapi.Config{})
	const update = "Content-Type: application/sparql-update"
	f.expect(400, `"line":2,"column":3`, "GET", queryURL("SELECT * {\n  ) }"), "", "Accept: application/json")
	f.expect(403, "not allowed", "POST", api.PathSPARQL, "LOAD <"+f.web.URL+"/healthz>", update)
	f.expect(413, "limit", "POST", api.PathSPARQL, strings.Repeat(" ", api.MaxOperationBytes+1), update)
	f.expect(415, "Content-Type", "POST", api.PathSPARQL, "ASK {}", "Content-Type: text/plain")
	f.beforeCommit = shardLost
	f.expect(503, "shard 7", "POST", api.PathSPARQL, "INSERT DATA { <e:s> <e:p> 1 }", update)
}

func TestGraphStorePutIsOneWrite(t *testing.T) {
	f := start(t, httpapi.Config{})
	const graph = api.PathStore + "?graph=e:g"
	f.expect(201, "", "PUT", graph, `<e:s> <e:p> "old", "kept" .`, "Content-Type: text/turtle")
	before := f.stored()

	f.expect(400, "1:20", "PUT", graph, `<e:s> <e:p> "new", .`, "Content-Type: text/turtle")
	f.expect(400, "another graph", "PUT", graph, `<e:s> <e:p> "new" <e:h> .`, "Content-Type: application/n-quads")
	f.expect(400, "name the graph", "DELETE", api.PathStore, "")
	if after := f.stored(); !slices.Equal(after, before) {
		t.Errorf("refused requests left %q", after)
	}

	f.expect(204, "", "PUT", graph, `<e:s> <e:p> "kept", "new" .`)
	f.expect(204, "", "POST", api.PathStore, `<e:s> <e:p> "other" <e:h> .`, "Content-Type: application/n-quads")
	want := []string{`<e:s> <e:p> "kept" <e:g> .`, `<e:s> <e:p> "new" <e:g> .`, `<e:s> <e:p> "other" <e:h> .`}
	if got := f.stored(); !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}
