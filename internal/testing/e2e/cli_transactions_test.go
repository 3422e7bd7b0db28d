package e2e

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"

	"golang.org/x/sync/errgroup"

	"github.com/triplemesh/triplemesh/internal/api"
)

// exchange makes a request that must get one of some statuses. Headers are written as "Name: value".
func (n *Node) exchange(t *testing.T, method, target, body string, statuses []int, headers ...string) (status int, header http.Header, text string, err error) {
	request, err := http.NewRequestWithContext(t.Context(), method, n.URL+target, strings.NewReader(body))
	if err != nil {
		return 0, nil, "", err
	}
	for _, line := range headers {
		name, value, _ := strings.Cut(line, ": ")
		request.Header.Set(name, value)
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return 0, nil, "", err
	}
	content, err := io.ReadAll(response.Body)
	err = errors.Join(err, response.Body.Close())
	if !slices.Contains(statuses, response.StatusCode) {
		err = fmt.Errorf("%s %s: %s: %s", method, target, response.Status, content)
	}
	return response.StatusCode, response.Header, string(content), err
}

// sendUpdate returns how many quads an update has added.
func (n *Node) sendUpdate(t *testing.T, update string) (added string, err error) {
	_, header, _, err := n.exchange(t, http.MethodPost, api.PathSPARQL, update, []int{http.StatusNoContent}, "Content-Type: application/sparql-update")
	return header.Get(api.HeaderAdded), err
}

// eightClients runs work for each of them at once, on the nodes in turn.
func eightClients(t *testing.T, nodes []*Node, work func(client int, at *Node) error) {
	t.Helper()
	var group errgroup.Group
	for client := range 8 {
		group.Go(func() error { return work(client, nodes[client%len(nodes)]) })
	}
	if err := group.Wait(); err != nil {
		t.Fatal(err)
	}
}

func TestConcurrentEditsAreSafe(t *testing.T) {
	nodes := Swarm(t, 4)
	t.Run("different subjects", func(t *testing.T) { updateDifferentSubjects(t, nodes) })
	t.Run("a counter", func(t *testing.T) { addToACounter(t, nodes) })
	t.Run("claims", func(t *testing.T) { claimIfUnclaimed(t, nodes) })
	t.Run("If-Match", func(t *testing.T) { editByTags(t, nodes) })
	t.Run("a join during PUT", func(t *testing.T) { joinDuringPut(t, nodes) })
}

// addOnes has each client add 1 to its counter as often as COUNTER_ROUNDS says. It returns how many updates that is, and how many retries they took.
func addOnes(t *testing.T, nodes []*Node, counterOf func(client int) string) (updates, retries int) {
	rounds, err := strconv.Atoi(cmp.Or(os.Getenv("COUNTER_ROUNDS"), "5"))
	if err != nil {
		t.Fatal(err)
	}
	for client := range 8 {
		nodes[0].In(t).Put(counterOf(client) + ` <x:n> 0 .`)
	}
	for _, n := range nodes {
		retries -= metric(t, n, "triplemesh_update_retries_total")
	}
	eightClients(t, nodes, func(client int, at *Node) (err error) {
		for i := 0; i < rounds && err == nil; i++ {
			_, err = at.sendUpdate(t, fmt.Sprintf(`DELETE { %s <x:n> ?n } INSERT { %[1]s <x:n> ?m } WHERE { %[1]s <x:n> ?n BIND(?n + 1 AS ?m) }`, counterOf(client)))
		}
		return err
	})
	for _, n := range nodes {
		retries += metric(t, n, "triplemesh_update_retries_total")
	}
	t.Logf("%d updates took %d retries", 8*rounds, retries)
	return 8 * rounds, retries
}

func addToACounter(t *testing.T, nodes []*Node) {
	updates, retries := addOnes(t, nodes, func(int) string { return "<x:counter>" })
	nodes[3].In(t).Run("query", "--format", "csv", `SELECT ?n { <x:counter> <x:n> ?n }`).WantLines("n", strconv.Itoa(updates))
	if retries == 0 {
		t.Error("no retry was counted")
	}
}

