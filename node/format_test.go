package node_test

import (
	"archive/zip"
	"context"
	"errors"
	"flag"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/triplemesh/triplemesh/node"
	"github.com/triplemesh/triplemesh/rdf"
)

var keepFolder = flag.String("keep-folder", "", "write a data folder of the present format to this zip file")

// patience bounds a wait. Only a test that fails uses it up.
const patience = 3 * time.Minute

const storedDocument = `@prefix : <https://example.org/> .
@prefix xsd: <http://www.w3.org/2001/XMLSchema#> .
:Lighthouse <http://www.w3.org/2000/01/rdf-schema#subClassOf> :Building .
:skerry a :Lighthouse ; :height "047"^^xsd:integer ; :lit "1844-02-01"^^xsd:date ; :name "Skerry Light"@en, "岩礁灯台"@ja .
:stack a :Lighthouse ; :height 21.5 ; :keeper [ :name "the harbour board" ] ; :gone true .
:log { :skerry :note "LONG" }`

var (
	longNote = strings.Repeat("The lamp was trimmed. ", 30)
	height   = rdf.IRI("https://example.org/height")
	newLight = rdf.Quad{S: rdf.IRI("https://example.org/new"), P: height, O: rdf.Literal("unknown")}
)

// openFolder lets the node post to the hook, and to no other address that the folder names.
func openFolder(t *testing.T, config node.Config, h *hook) *node.Node {
	config.Listen, config.AllowURLs = []string{"/ip4/127.0.0.1/tcp/0"}, []string{h.URL}
	n, err := node.Open(t.Context(), config)
	if err != nil {
		t.Fatal(err)
	}
	return n
}

func await(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !holds(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("waited in vain for %s", what)
		}
	}
}

func settle(t *testing.T, n *node.Node) {
	t.Helper()
	await(t, "the swarm to settle", func() bool {
		status, err := n.Status(t.Context())
		return err == nil && status.Settled
	})
}

// writeFolder founds a private swarm with one of everything that a folder keeps.
func writeFolder(t *testing.T, ctx context.Context, path string) {
	dir, refusing := t.TempDir(), startHook(t, http.StatusServiceUnavailable)
	n := openFolder(t, node.Config{DataDir: dir, Name: "keeper", Site: "skerry"}, refusing)
	_, err := n.Load(ctx, strings.NewReader(strings.Replace(storedDocument, "LONG", longNote, 1)), node.LoadOptions{Format: "trig"})
	check(err)
	_, err = n.Delete(ctx, rdf.Pattern{P: rdf.IRI("https://example.org/gone")})
	check(err)
	subscription, err := n.Subscribe(ctx, "heights", rdf.Pattern{P: height})
	check(err)
	check(errors.Join(subscription.Close(ctx), n.Put(ctx, newLight)))
	addFormat2(t, ctx, n, dir, refusing)

	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644)
	if err != nil {
		t.Fatalf("a folder that has been kept is never replaced: %v", err)
	}
	archive := zip.NewWriter(file)
	check(errors.Join(archive.AddFS(os.DirFS(dir)), archive.Close(), file.Close()))
}

// The folders in testdata were written by releases. `make keep-folder` adds one for a new format. Never change one.
// Their keys and tokens guard nothing.
func TestFoldersOfEveryFormatOpen(t *testing.T) {
	if *keepFolder != "" {
		writeFolder(t, t.Context(), *keepFolder)
	}
	paths, _ := filepath.Glob(filepath.Join("testdata", "format*.zip"))
	if len(paths) == 0 {
		t.Fatal("there are no folders to open")
	}
	for _, path := range paths {
		t.Run(filepath.Base(path), func(t *testing.T) {
			archive, err := zip.OpenReader(path)
			check(err)
			dir := t.TempDir()
			check(errors.Join(os.CopyFS(dir, archive), archive.Close()))
			// A folder that has been copied first waits for its swarm, for 10 s from format 2 on.
			taking := startHook(t, http.StatusOK)
			n := openFolder(t, node.Config{DataDir: dir}, taking)
			defer func() { check(n.Close()) }()
			ctx, cancel := context.WithTimeout(t.Context(), patience)
			defer cancel()
			if filepath.Base(path) != "format1.zip" {
				expectFormat2(t, ctx, n, dir, taking)
			}
			expectStored(t, ctx, n)
		})
	}
}

func expectStored(t *testing.T, ctx context.Context, n *node.Node) {
	expectAnswers(t, ctx, n, node.QueryOptions{}, map[string]string{
		`SELECT (COUNT(*) AS ?n) { ?s ?p ?o }`:                `"11"^^<http://www.w3.org/2001/XMLSchema#integer>`,
		`SELECT ?h { ?s :height ?h FILTER(?h > 30) }`:         `"047"^^<http://www.w3.org/2001/XMLSchema#integer>`,
		`SELECT ?s { ?s :name ?n FILTER(STRENDS(?n, "灯台")) }`: `<https://example.org/skerry>`,
		`SELECT ?s { ?s ?p "Skerry Light"@en }`:               `<https://example.org/skerry>`,
		`SELECT ?n { :stack :keeper/:name ?n }`:               `"the harbour board"`,
		`SELECT ?o { GRAPH :log { ?s ?p ?o } }`:               `"` + longNote + `"`,
		`SELECT ?s { ?s :gone ?o }`:                           ``,
	})
	expectAnswers(t, ctx, n, node.QueryOptions{Inferred: true}, map[string]string{
		`SELECT ?s { ?s a :Building ; :lit ?when }`: `<https://example.org/skerry>`,
	})

	subscription, err := n.Subscribe(ctx, "heights", rdf.Pattern{P: height})
	check(err)
	if unread, err := subscription.Next(ctx); err != nil || unread.Seq != 1 || !slices.Equal(unread.Quads, []rdf.Quad{newLight}) {
		t.Errorf("the mailbox gave %+v, %v", unread, err)
	}
	check(subscription.Close(ctx))
	if deleted, err := n.Delete(ctx, rdf.Pattern{P: height}); deleted != 3 || err != nil {
		t.Errorf("deleted %d heights: %v", deleted, err)
	}
	if n.Access() != "admin" {
		t.Errorf("the founder's access is %q", n.Access())
	}
}

// expectAnswers wants, of each query, the terms of its first column.
func expectAnswers(t *testing.T, ctx context.Context, n *node.Node, options node.QueryOptions, answers map[string]string) {
	t.Helper()
	for query, want := range answers {
		result, err := n.Query(ctx, prefix+query, options)
		check(err)
		var got []string
		for row, err := range result.Rows() {
			check(err)
			got = append(got, string(row[0]))
		}
		result.Close()
		if strings.Join(got, " ") != want {
			t.Errorf("%s gave %q, want %q", query, got, want)
		}
	}
}
