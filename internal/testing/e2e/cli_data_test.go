package e2e

import (
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
)

const xsdInteger = "^^<http://www.w3.org/2001/XMLSchema#integer>"

func TestPutGetAndDelete(t *testing.T) {
	nodes := Swarm(t, 3)
	writer, reader := nodes[0], nodes[2]

	if put := writer.Run("put", "http://e/a", "a", "foaf:Person").Want(0, "stored 1 quad"); put.Stdout != "" {
		t.Errorf("put printed %q", put.Stdout)
	}
	writer.Run("put", "<http://e/a>", "http://e/low", "-05").Want(0)
	writer.Run("put", "_:b", "rdfs:label", `"two\nlines"@en-GB`, "http://e/g").Want(0)
	writer.Put(`<http://e/b> <http://e/low> -1.5 ; <http://e/on> "2020-02-03"^^<http://www.w3.org/2001/XMLSchema#date> .`, "--graph", "http://e/g")

	low := `<http://e/a> <http://e/low> "-05"` + xsdInteger + " ."
	label := `_:b <http://www.w3.org/2000/01/rdf-schema#label> "two\nlines"@en-GB <http://e/g> .`
	reader.Run("get", "_", "?p", "-05").WantLines(low)
	reader.Run("get", "_:b", "_", "_").WantLines(label)
	reader.Run("get", "_", "http://e/low", "_", "--max", "-2", "--via", "dht").WantLines(low)
	reader.Run("get", "--prefix", "two", "--suffix", "lines", "--explain").WantLines(label).Want(0, "index: ", "round trips: ")
	reader.Run("get", "http://e/nobody", "_", "_").WantLines()
	for args, want := range map[string]int{
		"":                            5,
		"_ _ _ default":               2,
		"_ _ _ http://e/g":            3,
		"--min -5 --max -1":           2,
		"--min 2020-01-01":            1,
		"--min t --max u":             1,
		"--subject-prefix http://e/b": 2,
		"--limit 2":                   2,
		"--limit 0":                   0,
	} {
		if got := reader.Count(strings.Fields(args)...); got != want {
			t.Errorf("get --count %s: got %d, want %d", args, got, want)
		}
		if got := len(reader.Run("get", strings.Fields(args)...).Want(0).Lines()); got != want {
			t.Errorf("get %s: got %d quads, want %d", args, got, want)
		}
	}

	reader.Run("delete", "_", "_", "_").Want(2, "--all")
	reader.Run("delete", "", "a", "_").Want(2, "empty")
	reader.Run("delete", "_", "http://e/low", "_").WantLines("deleted 2 quads")
	reader.Run("delete", "_", "http://e/low", "_").WantLines("deleted 0 quads")
	writer.Run("delete", "--all").WantLines("deleted 3 quads")
	nodes[1].Run("get").WantLines()
}

func TestPutOfFiles(t *testing.T) {
	n := Found(t)
	dir := t.TempDir()
	good := writeFile(t, dir, "good.ttl", "[] <http://e/p> 1 .\n")
	bad := writeFile(t, dir, "bad.nt", numberedTriples(2)+"<http://e/s> <http://e/p> .\n"+"<http://e/s> <http://e/p> \"ok\" .\n")

	n.Run("put", good, bad).Want(2, bad+":3:27: ", "nothing was written")
	n.Run("put", good, filepath.Join(dir, "absent.nt"), good).Want(2, "absent.nt: no such file")
	n.Run("put", "\x1b[2J.nt").Want(2, `\u001B[2J.nt: no such file`)
	n.Run("put", good, "--format", "nt").Want(2, good+":1:1: ")
	n.Run("get").WantLines()

	n.Run("put", "--lenient", bad).Want(0, "skipped "+bad+":3:27: ", "stored 3 quads", "skipped 1 malformed statement")
	n.Run("put", good).Want(0)
	n.Run("put", good, good, good).Want(0)
	if got := n.Count(); got != 4 {
		t.Errorf("got %d quads, want 4: a file put again changes nothing", got)
	}

	relative := writeFile(t, dir, "a b.ttl", "<#me> <http://e/is> <#me> .")
	n.Run("put", relative).Want(0)
	n.Run("put", relative, "--base", "http://e/doc").Want(0)
	n.Run("query", "--format", "csv", "SELECT ?s { ?s <http://e/is> ?s }").WantLines("s", "file://"+dir+"/a%20b.ttl#me", "http://e/doc#me")

	legacy := writeFile(t, dir, "legacy.nt", "<http://e/s> <http://e/costs> \"5 \x80\" .\n")
	n.Run("put", legacy).Want(2, "--charset")
	n.Run("put", legacy, "--charset", "klingon").Want(2, "klingon")
	n.Run("put", legacy, "--charset", "windows-1252").Want(0)
	n.Run("get", "_", "http://e/costs", "_").WantLines(`<http://e/s> <http://e/costs> "5 €" .`)
}

