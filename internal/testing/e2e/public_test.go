package e2e

import (
	"context"
	"io"
	"net/http"
	"net/url"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/triplemesh/triplemesh/internal/api"
)

// runaway would take years on a thousand triples.
const runaway = "SELECT (MAX(STRLEN(CONCAT(STR(?c), STR(?f), STR(?i), STR(?l), STR(?o)))) AS ?n) { ?a ?b ?c . ?d ?e ?f . ?g ?h ?i . ?j ?k ?l . ?m ?p ?o }"

func (n *Node) queries() (list []api.Query) {
	n.t.Helper()
	n.Run("queries", "--json").Decode(&list)
	return list
}

func (n *Node) awaitQueries(count int) (list []api.Query) {
	n.t.Helper()
	Eventually(n.t, func() bool {
		list = n.queries()
		return len(list) == count
	}, func() string { return n.Run("queries").Stdout })
	return list
}

func TestAPointReadPassesAHundredAnonymousRunaways(t *testing.T) {
	// Callers are anonymous only where the API listens beyond loopback. They all come by loopback here.
	n := Found(t, append([]string{"--public-read"}, onEveryAddress...)...)
	n.Put(numberedTriples(1000))
	ctx, leave := context.WithCancel(t.Context())
	var callers sync.WaitGroup
	defer callers.Wait()
	defer leave()
	for range 100 {
		callers.Go(func() {
			// One that is refused for lack of a turn comes again.
			for ctx.Err() == nil {
				request, _ := http.NewRequestWithContext(ctx, http.MethodGet, n.URL+"/sparql?query="+url.QueryEscape(runaway), nil) // the URL is valid
				if response, err := http.DefaultClient.Do(request); err == nil {
					_, _ = io.Copy(io.Discard, response.Body)
					_ = response.Body.Close()
				}
			}
		})
	}
	list := n.awaitQueries(100)
	if running := slices.DeleteFunc(list, func(q api.Query) bool { return q.Waiting }); len(running) != 8 || running[0].Text != runaway {
		t.Errorf("these are running: %v", running)
	}
	began := time.Now()
	n.Put("<a:s> <a:p> <a:o> .")
	n.Run("get", "<a:s>", "_", "_").WantLines("<a:s> <a:p> <a:o> .")
	n.Run("query", "--format", "csv", "ASK { <a:s> <a:p> <a:o> }").Want(0)
	t.Logf("a put, a get and a query took %v", time.Since(began))
	leave()
	n.awaitQueries(0)
}

func TestQueriesAreListedCancelledTimedOutAndLogged(t *testing.T) {
	n := Found(t, "--query-timeout", "300ms", "--slow-query", "1ms", "--union")
	n.Put(numberedTriples(1000), "--graph", "urn:g")
	n.Run("query", runaway).Want(1, "--query-timeout")
	n.Run("query", "--union=false", runaway).Want(0)

	running := n.Start("query", "--timeout", "1h", runaway)
	id := n.awaitQueries(1)[0].ID
	wantContains(t, n.Run("queries").Want(0).Stdout, id, "admin", "SELECT (MAX(")
	n.Run("cancel", id).Want(0)
	running.Wait().Want(1, "cancelled by admin")
	n.Run("cancel", id).Want(1, "it may have ended")
	n.Stop()
	wantContains(t, n.Stderr(), `msg="slow query" id=`+id+" caller=admin", "status=504", "status=409", "SELECT (MAX(")
}

func TestARenewedCertificateIsServedWithoutARestart(t *testing.T) {
	flags, renewed := selfSigned(t), selfSigned(t)
	n := Found(t, flags...)
	replace := func(file int) {
		if err := os.Rename(renewed[file], flags[file]); err != nil {
			t.Fatal(err)
		}
	}
	awaitLog := func(text string) {
		Eventually(t, func() bool { return strings.Contains(n.Stderr(), text) }, n.Stderr)
	}
	replace(1)
	awaitLog("the earlier one stays in use")
	n.Run("status").Want(0)
	replace(3)
	awaitLog("has been reloaded")
	n.Run("status").Want(0)
	get := Command{Args: []string{"get", "--count", "--api", strings.Replace(n.URL, "127.0.0.1", "localhost", 1)}, Env: []string{"SSL_CERT_FILE=" + flags[1]}}
	get.Run(t).WantLines("0")
}
