package node

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/triplemesh/triplemesh/internal/api/console"
	"github.com/triplemesh/triplemesh/rdf"
)

// need is the least caller that a route serves. Each has the rights of those before it.
type need int

const (
	// anyone may read x:open, as anonymous callers may here.
	anyone need = iota
	// aName is a guest, and aToken a token, that may read x:open and write x:own.
	aName
	aToken
	allReading
	allWriting
	// theOperator has the node's own token.
	theOperator
)

const (
	hiddenQuad  = `<x:s> <x:p> "forged" <x:hidden> .`
	everyQuad   = "SELECT * { GRAPH ?g { ?s ?p ?o } }"
	anyValueBad = `<x:shape> <http://www.w3.org/ns/shacl#targetSubjectsOf> <x:p> . <x:shape> <http://www.w3.org/ns/shacl#class> <x:none> .`
)

// attempt is a request, and who may make it. {commit} stands for the one that has put the secret.
type attempt struct {
	needs        need
	target, body string
}

// routeAttempts has, for each operation, requests that show the secret or change the hidden graph if they can.
// A new route fails TestEveryRouteKeepsToRights until it is listed here.
var routeAttempts = map[string][]attempt{
	"GET /sparql": {
		{anyone, "?query=" + everyQuad, ""}, {anyone, "?explain&query=" + everyQuad, ""}, {anyone, "?stale&query=" + everyQuad, ""},
		{anyone, "?union-default-graph&query=DESCRIBE ?s { ?s ?p ?o }", ""}, {anyone, "?inferred&query=SELECT * { ?s ?p ?o }", ""}, {anyone, "", ""},
	},
	"POST /sparql":     {{allWriting, "", "update=DROP GRAPH <x:hidden>"}},
	"GET /sparql/{$}":  {{anyone, "?query=" + everyQuad, ""}},
	"POST /sparql/{$}": {{allWriting, "", "update=INSERT DATA { GRAPH <x:hidden> { <x:s> <x:p> 1 } }"}},
	"GET /store":       {{anyone, "", ""}, {anyone, "?graph=x:hidden", ""}, {anyone, "?as-of={commit}", ""}},
	"PUT /store":       {{allWriting, "?graph=x:hidden", ""}},
	"POST /store":      {{allWriting, "", hiddenQuad}},
	"DELETE /store":    {{allWriting, "?graph=x:hidden", ""}},
	"GET /store/":      {{anyone, "", ""}},
	"PUT /store/":      {{allWriting, "other", ""}},
	"POST /store/":     {{allWriting, "other", "<x:s> <x:p> <x:o> ."}},
	"DELETE /store/":   {{allWriting, "other", ""}},

	"GET /api/v1/quads":    {{anyone, "", ""}, {anyone, "?via=can", ""}, {anyone, "?stale", ""}, {anyone, "?inferred", ""}, {anyone, "?as-of={commit}", ""}},
	"PUT /api/v1/quads":    {{allWriting, "?graph=x:hidden", ""}},
	"POST /api/v1/quads":   {{allWriting, "", hiddenQuad}, {allWriting, "?ack=local", hiddenQuad}, {allWriting, "?format=rdfp", "D " + hiddenQuad}},
	"DELETE /api/v1/quads": {{allWriting, "?g=<x:hidden>", ""}, {allWriting, "?all", ""}},
	"GET /api/v1/count":    {{anyone, "?explain", ""}},
	"GET /api/v1/search":   {{anyone, "?text=secre*", ""}, {anyone, "?text=secre*&format=json&graph=x:hidden", ""}},
	"GET /api/v1/log":      {{anyone, "", ""}, {anyone, "?g=<x:hidden>", ""}},
	"GET /api/v1/diff":     {{anyone, "?from={commit}&to={first}", ""}},
	"POST /api/v1/revert":  {{allWriting, "?commit={commit}", ""}},

	"GET /api/v1/shapes":    {{anyone, "", ""}},
	"POST /api/v1/shapes":   {{theOperator, "", ""}},
	"DELETE /api/v1/shapes": {{theOperator, "", ""}},
	"GET /api/v1/validate":  {{anyone, "?shapes=x:open&union-default-graph", ""}},
	"POST /api/v1/validate": {{anyone, "?union-default-graph", strings.ReplaceAll(anyValueBad, ". ", ".\n")}},

	"GET /api/v1/events":                    {{anyone, "?match=chain&initial&query=" + everyQuad, ""}, {aName, "?name=operators", ""}},
	"POST /api/v1/events":                   {{allWriting, "", hiddenQuad}},
	"GET /api/v1/subscriptions":             {{anyone, "", ""}},
	"PUT /api/v1/subscriptions/{name}":      {{aToken, "", `{"webhook":"http://127.0.0.1:1/"}`}},
	"DELETE /api/v1/subscriptions/{name}":   {{aName, "", ""}},
	"POST /api/v1/subscriptions/{name}/ack": {{aName, "", `{"seq":1}`}},

	"GET /api/v1/reasoning":         {{allReading, "", ""}},
	"POST /api/v1/reasoning":        {{allWriting, "?graph=x:own", ""}},
	"DELETE /api/v1/reasoning":      {{allWriting, "", ""}},
	"GET /api/v1/reasoning/why":     {{allReading, "?s=<x:s>&p=<x:p>&o=<x:o>", ""}},
	"POST /api/v1/reasoning/cancel": {{allWriting, "", ""}},

	"GET /api/v1/queries":         {{anyone, "", ""}},
	"DELETE /api/v1/queries/{id}": {{anyone, "", ""}},
	"GET /api/v1/prefixes":        {{anyone, "", ""}},
	"GET /api/v1/rights":          {{anyone, "", ""}},
	"GET /healthz":                {{anyone, "", ""}},
	"GET /readyz":                 {{anyone, "", ""}},
	"GET /api/v1/status":          {{aName, "", ""}},
	"GET /api/v1/shards":          {{aName, "", ""}},
	"GET /api/v1/settings":        {{aName, "", ""}},
	"GET /api/v1/check":           {{allReading, "", ""}},
	"GET /metrics":                {{allReading, "", ""}},

	"PUT /api/v1/settings/{name}":           {{theOperator, "?value=1", ""}},
	"POST /api/v1/invites":                  {{theOperator, "", ""}},
	"POST /api/v1/revocations":              {{theOperator, "", ""}},
	"POST /api/v1/recovery-keys":            {{theOperator, "", ""}},
	"GET /api/v1/tokens":                    {{theOperator, "", ""}},
	"POST /api/v1/tokens":                   {{theOperator, "?name=more", ""}},
	"DELETE /api/v1/tokens/{name}":          {{theOperator, "", ""}},
	"GET /api/v1/right-changes":             {{theOperator, "", ""}},
	"PUT /api/v1/right-changes/{target}":    {{theOperator, "?write=*", ""}},
	"DELETE /api/v1/right-changes/{target}": {{theOperator, "", ""}},
	"POST /api/v1/leave":                    {{theOperator, "", ""}},
	"POST /api/v1/netcheck":                 {{theOperator, "", ""}},
	"POST /api/v1/repair":                   {{theOperator, "", ""}},
	"POST /api/v1/recover":                  {{theOperator, "", ""}},
}