func TestPutOfAFolder(t *testing.T) {
	n := Found(t)
	dir := t.TempDir()
	const many = 2000
	for i := range many {
		writeFile(t, dir, fmt.Sprintf("%d/%d.ttl", i%10, i), fmt.Sprintf("_:same <http://e/n> %d .", i))
	}
	var packed bytes.Buffer
	packer := gzip.NewWriter(&packed)
	fmt.Fprint(packer, numberedTriples(1))
	if err := packer.Close(); err != nil {
		t.Fatal(err)
	}
	writeFile(t, dir, "no extension", packed.String())
	writeFile(t, dir, "thing.json", `{"@id": "http://e/j", "http://e/p": "json"}`)
	writeFile(t, dir, "package.json", `{"name": "not RDF"}`)
	writeFile(t, dir, "pom.xml", `<?xml version="1.0"?><project xmlns="http://e/maven/"><version>1</version></project>`)
	writeFile(t, dir, "README.md", "# Data\n\nSome words. And more.\n")
	writeFile(t, dir, ".git/objects.nt", "not looked at")
	if err := os.Symlink(dir, filepath.Join(dir, "loop")); err != nil {
		t.Fatal(err)
	}

	n.Run("put", dir).Want(0, "README.md: not RDF", "package.json: not RDF", "pom.xml: not RDF", ".git: hidden",
		fmt.Sprintf("stored %d quads from %d files", many+2, many+2))
	n.Run("query", "--format", "csv", "SELECT (COUNT(DISTINCT ?s) AS ?n) { ?s <http://e/n> ?o }").WantLines("n", fmt.Sprint(many))
	n.Run("put", t.TempDir()).Want(2, "no RDF files")
}

func TestQueryAndUpdate(t *testing.T) {
	n := Found(t)
	n.Run("update", `INSERT DATA { <http://e/a> foaf:name "=Ada" GRAPH <http://e/g> { <http://e/b> foaf:age 7 } }`).WantLines()

	const names, ages = "SELECT ?name { ?s foaf:name ?name }", "SELECT ?age { ?s foaf:age ?age }"
	const construct = "CONSTRUCT WHERE { ?s foaf:name ?o }"
	n.Run("query", names, "--format", "csv").WantLines("name", "=Ada")
	n.Run("query", names, "--format", "csv", "--spreadsheet").WantLines("name", "'=Ada")
	n.Run("query", names, "--format", "tsv", "--explain").WantLines("?name", `"=Ada"`).Want(0, "name")
	n.Run("query", "ASK { ?s ?p ?o }").WantLines("true")
	n.Run("query", construct).WantLines(`<http://e/a> <http://xmlns.com/foaf/0.1/name> "=Ada" .`)
	for format, want := range map[string][2]string{
		"table": {`"=Ada"`, "<http://e/a>"},
		"json":  {`"bindings"`, `"@id"`},
		"xml":   {"<literal>=Ada</literal>", "rdf:RDF"},
		"ttl":   {"?name", "foaf:name"},
	} {
		wantContains(t, n.Run("query", names, "--format", format).Want(0).Stdout, want[0])
		wantContains(t, n.Run("query", construct, "--format", format).Want(0).Stdout, want[1])
	}

	n.Run("query", ages, "--format", "csv").WantLines("age").Want(0, "--union")
	if union := n.Run("query", ages, "--format", "csv", "--union").WantLines("age", "7"); union.Stderr != "" {
		t.Errorf("a full answer came with %q", union.Stderr)
	}

	dir := t.TempDir()
	n.Run("query", "--file", writeFile(t, dir, "utf16.rq", "\xff\xfeA\x00S\x00K\x00{\x00}\x00")).WantLines("true")
	n.Run("query", "--file", writeFile(t, dir, "bad.rq", "SELECT *\n{ ?s ) }")).Want(2, "bad.rq: line 2, column 6: ")
	n.Run("update", "INSERT DATA { <http://e/c> <http://e/p> 1 } ; DELETE oops").Want(2)
	n.Run("update", "LOAD <"+n.URL+"/store?default>").Want(1, "not allowed")
	if got := n.Count(); got != 2 {
		t.Errorf("failed updates left %d quads", got)
	}

	n.Put(numberedTriples(3000))
	const endless = "{ ?a ?b ?c . ?d ?e ?f . ?g ?h ?i FILTER(STRLEN(CONCAT(STR(?c), STR(?f), STR(?i))) > 1) }"
	n.Run("query", "--timeout", "200ms", "SELECT (COUNT(*) AS ?n) "+endless).Want(1, "timed out after 200ms")
	streaming := n.Command("query", "--timeout", "500ms", "SELECT * "+endless)
	streaming.Stdout = io.Discard
	streaming.Run(t).Want(1, "timed out after 500ms")
}

