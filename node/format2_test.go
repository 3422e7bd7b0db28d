package node_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/api/client"
	"github.com/triplemesh/triplemesh/node"
	"github.com/triplemesh/triplemesh/rdf"
)

// This file has what a folder keeps from format 2 on. Its quads are in named graphs, apart from those of format 1.

const (
	example = "https://example.org/"
	prefix  = "PREFIX : <" + example + "> "
	// century is how long the history and the tokens last, so that the folder does not age.
	century = 36500 * 24 * time.Hour
	buoys   = 900

	harbourDocument = prefix + `PREFIX sh: <http://www.w3.org/ns/shacl#> PREFIX gs: <http://www.opengis.net/ont/geosparql#>
:harbour { :pier :label "Córdoba Pier"@en-GB, "רציף"@he--rtl ; :berth 1 ; gs:asWKT "POINT(-4.78 37.88)"^^gs:wktLiteral .
  :chart :says <<( :pier :berth 1 )>> . :quay :berth 2 }
:shapes { :OneBerth sh:targetSubjectsOf :berth ; sh:path :berth ; sh:maxCount 1 }`
	ownRule     = prefix + `INSERT { ?s a :Mooring } WHERE { ?s :berth ?n }`
	chainQuery  = prefix + `SELECT ?s { GRAPH :harbour { ?s :berth ?n ; :depth ?d } }`
	liveQuery   = prefix + `SELECT (COUNT(*) AS ?s) { GRAPH :harbour { ?x :berth ?n } }`
	hookQuery   = prefix + `SELECT ?s { GRAPH :harbour { ?s :depth ?d } }`
	hookSecret  = "a secret that guards nothing"
	integerType = "^^<http://www.w3.org/2001/XMLSchema#integer>"

	// tokenFile holds an application's token for the test, since a swarm keeps only its hash.
	tokenFile = "token-of-charts"
)

var keptSettings = map[string]string{
	"history": "36500d", "bucket": "500", "repair-after": "1h0m0s", "text-query": "whole", "text-index": "on", "spatial-index": "on",
}

func named(name string) rdf.Term { return rdf.IRI(example + name) }

// hook is a webhook that refuses all posts, or takes them.
type hook struct {
	*httptest.Server
	mu    sync.Mutex
	taken strings.Builder
}

func startHook(t *testing.T, status int) *hook {
	h := new(hook)
	h.Server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		h.mu.Lock()
		defer h.mu.Unlock()
		_, _ = io.Copy(&h.taken, r.Body) // a post that breaks off is repeated
		w.WriteHeader(status)
	}))
	t.Cleanup(h.Close)
	return h
}

func (h *hook) firstPost() (post []api.Notification) {
	h.mu.Lock()
	defer h.mu.Unlock()
	_ = json.NewDecoder(strings.NewReader(h.taken.String())).Decode(&post) // there may be none yet
	return post
}

func update(ctx context.Context, n *node.Node, text string) error {
	return n.Update(ctx, prefix+text, node.QueryOptions{Message: text})
}

// These updates are the messages of their commits too.
const (
	mistake     = `DELETE WHERE { GRAPH :buoys { :buoy7 ?p ?o } }`
	sounding    = `INSERT DATA { GRAPH :harbour { :pier :depth 9 } }`
	queuedWrite = "queued"
)

