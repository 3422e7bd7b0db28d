package node_test

import (
	"archive/zip"
	"context"
	"errors"
	"flag"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/node"
	"github.com/triplemesh/triplemesh/rdf"
)

var keepFolder = flag.String("keep-folder", "", "write a data folder of the present format to this zip file")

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

func openFolder(t *testing.T, dir string) *node.Node {
	n, err := node.Open(t.Context(), node.Config{DataDir: dir, Listen: []string{"/ip4/127.0.0.1/tcp/0"}, Bucket: 2})
	if err != nil {
		t.Fatal(err)
	}
	return n
}

// writeFolder founds a private swarm with one of everything that a folder keeps.
func writeFolder(t *testing.T, ctx context.Context, path string) {
	dir := t.TempDir()
	n := openFolder(t, dir)
	_, err := n.Load(ctx, strings.NewReader(strings.Replace(storedDocument, "LONG", longNote, 1)), node.LoadOptions{Format: "trig"})
	check(err)
	_, err = n.Delete(ctx, rdf.Pattern{P: rdf.IRI("https://example.org/gone")})
	check(err)
	subscription, err := n.Subscribe(ctx, "heights", rdf.Pattern{P: height})
	check(err)
	check(errors.Join(subscription.Close(ctx), n.Put(ctx, newLight)))
	_, err = n.Reason(ctx, node.ReasonOptions{})
	for status := (node.Status{}); err == nil && !status.Settled; {
		status, err = n.Status(ctx)
	}
	check(errors.Join(err, n.Close()))
	check(openFolder(t, dir).Close()) // which turns the store's log into a table

	file, err := os.Create(path)
	check(err)
	archive := zip.NewWriter(file)
	check(errors.Join(archive.AddFS(os.DirFS(dir)), archive.Close(), file.Close()))
}

// The folders in testdata were written by releases. Add one for each new format, and never change one.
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
			n := openFolder(t, dir)
			defer func() { check(n.Close()) }()
			expectStored(t, t.Context(), n)
		})
	}
}

func expectStored(t *testing.T, ctx context.Context, n *node.Node) {
	for query, want := range map[string]string{
		`SELECT (COUNT(*) AS ?n) { ?s ?p ?o }`:                       `"11"^^<http://www.w3.org/2001/XMLSchema#integer>`,
		`SELECT ?h { ?s :height ?h FILTER(?h > 30) }`:                `"047"^^<http://www.w3.org/2001/XMLSchema#integer>`,
		`SELECT ?s { ?s :name ?n FILTER(STRENDS(?n, "灯台")) }`:        `<https://example.org/skerry>`,
		`SELECT ?s { ?s ?p "Skerry Light"@en }`:                      `<https://example.org/skerry>`,
		`SELECT ?n { :stack :keeper/:name ?n }`:                      `"the harbour board"`,
		`SELECT ?o { GRAPH :log { ?s ?p ?o } }`:                      `"` + longNote + `"`,
		`SELECT ?s { ?s :gone ?o }`:                                  ``,
		`SELECT ?s { ?s a :Building ; :lit ?when } # from the rules`: `<https://example.org/skerry>`,
	} {
		result, err := n.Query(ctx, "PREFIX : <https://example.org/> "+query, node.QueryOptions{Inferred: strings.HasSuffix(query, "rules")})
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