func TestClosedPipeEndsQuietly(t *testing.T) {
	n := Found(t)
	n.Put(numberedTriples(5000))
	reader, writer, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = writer.Close() }()
	if err := reader.Close(); err != nil {
		t.Fatal(err)
	}
	for _, args := range [][]string{{"get"}, {"query", "SELECT * { ?s ?p ?o }"}, {"status"}} {
		command := n.Command(args[0], args[1:]...)
		command.Stdout = writer
		if result := command.Run(t).Want(0); result.Stderr != "" {
			t.Error(result)
		}
	}
}

func TestNodeThatGoesInMidAnswer(t *testing.T) {
	n := Found(t)
	n.Put(numberedTriples(2000))
	const endless = "SELECT * { ?a ?b ?c . ?d ?e ?f . ?g ?h ?i }"
	for cause, end := range map[string]func(){"connection to the node broke": func() { n.Kill() }, "shutting down": n.Stop} {
		query := n.Command("query", "--format", "csv", endless)
		var received atomic.Int64
		query.Stdout = byteCounter{&received}
		running := query.Start(t)
		Eventually(t, func() bool { return received.Load() > 0 }, running.Stderr)
		end()
		running.Wait().Want(3, cause, "incomplete")
		n.Restart()
	}
}

func TestShardLostInMidAnswerAbortsTheResponse(t *testing.T) {
	holder := Found(t)
	var document strings.Builder // far more than is read ahead
	for i := range 40_000 {
		fmt.Fprintf(&document, "<http://e/%d> <http://e/p> \"%[1]d %s\" .\n", i, strings.Repeat("text ", 200))
	}
	holder.Put(document.String())
	front := holder.Join("--role", "client")

	response, err := http.Get(front.URL + "/sparql?query=" + url.QueryEscape("SELECT * { ?s ?p ?o }"))
	if err != nil || response.StatusCode != http.StatusOK {
		t.Fatal(response, err)
	}
	defer func() { _ = response.Body.Close() }()
	holder.Kill()
	if size, err := io.Copy(io.Discard, response.Body); !errors.Is(err, io.ErrUnexpectedEOF) {
		t.Errorf("the response ended after %d bytes with %v, and was not aborted", size, err)
	}
}

type byteCounter struct{ total *atomic.Int64 }

func (c byteCounter) Write(p []byte) (int, error) {
	c.total.Add(int64(len(p)))
	return len(p), nil
}

func TestVerbsJoinForOneCommand(t *testing.T) {
	n := Found(t)
	temp := t.TempDir()
	join := func(args ...string) Result {
		return Command{Args: append(args, "--bootstrap", n.Addr), Env: []string{"TMPDIR=" + temp}}.Run(t)
	}
	join("put", writeFile(t, t.TempDir(), "data.nt", numberedTriples(3000))).Want(0, "stored 3000 quads")
	if got := len(join("get").Want(0).Lines()); got != 3000 || n.Count() != 3000 {
		t.Errorf("got %d quads, want 3000", got)
	}
	join("query", "ASK { ?s ?p '7' }").WantLines("true")
	join("query", "ASK {").Want(2)
	if left, err := os.ReadDir(temp); err != nil || len(left) > 0 {
		t.Errorf("the commands left %v behind (%v)", left, err)
	}
}