// addFormat2 closes the node.
func addFormat2(t *testing.T, ctx context.Context, n *node.Node, dir string, refusing *hook) {
	for name, value := range keptSettings {
		check(n.ChangeSetting(ctx, name, value))
	}
	document := []byte(harbourDocument)
	for i := range buoys {
		document = fmt.Appendf(document, "\n:buoys { :buoy%d :number %[1]d }", i)
	}
	_, err := n.Load(ctx, strings.NewReader(string(document)), node.LoadOptions{Format: "trig"})
	check(err)
	_, err = n.EnforceShapes(ctx, named("shapes"), node.EnforceOptions{Graphs: []string{example + "harbour"}})
	check(err)
	_, err = n.Reason(ctx, node.ReasonOptions{Rules: "rdfs", OwnRules: ownRule, Follow: true})
	check(err)

	token, err := n.CreateToken(ctx, "charts", node.Rights{Read: []string{example + "buoys"}}, century)
	check(errors.Join(err, os.WriteFile(filepath.Join(dir, tokenFile), []byte(token), 0o600)))
	invite, err := n.Invite("member", century)
	check(errors.Join(err, n.ChangeRights(ctx, invite, &node.Rights{Write: []string{example + "harbour"}})))
	_, err = n.RecoveryKey(ctx)
	check(err)

	for name, query := range map[string]string{"chain": chainQuery, "live": liveQuery} {
		subscription, err := n.SubscribeQuery(ctx, name, query, node.SubscribeOptions{Chain: true, Initial: true})
		check(err)
		check(subscription.Close(ctx))
	}
	_, err = n.SubscribeWebhook(ctx, "hook", hookQuery, node.Webhook{URL: refusing.URL, Secret: hookSecret}, node.SubscribeOptions{})
	check(err)

	// The two updates stay rows, over the segments that have the rest.
	settle(t, n)
	check(errors.Join(node.FoldRows(n), update(ctx, n, mistake), update(ctx, n, sounding)))
	check(node.CloseWithQueued(ctx, n, queuedWrite, rdf.Quad{S: named("ferry"), P: named("due"), O: rdf.Literal("noon"), G: named("timetable")}))
}

// expectFormat2 is for a node that has just been opened, and may post only to the given hook.
func expectFormat2(t *testing.T, ctx context.Context, n *node.Node, dir string, taking *hook) {
	settle(t, n)
	expectAnswers(t, ctx, n, node.QueryOptions{}, map[string]string{
		`SELECT (SUM(?i) AS ?n) { GRAPH :buoys { ?s :number ?i } }`:           fmt.Sprintf(`"%d"`, buoys*(buoys-1)/2-7) + integerType,
		`SELECT ?s { GRAPH ?g { ?s :says <<( :pier ?p 1 )>> } }`:              `<https://example.org/chart>`,
		`SELECT ?l { GRAPH ?g { ?s :label ?l FILTER(LANGDIR(?l) = "rtl") } }`: `"רציף"@he--rtl`,
		`SELECT ?o { GRAPH :timetable { :ferry :due ?o } }`:                   `"noon"`,
	})
	server := httptest.NewServer(n.Handler())
	defer server.Close()
	admin := client.New(server.URL, strings.TrimSpace(readFile(dir, api.TokenFile)))
	defer admin.Close()
	application := client.New(server.URL, readFile(dir, tokenFile))
	defer application.Close()

	expectCharter(t, ctx, n, admin, application)
	expectIndexes(t, ctx, admin)
	expectHistory(t, ctx, n)
	// The chains and the rules take in a write by the state that they have kept.
	check(update(ctx, n, `INSERT DATA { GRAPH :harbour { :quay :depth 4 . :slip :berth 3 } }`))
	expectMailboxes(t, ctx, n, taking)
	expectAnswers(t, ctx, n, node.QueryOptions{CatchUp: true}, map[string]string{
		`SELECT ?s { ?s a :Mooring } ORDER BY ?s`: `<https://example.org/pier> <https://example.org/quay> <https://example.org/slip>`,
	})
	settle(t, n)
	if report, err := admin.Check(ctx, false); err != nil || !report.Agree {
		t.Errorf("the check gave %+v, %v", report, err)
	}
}

func readFile(dir, name string) string {
	content, err := os.ReadFile(filepath.Join(dir, name))
	check(err)
	return string(content)
}

