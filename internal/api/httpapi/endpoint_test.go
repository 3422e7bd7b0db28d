package httpapi_test

import (
	"strings"
	"testing"
	"time"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/api/httpapi"
)

func TestTheServiceDescriptionSaysWhatTheDefaultGraphIs(t *testing.T) {
	for _, c := range []struct {
		onNode bool
		params string
		union  bool
	}{
		{false, "", false}, {false, "?union-default-graph", true}, {true, "", true},
		{true, "?union-default-graph=false", false}, {true, "?default-graph-uri=a%3Aempty", false},
	} {
		f := start(t, httpapi.Config{Union: c.onNode})
		f.load("<a:s> <a:p> <a:o> <a:g> .")
		endpoint := "<" + f.web.URL + api.PathSPARQL + c.params + ">"
		described := f.expect(200, endpoint+" <http://www.w3.org/ns/sparql-service-description#endpoint> "+endpoint,
			"GET", api.PathSPARQL+c.params, "", "Accept: application/n-triples")
		answer := f.expect(200, "", "POST", api.PathSPARQL+c.params, "ASK { ?s ?p ?o }", "Content-Type: application/sparql-query")
		f.expect(200, answer.body, "GET", api.PathSPARQL+c.params+"?query=ASK{?s?p?o}", "")
		if strings.Contains(described.body, "#UnionDefaultGraph>") != c.union || strings.Contains(answer.body, "true") != c.union {
			t.Errorf("%+v: the answer is %s, and the description %.600s", c, answer.body, described.body)
		}
	}
}

func TestOnlyAnAdminOutlastsTheQueryTimeout(t *testing.T) {
	f := start(t, httpapi.Config{QueryTimeout: time.Millisecond})
	f.afterBatches = hang
	query, asAdmin := queryURL("SELECT * { ?s ?p ?o }"), "Authorization: Bearer "+token
	f.expect(504, "--query-timeout", "GET", query+"&timeout=1h", "")
	f.expect(504, "--query-timeout", "GET", query, "", asAdmin)
	f.expect(504, "after 50ms", "GET", query+"&timeout=50ms", "", asAdmin)
	f.expect(504, "after 50ms", "GET", api.PathQuads+"?timeout=50ms", "")
}