func updateDifferentSubjects(t *testing.T, nodes []*Node) {
	if updates, retries := addOnes(t, nodes, func(client int) string { return fmt.Sprintf("<x:tally%d>", client) }); retries > 8+updates/50 {
		t.Error("that is more than one for each client, and one in fifty")
	}
}

func claimIfUnclaimed(t *testing.T, nodes []*Node) {
	const jobs = 5
	var granted atomic.Int64
	eightClients(t, nodes, func(client int, at *Node) error {
		for job := range jobs {
			added, err := at.sendUpdate(t, fmt.Sprintf(`INSERT { <x:job%d> <x:owner> %d } WHERE { FILTER NOT EXISTS { <x:job%[1]d> <x:owner> [] } }`, job, client))
			if err != nil {
				return err
			} else if added == "1" {
				granted.Add(1)
			}
		}
		return nil
	})
	if owners := nodes[1].In(t).Count("_", "<x:owner>", "_"); owners != jobs || granted.Load() != jobs {
		t.Errorf("%d jobs have %d owners, and %d were told so", jobs, owners, granted.Load())
	}
}

// editByTags has each client add a line to a document, by GET and PUT.
func editByTags(t *testing.T, nodes []*Node) {
	const target = api.PathStore + "?graph=x:list"
	nodes[0].In(t).Put(`<x:list> <x:has> "a title" .`, "--graph", "<x:list>")
	eightClients(t, nodes, func(client int, at *Node) error {
		for {
			_, header, text, err := at.exchange(t, http.MethodGet, target, "", []int{http.StatusOK}, "Accept: application/n-triples")
			if err != nil {
				return err
			}
			status, _, _, err := at.exchange(t, http.MethodPut, target, fmt.Sprintf("%s<x:list> <x:has> %d .", text, client),
				[]int{http.StatusNoContent, http.StatusPreconditionFailed}, "Content-Type: text/turtle", "If-Match: "+header.Get("ETag"))
			if status != http.StatusPreconditionFailed {
				return err
			}
		}
	})
	if lines := nodes[2].In(t).Count("<x:list>", "_", "_"); lines != 9 {
		t.Errorf("the document has %d lines, want 9", lines)
	}
}

func joinDuringPut(t *testing.T, nodes []*Node) {
	const pairs, editions = 1200, 4
	put := func(edition int) error {
		var document strings.Builder
		for i := range pairs {
			fmt.Fprintf(&document, "<x:a%d> <x:left> <x:link%d-%[1]d> . <x:link%[2]d-%[1]d> <x:right> %[2]d .\n", i, edition)
		}
		_, _, _, err := nodes[0].exchange(t, http.MethodPut, api.PathStore+"?graph=x:joined", document.String(),
			[]int{http.StatusCreated, http.StatusNoContent}, "Content-Type: text/turtle")
		return err
	}
	if err := put(0); err != nil {
		t.Fatal(err)
	}
	query := api.PathSPARQL + "?format=csv&query=" + url.QueryEscape(`SELECT ?e { GRAPH <x:joined> { ?a <x:left> ?link . ?link <x:right> ?e } }`)
	var ended atomic.Bool
	eightClients(t, nodes, func(client int, at *Node) (err error) {
		for edition := 1; client == 0 && edition < editions && err == nil; edition++ {
			err = put(edition)
		}
		if client == 0 {
			ended.Store(true)
		}
		for last := client == 0 || client > 2; !last; {
			last = ended.Load()
			_, _, text, err := at.exchange(t, http.MethodGet, query, "", []int{http.StatusOK})
			if err != nil {
				return err
			}
			rows := strings.Fields(text)[1:]
			if count, seen := len(rows), slices.Compact(rows); count != pairs || len(seen) != 1 {
				return fmt.Errorf("the join has %d rows, of the editions %.20q", count, seen)
			}
		}
		return err
	})
}

