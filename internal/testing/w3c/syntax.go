package w3c

import (
	"errors"
	"fmt"
	"io/fs"
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/internal/format/rdfio"
	"github.com/triplemesh/triplemesh/internal/format/rdfterm"
	"github.com/triplemesh/triplemesh/rdf"
)

// SyntaxSuite is the tests of one RDF syntax that one manifest lists.
type SyntaxSuite struct {
	Folder string
	Format rdfio.Format
	Size   int
}

// The syntax suites of RDF 1.1, and those that RDF 1.2 adds.
var (
	RDF11 = []SyntaxSuite{
		{"rdf11/rdf-n-triples", rdfio.NTriples, 70},
		{"rdf11/rdf-n-quads", rdfio.NQuads, 87},
		{"rdf11/rdf-turtle", rdfio.Turtle, 313},
		{"rdf11/rdf-trig", rdfio.TriG, 356},
		{"rdf11/rdf-xml", rdfio.RDFXML, 166},
	}
	RDF12 = []SyntaxSuite{
		{"rdf12/rdf-n-triples/syntax", rdfio.NTriples, 29},
		{"rdf12/rdf-n-triples/c14n", rdfio.NTriples, 41},
		{"rdf12/rdf-n-quads/syntax", rdfio.NQuads, 27},
		{"rdf12/rdf-n-quads/c14n", rdfio.NQuads, 41},
		{"rdf12/rdf-turtle/syntax", rdfio.Turtle, 74},
		{"rdf12/rdf-turtle/eval", rdfio.Turtle, 29},
		{"rdf12/rdf-trig/syntax", rdfio.TriG, 35},
		{"rdf12/rdf-trig/eval", rdfio.TriG, 25},
		{"rdf12/rdf-xml/eval", rdfio.RDFXML, 31},
	}
)

// lowersTags lists the tests of canonical form that want a language tag in lower case. Triplemesh returns tags as
// written, so these are compared with the tags folded. Each must fail without that allowance.
var lowersTags = map[string]bool{"langtagged_string": true, "dirlangtagged_string": true}

// Reader returns the quads that a document gives, or why it is refused.
type Reader func(t *testing.T, document string, format rdfio.Format, base string) ([]rdf.Quad, error)

// Run reads the document of each of the suite's tests in a subtest, and checks the outcome.
func (s SyntaxSuite) Run(t *testing.T, read Reader) {
	files := Suites(t)
	tests, err := ReadManifest(files, "rdf/"+s.Folder+"/manifest.ttl")
	if err != nil || len(tests) != s.Size {
		t.Errorf("the manifest of %s has %d tests, want %d (error: %v)", s.Folder, len(tests), s.Size, err)
	}
	for _, test := range tests {
		t.Run(s.Folder+"/"+test.Name, func(t *testing.T) {
			document, err := fs.ReadFile(files, Path(test.Action))
			if err != nil {
				t.Fatal(err)
			}
			got, err := read(t, string(document), s.Format, test.Action.Value())
			if err := judge(files, test, got, err); err != nil {
				t.Fatalf("%v, for:\n%s", err, document)
			}
		})
	}
}

func judge(files fs.FS, test Test, got []rdf.Quad, refusal error) error {
	switch _, isLocated := errors.AsType[*rdfio.SyntaxError](refusal); {
	case strings.Contains(test.Type, "Negative") && isLocated:
		return nil
	case strings.Contains(test.Type, "Negative"):
		return errors.Join(errors.New("want a syntax error"), refusal)
	case refusal != nil || test.Result == "":
		return refusal
	case strings.Contains(test.Type, "C14N"):
		return judgeCanonical(files, test, got)
	}
	want, err := ReadQuads(files, Path(test.Result))
	if err == nil && !Isomorphic(got, want) {
		return fmt.Errorf("got %v, want %v", got, want)
	}
	return err
}

// judgeCanonical compares the lines in any order, since a store keeps none.
func judgeCanonical(files fs.FS, test Test, got []rdf.Quad) error {
	want, err := fs.ReadFile(files, Path(test.Result))
	if err != nil {
		return err
	}
	size := 0
	for _, q := range got {
		if lowersTags[test.Name] {
			if strings.Contains(string(want), q.String()) {
				return errors.New("the tags match as written: take this test off the list")
			}
			q.O = rdfterm.Fold(q.O)
		}
		line := q.String() + "\n"
		if !strings.Contains("\n"+string(want), "\n"+line) {
			return fmt.Errorf("got the line %q, want those of %q", line, want)
		}
		size += len(line)
	}
	if size != len(want) {
		return fmt.Errorf("got %v, want %q", got, want)
	}
	return nil
}