func expectCharter(t *testing.T, ctx context.Context, n *node.Node, admin, application *client.Client) {
	settings, err := n.Settings(ctx)
	check(err)
	for name, want := range keptSettings {
		if settings[name] != want {
			t.Errorf("%s is %q, want %q", name, settings[name], want)
		}
	}
	// Without its recovery key, a swarm with one admin would have a warning.
	report, err := admin.Status(ctx)
	if err != nil || slices.ContainsFunc(report.Warnings, func(w string) bool { return strings.Contains(w, "recovery key") }) ||
		report.Members[0].Name != "keeper" || report.Members[0].Site != "skerry" || !report.Reasoning.Following {
		t.Errorf("the status is %+v, %v", report, err)
	}
	if seen, err := application.Count(ctx, client.Selection{}, false); err != nil || seen.Count != buoys-1 {
		t.Errorf("the token sees %+v, %v", seen, err)
	}
	if changes, err := admin.RightChanges(ctx); err != nil || len(changes) != 1 || !slices.Equal(changes[0].Write, []string{example + "harbour"}) {
		t.Errorf("the changed rights are %+v, %v", changes, err)
	}
	if err := update(ctx, n, `INSERT DATA { GRAPH :harbour { :pier :berth 5 } }`); !errors.Is(err, node.ErrViolation) {
		t.Errorf("a second berth gave %v", err)
	}
}

func expectIndexes(t *testing.T, ctx context.Context, c *client.Client) {
	for index, pattern := range map[string]string{"text": `?s :label ?l . ?l bif:contains "cordoba"`, "spatial": `?s spatial:nearby (37.9 -4.8 10)`} {
		answer, err := c.Query(ctx, client.Operation{Text: prefix + "SELECT ?s {" + pattern + "}", Union: true}, "text/csv", true)
		check(err)
		rows, err := io.ReadAll(answer)
		answer.Close()
		if err != nil || string(rows) != "s\r\n"+example+"pier\r\n" || !strings.Contains(answer.Plan, "index "+index) {
			t.Errorf("%s gave %q, %v, by the plan\n%s", pattern, rows, err, answer.Plan)
		}
	}
}

func expectHistory(t *testing.T, ctx context.Context, n *node.Node) {
	var log []node.Commit
	for commit, err := range n.Log(ctx, rdf.Pattern{}, "") {
		check(err)
		log = append(log, commit)
	}
	if len(log) < 4 || log[0].Message != queuedWrite || log[1].Message != sounding || log[2].Message != mistake || log[2].Removed != 1 || log[2].Author != n.PeerID() {
		t.Fatalf("the log is %+v", log)
	}
	lostBuoy := map[string]string{`SELECT ?i { GRAPH :buoys { :buoy7 :number ?i } }`: `"7"` + integerType}
	expectAnswers(t, ctx, n, node.QueryOptions{AsOf: log[3].ID}, lostBuoy)
	_, err := n.Revert(ctx, log[2].ID, "")
	check(err)
	expectAnswers(t, ctx, n, node.QueryOptions{}, lostBuoy)
}

// expectMailboxes wants what each subscription had not read, and then the news of the quay and the slip.
func expectMailboxes(t *testing.T, ctx context.Context, n *node.Node, taking *hook) {
	for _, c := range []struct {
		name, query string
		want        []string
	}{
		{"chain", chainQuery, []string{"1 false " + example + "pier", "2 false " + example + "quay"}},
		{"live", liveQuery, []string{"1 false 2", "2 true 2", "3 false 3"}},
	} {
		subscription, err := n.SubscribeQuery(ctx, c.name, c.query, node.SubscribeOptions{Chain: true, Initial: true})
		check(err)
		for _, want := range c.want {
			next, err := subscription.Next(ctx)
			if got := fmt.Sprint(next.Seq, " ", next.Removed, " ", next.Bindings["s"].Value()); err != nil || got != want {
				t.Errorf("%s gave %q, %v; want %q", c.name, got, err, want)
			}
		}
		check(subscription.Close(ctx))
	}

	moved, err := n.SubscribeWebhook(ctx, "hook", hookQuery, node.Webhook{URL: taking.URL}, node.SubscribeOptions{})
	if err != nil || moved.Secret != hookSecret {
		t.Fatalf("the webhook is %+v, %v", moved, err)
	}
	await(t, "a post", func() bool { return len(taking.firstPost()) > 0 })
	if first := taking.firstPost()[0]; first.Seq != 1 || !strings.Contains(string(first.Bindings), example+"pier") {
		t.Errorf("the webhook got %+v first", first)
	}
}
