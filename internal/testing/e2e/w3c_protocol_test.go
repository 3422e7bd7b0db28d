package e2e

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/triplemesh/triplemesh/internal/format/rdfio"
	"github.com/triplemesh/triplemesh/internal/sparql/results"
	"github.com/triplemesh/triplemesh/internal/testing/w3c"
	"github.com/triplemesh/triplemesh/rdf"
)

// knownProtocolFailures are the tests that do not pass, with the reasons.
// All are of the deprecated suite, whose tests build on each other.
var knownProtocolFailures = map[string]string{
	"delete__existing_graph":          "no test creates person/2.ttl, and the suite itself wants 404 for that",
	"post__existing_graph":            "its Turtle lacks the final dot",
	"post__multipart_formdata":        "its Turtle lacks the final dots",
	"get_of_post__existing_graph":     "it wants John Doe, whom an earlier test replaced with Jane Doe",
	"get_of_post__multipart_formdata": "it wants the triples of the two malformed posts",
}

// httpCall is a request of a W3C test, and what its response must be.
type httpCall struct {
	method, path, body string
	header             http.Header

	// statuses are patterns such as 201 or 2xx.
	statuses []string
	// format is boolean, tabular or RDF.
	format, boolean string
	contentType     string
	// graph, unless empty, is Turtle that the response must equal.
	graph string
	// location is the placeholder by which later requests name the Location.
	location string
}

func TestW3CProtocolSuites(t *testing.T) {
	files := w3c.Suites(t)
	for name, size := range map[string]int{"one node": 1, "three nodes": 3} {
		t.Run(name, func(t *testing.T) {
			nodes := Swarm(t, size, "--bucket", "8")
			for suite, count := range map[string]int{"protocol": 34, "graph-store-protocol": 13, "http-rdf-update": 18} {
				tests, err := w3c.ReadManifest(files, "sparql/sparql11/"+suite+"/manifest.ttl")
				if err != nil || len(tests) != count {
					t.Fatalf("%s has %d tests, want %d: %v", suite, len(tests), count, err)
				}
				runner := &protocolRunner{nodes: nodes, files: files, locations: map[string]string{}}
				for i, test := range tests {
					t.Run(suite+"/"+test.Name, func(t *testing.T) { runner.run(t, test, i == 0) })
				}
			}
		})
	}
}

// protocolRunner sends each request to the next node in turn.
type protocolRunner struct {
	nodes     []*Node
	files     fs.FS
	sent      int
	locations map[string]string
}

func (r *protocolRunner) run(t *testing.T, test w3c.Test, first bool) {
	calls, standsAlone := callsOfManifest(t, test), test.Action != ""
	if !standsAlone {
		calls = []httpCall{callOfComment(t, test)}
	}
	if standsAlone || first {
		r.prepare(t, test)
	}
	var failure error
	for i := 0; i < len(calls) && failure == nil; i++ {
		failure = r.perform(t, calls[i])
	}
	switch reason, known := knownProtocolFailures[test.Name]; {
	case known && failure == nil:
		t.Errorf("this test passes now; take it off the list, where it says: %s", reason)
	case known:
		t.Skipf("%s: %v", reason, failure)
	case failure != nil:
		t.Error(failure)
	}
}

func (r *protocolRunner) prepare(t *testing.T, test w3c.Test) {
	const ut = "http://www.w3.org/2009/sparql/tests/test-update#"
	n := r.nodes[0].In(t)
	n.Run("delete", "--all").Want(0)
	for _, data := range test.Graph.Objects(test.ID, rdf.IRI(ut+"graphData")) {
		document, err := fs.ReadFile(r.files, w3c.Path(test.Graph.Object(data, rdf.IRI(ut+"graph"))))
		if err != nil {
			t.Fatal(err)
		}
		n.Put(string(document), "--graph", test.Graph.Object(data, rdf.IRI(rdfsNamespace+"label")).Value())
	}
}

func (r *protocolRunner) perform(t *testing.T, call httpCall) error {
	n := r.nodes[r.sent%len(r.nodes)]
	r.sent++
	// The suites' host is this node, under a name that needs its token.
	path := call.path
	for placeholder, location := range r.locations {
		path = strings.ReplaceAll(path, placeholder, location)
	}
	path = strings.TrimPrefix(path, "http://"+suiteHost)
	if rest, ok := strings.CutPrefix(path, "/gsp"); ok {
		path = "/store" + rest
	}
	request, err := http.NewRequestWithContext(t.Context(), call.method, n.URL+path, strings.NewReader(call.body))
	if err != nil {
		t.Fatal(err)
	}
	request.Host, request.Header = suiteHost, call.header
	request.Header.Set("Authorization", "Bearer "+n.Token())
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = response.Body.Close() }()
	body, err := io.ReadAll(response.Body)
	if err != nil {
		t.Fatal(err)
	}
	if call.location != "" {
		r.locations[call.location] = response.Header.Get("Location")
	}
	if err := call.check(t, response, string(body)); err != nil {
		return fmt.Errorf("%s %s: %w; got %s, %q", call.method, path, err, response.Status, body)
	}
	return nil
}

