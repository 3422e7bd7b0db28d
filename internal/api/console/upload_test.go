package console_test

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/go-rod/rod/lib/proto"

	"github.com/triplemesh/triplemesh/rdf"
)

// drop drags files or folders to the place for them.
func (b tab) drop(paths ...string) {
	b.t.Helper()
	shape, err := b.find(".drop", "").Shape()
	check(b.t, err)
	at, data := shape.OnePointInside(), &proto.InputDragData{Items: []*proto.InputDragDataItem{}, Files: paths, DragOperationsMask: 1}
	for _, step := range []proto.InputDispatchDragEventType{"dragEnter", "dragOver", "drop"} {
		check(b.t, proto.InputDispatchDragEvent{Type: step, X: at.X, Y: at.Y, Data: data}.Call(b.page))
	}
}

func (r rig) changedFiles(t *testing.T) {
	const broken, mended = "<urn:mended> oops .\n", "<urn:mended> <urn:is> <urn:stored> .\n"
	b := r.open(t, "upload")
	b.write("[name=graph]", "schema:g")
	path := writeFile(t, "data.nt", broken)
	b.upload(path)
	b.await(".failed", "data.nt:1")
	// A browser tells a change by the file's time.
	mend := func(path string) {
		before, err := os.Stat(path)
		check(t, err)
		check(t, os.WriteFile(path, []byte(mended), 0o644))
		check(t, os.Chtimes(path, before.ModTime(), before.ModTime().Add(time.Minute)))
	}
	mend(path)
	b.activate("button", "Upload")
	b.await(".failed", "Nothing was written. The browser cannot read data.nt. A file that has changed")
	b.upload(path)
	b.await(".done", "Stored 1 quad")
	r.last.wantCount(t, 1, rdf.Pattern{G: "<https://schema.org/g>"})

	folder := filepath.Dir(writeFile(t, "notes.txt", "not RDF"))
	b.drop(folder)
	b.await(".failed", "The folder has no file")
	inner := filepath.Join(folder, "below", "inner.ttl")
	check(t, os.Mkdir(filepath.Dir(inner), 0o755))
	check(t, os.WriteFile(inner, []byte(broken), 0o644))
	b.drop(folder, writeFile(t, "beside.nt", "<urn:mended> <urn:is> <urn:beside> .\n"))
	b.await(".files li", "below/inner.ttl")
	b.activate("button", "Upload")
	b.await(".failed", "inner.ttl:1")
	mend(inner)
	b.activate("button", "Upload")
	b.await(".done", "Stored 2 quads from 2 files")
}

func (r rig) advice(t *testing.T) {
	b := r.open(t, "upload")
	for _, refusal := range []struct{ name, content, want string }{
		{"latin.ttl", "<urn:a> <urn:b> \"caf\xe9\" .", "save it as UTF-8."},
		{"remote.jsonld", `{"@context": "https://contexts.example/c", "name": "x"}`, "; write the context into the document"},
		{"local.jsonld", `{"@context": "file:///c.jsonld", "name": "x"}`, "; write the context into the document"},
	} {
		b.upload(writeFile(t, refusal.name, refusal.content))
		b.await(".failed", refusal.want)
		b.wantNoCommands()
		b.activate(".files button", "Remove")
	}
	b.visit("Live")
	b.activate(".tabs button", "Query")
	b.run("SELECT * { GRAPH ?g { ?s <urn:a> ?o } GRAPH <urn:g> { ?o <urn:b> ?x } }")
	b.await(".incomplete", "choose “Matches across all writes”")
	b.wantNoCommands()
}
