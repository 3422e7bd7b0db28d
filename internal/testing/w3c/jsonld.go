package w3c

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/internal/format/rdfio"
	"github.com/triplemesh/triplemesh/rdf"
)

const (
	jsonLDBase  = "https://w3c.github.io/json-ld-api/tests/"
	jsonLDTests = 467
)

// JSONLDInput is a document of the JSON-LD suite, with all that reading it takes.
type JSONLDInput struct {
	Text, Base string
	// Contexts holds the suite's files by their URLs, and under "" the test's expandContext.
	Contexts  map[string]string
	Direction string
	Lenient   bool
}

// jsonLDLeftOut are the tests whose result the reader is not meant to give. Each must keep failing.
var jsonLDLeftOut = map[string][]string{
	"a blank node as predicate is generalized RDF, which the store cannot hold": {"0118", "e075"},
	"it is for processors of JSON-LD 1.0 alone, and 1.1 gives another result":   {"e014", "e026", "e071", "e115", "e116", "er24", "er32"},
	"it wants a feature of JSON-LD 1.1 refused in 1.0 mode, and there is no such mode": {
		"c029", "ep02", "er21", "er42", "pi01", "tn01",
	},
}

// jsonLDLossy are the tests that expect a statement with an invalid IRI, predicate or language tag to
// be dropped. A strict reading must refuse them, and a lenient one must give the result.
var jsonLDLossy = []string{"e038", "e060", "e068", "li12", "li14", "wf01", "wf02", "wf03", "wf04", "wf05", "wf07"}

// jsonLDCodes replaces the error codes that JSON-LD 1.1 has renamed.
var jsonLDCodes = map[string]string{"recursive context inclusion": "context overflow", "loading remote context failed": "cannot be loaded"}

type jsonLDTest struct {
	ID                             string `json:"@id"`
	Input, Expect, ExpectErrorCode string
	Option                         struct{ Base, ExpandContext, RDFDirection string }
}

// RunJSONLD runs the JSON-LD 1.1 toRdf suite on a function that reads a document and returns its quads.
func RunJSONLD(t *testing.T, read func(*testing.T, JSONLDInput) ([]rdf.Quad, error)) {
	archive, err := Unpack(filepath.Join(DataDir(t), "w3c-json-ld-tests.tar.gz"))
	if err != nil {
		t.Fatal(err)
	}
	files := map[string]string{}
	for path, file := range archive {
		files[jsonLDBase+strings.TrimPrefix(path, "json-ld/")] = string(file.Data)
	}
	var manifest struct{ Sequence []jsonLDTest }
	data, err := fs.ReadFile(archive, "json-ld/toRdf-manifest.jsonld")
	if err := errors.Join(err, json.Unmarshal(data, &manifest)); err != nil || len(manifest.Sequence) != jsonLDTests {
		t.Fatalf("the manifest has %d tests, want %d (error: %v)", len(manifest.Sequence), jsonLDTests, err)
	}
	for _, test := range manifest.Sequence {
		name := strings.TrimPrefix(test.ID, "#t")
		t.Run(name, func(t *testing.T) {
			failure := test.run(t, files, slices.Contains(jsonLDLossy, name), read)
			for reason, names := range jsonLDLeftOut {
				if slices.Contains(names, name) {
					if failure == nil {
						t.Fatal("this test is listed as left out, but passes")
					}
					t.Skip(reason)
				}
			}
			if failure != nil {
				t.Error(failure)
			}
		})
	}
}

func (test jsonLDTest) run(t *testing.T, files map[string]string, lossy bool, read func(*testing.T, JSONLDInput) ([]rdf.Quad, error)) error {
	// The suite predates RDF 1.2: a test that names no rdfDirection expects directions to be left out.
	input := JSONLDInput{
		Text: files[jsonLDBase+test.Input], Base: cmp.Or(test.Option.Base, jsonLDBase+test.Input),
		Contexts: files, Direction: cmp.Or(test.Option.RDFDirection, "ignore"),
	}
	if test.Option.ExpandContext != "" {
		input.Contexts = map[string]string{"": files[jsonLDBase+test.Option.ExpandContext]}
	}
	got, err := read(t, input)
	if code := cmp.Or(jsonLDCodes[test.ExpectErrorCode], test.ExpectErrorCode); code != "" || lossy {
		if _, located := errors.AsType[*rdfio.SyntaxError](err); !located || !strings.Contains(err.Error(), code) {
			return fmt.Errorf("got the error %w, want a syntax error with %q", err, code)
		}
		if code != "" {
			return nil
		}
		input.Lenient = true
		got, err = read(t, input)
	}
	if err != nil || test.Expect == "" {
		return err
	}
	var want []rdf.Quad
	err = rdfio.Parse(context.Background(), strings.NewReader(files[jsonLDBase+test.Expect]), rdfio.Options{Format: rdfio.NQuads}, func(batch []rdf.Quad) error {
		want = append(want, batch...)
		return nil
	})
	if err == nil && !Isomorphic(got, want) {
		err = fmt.Errorf("got %v\nwant %v", got, want)
	}
	return err
}