func isOfConsole(operation string) bool {
	_, found := console.Files()[strings.TrimSuffix(strings.TrimPrefix(operation, "GET "), "{$}")]
	return found
}

func TestEveryRouteKeepsToRights(t *testing.T) {
	ctx := t.Context()
	n := openOnLoopback(t, Config{Bucket: 4, AllowURLs: []string{"http://127.0.0.1:1/"}, PublicGraphs: []string{"x:open"}})
	first := load(t, n, "<x:s> <x:p> <x:o> <x:open> .\n<x:p> <http://www.w3.org/2000/01/rdf-schema#subPropertyOf> <x:q> <x:open> .\n"+strings.ReplaceAll(anyValueBad, " .", " <x:open> .\n"))
	var secrets strings.Builder
	for _, letter := range "abcdefghijkl" {
		secrets.WriteString(strings.ReplaceAll("<x:secret?> <x:p> \"secret?\" <x:hidden> .\n", "?", string(letter)))
	}
	var done Committed
	must(n.Load(ctx, strings.NewReader(secrets.String()), LoadOptions{Format: "nq", Message: "a secret", Committed: &done}))(t)
	must(n.Reason(ctx, ReasonOptions{}))(t)
	must(n.Subscribe(ctx, "operators", rdf.Pattern{S: "<x:secreta>"}))(t)
	before := visitor{node: n}.expect(t, http.StatusOK, "GET /api/v1/log", "")

	some := Rights{Read: []string{"x:open"}, Write: []string{"x:own"}}
	token, guest := newToken(t, n, "some", some), joinWith(t, n, "", some, Config{PublicGraphs: []string{"*"}})
	callers := []struct {
		name string
		has  need
		visitor
	}{
		{"anonymous", anyone, visitor{node: n, afar: true}},
		{"anonymous at a guest", anyone, visitor{node: guest, afar: true}},
		{"a token", aToken, visitor{node: n, token: token}},
		{"a token at a guest", aToken, visitor{node: guest, token: token, afar: true}},
		{"a guest", aName, visitor{node: guest}},
		{"a reading token", allReading, visitor{node: n, token: newToken(t, n, "reader", Rights{})}},
		{"a writing token", allWriting, visitor{node: n, token: newToken(t, n, "writer", Rights{Write: []string{"*"}})}},
	}

	operations := slices.DeleteFunc(n.api.server.Operations(), isOfConsole)
	for operation := range routeAttempts {
		if !slices.Contains(operations, operation) {
			t.Errorf("routeAttempts has %s, which is not served", operation)
		}
	}
	fill := strings.NewReplacer("{$}", "", "{name}", "operators", "{id}", "x", "{target}", guest.PeerID(), "{commit}", done.ID, "{first}", first)
	telling := 0
	for _, operation := range operations {
		if len(routeAttempts[operation]) == 0 {
			t.Errorf("say in routeAttempts who may use %s", operation)
		}
		for _, a := range routeAttempts[operation] {
			request := fill.Replace(operation + a.target)
			visitor{node: n, token: "tmt_unknown"}.expect(t, http.StatusUnauthorized, request, a.body)
			for _, c := range callers {
				// Those who may write everything would, and a guest's own metrics are its users' to see.
				if c.has >= max(a.needs, allWriting) || request == "GET /metrics" && c.visitor == (visitor{node: guest}) {
					continue
				}
				status, _, text := c.call(t, request, a.body)
				refused := status == http.StatusUnauthorized || status == http.StatusForbidden
				if refused != (c.has < a.needs) || status == http.StatusBadRequest || status >= http.StatusInternalServerError {
					t.Errorf("%s by %s: status %d: %.200s", request, c.name, status, text)
				}
				if tells := strings.Contains(text, "secret"); tells && c.has < allReading {
					t.Errorf("%s tells %s: %.400s", request, c.name, text)
				} else if tells {
					telling++
				}
			}
		}
	}
	if telling < 15 {
		t.Errorf("only %d requests show the secret even to a caller who may read it", telling)
	}
	if after := (visitor{node: n}).expect(t, http.StatusOK, "GET /api/v1/log", ""); after != before {
		t.Errorf("something was written:\n%s", after)
	}
	if list := (visitor{node: n}).expect(t, http.StatusOK, "GET /api/v1/subscriptions", ""); !strings.Contains(list, "operators") {
		t.Errorf("the operator's subscription is gone: %s", list)
	}
}

func TestTheBoundsOfZonesAreHidden(t *testing.T) {
	n := openOnLoopback(t, Config{Replicas: 1, Bucket: 4})
	openOnLoopback(t, Config{Invite: must(n.Invite("member", time.Hour))(t)})
	var secrets strings.Builder
	for i := range 300 {
		fmt.Fprintf(&secrets, "<x:secret%d> <x:secret> <x:secret> <x:secret> .\n", i)
	}
	load(t, n, secrets.String())
	tells := func(v visitor) bool {
		return strings.Contains(v.expect(t, http.StatusOK, "GET /api/v1/shards", ""), "secret")
	}
	eventually(t, "a zone's bound is a secret", func() bool { return tells(visitor{node: n}) })
	if tells(visitor{node: n, token: newToken(t, n, "app", ownGraph)}) {
		t.Error("a token is shown the bounds")
	}
}