func (c httpCall) check(t *testing.T, response *http.Response, body string) error {
	status, contentType := strconv.Itoa(response.StatusCode), response.Header.Get("Content-Type")
	switch {
	case !slices.Contains(c.statuses, status) && !slices.Contains(c.statuses, status[:1]+"xx"):
		return fmt.Errorf("want the status %v", c.statuses)
	case c.contentType != "" && c.contentType != contentType:
		return fmt.Errorf("want the type %s, not %s", c.contentType, contentType)
	case c.location != "" && response.Header.Get("Location") == "":
		return errors.New("want a Location")
	case c.format == "RDF" || c.graph != "":
		got, err := parseGraph(t, body, contentType)
		if err != nil || c.graph == "" {
			return err
		}
		if want, err := parseGraph(t, c.graph, "text/turtle"); err != nil || !w3c.Isomorphic(got, want) {
			return cmp.Or(err, fmt.Errorf("want the graph %q", c.graph))
		}
	case c.format != "":
		format, known := results.ByMediaType(contentType)
		answer, err := format.Read(strings.NewReader(body), results.ReadOptions{})
		if !known || err != nil || answer.IsBoolean != (c.format == "boolean") {
			return cmp.Or(err, fmt.Errorf("want a %s answer", c.format))
		}
		if c.boolean != "" && c.boolean != strconv.FormatBool(answer.Boolean) {
			return fmt.Errorf("want %s", c.boolean)
		}
	}
	return nil
}

func parseGraph(t *testing.T, text, contentType string) (quads []rdf.Quad, err error) {
	format, known := rdfio.FormatByMediaType(contentType)
	if !known {
		return nil, fmt.Errorf("want RDF, not %s", contentType)
	}
	err = rdfio.Parse(t.Context(), strings.NewReader(text), rdfio.Options{Format: format}, func(batch []rdf.Quad) error {
		quads = append(quads, batch...)
		return nil
	})
	return quads, err
}

const (
	suiteHost        = "www.example"
	rdfsNamespace    = "http://www.w3.org/2000/01/rdf-schema#"
	contentNamespace = "http://www.w3.org/2011/content#"
)

var statusByName = map[string]string{"OK": "200", "Created": "201", "NoContent": "204", "NotFound": "404"}

// callsOfManifest reads requests that are described in the W3C's HTTP vocabulary.
func callsOfManifest(t *testing.T, test w3c.Test) []httpCall {
	if test.Action == "" {
		return nil
	}
	g := test.Graph
	ht := func(subject rdf.Term, name string) rdf.Term {
		return g.Object(subject, rdf.IRI("http://www.w3.org/2011/http#"+name))
	}
	headerOf := func(message rdf.Term) http.Header {
		header := http.Header{}
		for _, field := range g.List(ht(message, "headers")) {
			header.Add(ht(field, "fieldName").Value(), ht(field, "fieldValue").Value())
		}
		return header
	}
	bodyOf := func(message rdf.Term) string {
		text := g.Object(ht(message, "body"), rdf.IRI(contentNamespace+"chars")).Value()
		if g.Object(ht(message, "body"), rdf.IRI(contentNamespace+"characterEncoding")).Value() != "UTF-16" {
			return text
		}
		encoded, err := unicode.UTF16(unicode.BigEndian, unicode.UseBOM).NewEncoder().String(text)
		if err != nil {
			t.Fatal(err)
		}
		return encoded
	}

	var calls []httpCall
	for _, request := range g.List(ht(test.Action, "requests")) {
		response := ht(request, "resp")
		call := httpCall{
			method: ht(request, "methodName").Value(), path: ht(request, "absolutePath").Value(),
			header: headerOf(request), body: bodyOf(request),
			format: g.Object(response, w3c.MF("expectedFormat")).Value(), boolean: g.Object(response, w3c.MF("expectedBoolean")).Value(),
			contentType: headerOf(response).Get("Content-Type"), graph: bodyOf(response),
			location: g.Object(response, w3c.MF("expectedLocation")).Value(),
		}
		for _, status := range g.Objects(response, w3c.MF("expectedStatus")) {
			_, name, _ := strings.Cut(status.Value(), "#")
			call.statuses = append(call.statuses, cmp.Or(statusByName[name], strings.TrimPrefix(name, "StatusCode")))
		}
		calls = append(calls, call)
	}
	if len(calls) == 0 {
		t.Fatal("the test has no requests")
	}
	return calls
}

// callOfComment reads a request and response that are written out, indented, in Markdown.
func callOfComment(t *testing.T, test w3c.Test) httpCall {
	comments := test.Graph.Objects(test.ID, rdf.IRI(rdfsNamespace+"comment"))
	text := strings.NewReplacer("$HOST$/$GRAPHSTORE$", suiteHost+"/store", "$GRAPHSTORE$", "/store", "\n    ", "\n").
		Replace(comments[len(comments)-1].Value())
	request, response, found := strings.Cut(strings.TrimPrefix(strings.TrimSpace(text), "#### Request"), "#### Response")
	if !found {
		t.Fatalf("no response in %q", text)
	}
	split := func(message string) (start []string, header http.Header, body string) {
		head, body, _ := strings.Cut(strings.TrimSpace(message), "\n\n")
		lines := strings.Split(head, "\n")
		header = http.Header{}
		for _, line := range lines[1:] {
			name, value, _ := strings.Cut(line, ": ")
			header.Set(name, value)
		}
		return strings.Fields(lines[0]), header, body
	}
	start, header, body := split(request)
	status, expected, graph := split(response)
	return httpCall{
		method: start[0], path: start[1], header: header, body: strings.ReplaceAll(body, "\n", "\r\n"),
		statuses: status[:1], contentType: expected.Get("Content-Type"), graph: graph, location: expected.Get("Location"),
	}
}