var namedCommit = regexp.MustCompile(`commit ([0-9a-f]{16})\n`)

func commitOf(t *testing.T, r Result) string {
	t.Helper()
	found := namedCommit.FindStringSubmatch(r.Stderr)
	if found == nil {
		t.Fatalf("no commit is named: %s", r)
	}
	return found[1]
}

func TestVerbsReportTrueCountsAndReadEarlierStates(t *testing.T) {
	n, dir := Found(t), t.TempDir()
	old, same := writeFile(t, dir, "old.ttl", `<x:a> <x:p> "1", "2" .`), writeFile(t, dir, "same.nt", `<x:a> <x:p> "2" .`)
	first := commitOf(t, n.Run("put", "--graph", "<x:g>", "--message", "första", old, same).Want(0, "stored 3 quads from 2 files; 2 added, 0 removed"))
	n.Run("put", "<x:a>", "<x:p>", `"loose"`).Want(0, "1 added")
	dump := n.Run("dump").Want(0)

	n.Run("put", "--replace", old).Want(2, "needs --graph")
	n.Run("put", "--replace", "--graph", "<x:g>", writeFile(t, dir, "new.ttl", `<x:a> <x:p> "2", "3" .`)).Want(0, "1 added, 1 removed")
	n.Run("put", "--replace", "--graph", "<x:g>", writeFile(t, dir, "bad.ttl", `<x:a> <x:p> .`)).Want(2, "nothing was written")
	n.Run("update", "--message", "absent", `DELETE DATA { <x:a> <x:p> "9" }`).Want(0, "0 added, 0 removed")
	n.Run("put", "--replace", "--graph", "default", same).Want(0, "1 added, 1 removed")
	n.Run("get").WantLines(`<x:a> <x:p> "2" .`, `<x:a> <x:p> "2" <x:g> .`, `<x:a> <x:p> "3" <x:g> .`)
	n.Run("delete", "--message", "all", "--all").Want(0, "0 added, 3 removed, commit").WantLines("deleted 3 quads")
	n.Run("delete", "--all").Want(0, "no commit")

	n.Run("dump", "--as-of", commitOf(t, dump)).WantLines(dump.Lines()...)
	n.Run("get", "--as-of", first, "--count").WantLines("2")
	n.Run("query", "--as-of", first, "--union", "--format", "csv", `SELECT ?o { ?s ?p ?o }`).WantLines("o", "1", "2")
	n.Run("get", "--as-of", "soon").Want(2)
	n.Run("get", "--as-of", "").Want(2)
	n.Run("get", "--as-of", first, "--stale").Want(2, "do not go together")
}

// wantWritesWithoutCommits is for a node in a swarm of level 1. It leaves nothing behind.
func wantWritesWithoutCommits(t *testing.T, n *Node) {
	quad := []string{"<x:a>", "<x:p>", "1", "<x:g>"}
	n.Run("put", append(quad, "--message", "why")...).Want(1, "commits needs level 2")
	n.Run("get", "--as-of", "1s").Want(1, "commits needs level 2")
	if put := n.Run("put", quad...).Want(0); put.Stderr != "stored 1 quad\n" {
		t.Errorf("a put claims to know more: %s", put)
	}
	const target = api.PathStore + "?graph=x:g"
	_, header, _, err := n.exchange(t, http.MethodGet, target, "", []int{http.StatusOK})
	_, _, _, changing := n.exchange(t, http.MethodPost, target, `<x:a> <x:p> 2 .`, []int{http.StatusNoContent}, "If-Match: "+header.Get("ETag"))
	_, _, _, late := n.exchange(t, http.MethodDelete, target, "", []int{http.StatusPreconditionFailed}, "If-Match: "+header.Get("ETag"))
	if err := errors.Join(err, changing, late); err != nil || header.Get(api.HeaderCommit) != "" {
		t.Errorf("got the headers %v, and %v", header, err)
	}
	n.Run("delete", "_", "_", "_", "<x:g>").WantLines("deleted 2 quads")
}
