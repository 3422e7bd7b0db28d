package remote

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/api/client"
	"github.com/triplemesh/triplemesh/internal/format/rdfio"
	"github.com/triplemesh/triplemesh/internal/sparql"
	"github.com/triplemesh/triplemesh/internal/sparql/results"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/rdf"
)

// batchBytes is the text from which a batch of quads is parsed.
const batchBytes = 256 << 10

var errMalformedResults = errors.New("the storage member's results are malformed")

// Answer is that to a query or a pattern, read as sparql.Result is. It must be closed.
type Answer struct {
	Form    sparql.Form
	Vars    []string
	Boolean bool

	from *client.Answer
	// Either lines has quads, or rows has the bindings of SPARQL's JSON results.
	lines *bufio.Reader
	rows  *json.Decoder
	// warn, unless nil, hears the warnings at the answer's end.
	warn func(warning string)
}

// Get returns the quads of a selection.
func Get(ctx context.Context, c *client.Client, selection client.Selection) (*Answer, error) {
	from, err := c.Get(ctx, selection, false)
	if err != nil {
		return nil, Mark(err)
	}
	return Quads(from), nil
}

// Quads reads an answer in N-Quads or N-Triples.
func Quads(from *client.Answer) *Answer {
	return &Answer{Form: sparql.Construct, from: from, lines: bufio.NewReader(from)}
}

// Query starts one. warn may hear a warning twice.
func Query(ctx context.Context, c *client.Client, query client.Operation, warn func(warning string)) (*Answer, error) {
	from, err := c.Query(ctx, query, results.JSON.MediaType()+", "+rdfio.NTriples.MediaType(), false)
	if err != nil {
		return nil, Mark(err)
	}
	a := Quads(from)
	a.warn = warn
	a.passWarnings()
	if from.MediaType() == results.JSON.MediaType() {
		a.Form, a.rows = sparql.Select, json.NewDecoder(from)
		if err := a.readHead(); err != nil {
			a.Close()
			return nil, Mark(err)
		}
	}
	return a, nil
}

func (a *Answer) passWarnings() {
	for _, warning := range a.from.Warnings() {
		if a.warn != nil {
			a.warn(warning)
		}
	}
}

// readHead reads up to the first row, or the whole answer to an ASK.
func (a *Answer) readHead() error {
	for {
		token, err := a.rows.Token()
		switch {
		case errors.Is(err, io.EOF):
			return errMalformedResults
		case err == nil && token == "vars":
			err = a.rows.Decode(&a.Vars)
		case err == nil && token == "boolean":
			a.Form = sparql.Ask
			return a.rows.Decode(&a.Boolean)
		case err == nil && token == "bindings":
			_, err = a.rows.Token()
			return err
		}
		if err != nil {
			return err
		}
	}
}

// NextRows returns the next row as a batch, or none at the end.
func (a *Answer) NextRows(context.Context) ([][]rdf.Term, error) {
	if !a.rows.More() {
		// More is also false after a failure, which reading on brings out.
		_, err := io.Copy(io.Discard, a.from)
		a.passWarnings()
		return nil, Mark(err)
	}
	var object json.RawMessage
	if err := a.rows.Decode(&object); err != nil {
		return nil, Mark(err)
	}
	bindings, err := results.ReadBinding(object)
	if err != nil {
		return nil, err
	}
	row := make([]rdf.Term, len(a.Vars))
	for i, name := range a.Vars {
		row[i] = bindings[name]
	}
	return [][]rdf.Term{row}, nil
}

// NextQuads returns the next batch, or none at the end.
func (a *Answer) NextQuads(ctx context.Context) ([]rdf.Quad, error) {
	var text []byte
	for len(text) < batchBytes {
		line, err := a.lines.ReadBytes('\n')
		text = append(text, line...)
		if errors.Is(err, io.EOF) {
			a.passWarnings()
			break
		} else if err != nil {
			return nil, Mark(err)
		}
	}
	return parseQuads(ctx, rdfio.NQuads, text)
}

func parseQuads(ctx context.Context, format rdfio.Format, text []byte) (quads []rdf.Quad, err error) {
	err = rdfio.Parse(ctx, bytes.NewReader(text), rdfio.Options{Format: format}, func(batch []rdf.Quad) error {
		quads = append(quads, batch...)
		return nil
	})
	return quads, err
}

// At names the state that the answer shows.
func (a *Answer) At() source.CommitID { return CommitOf(a.from.Commit()) }

// Close gives up whatever is unread.
func (a *Answer) Close() { a.from.Close() }

// Search visits the hits of a request for JSON, best first.
func Search(ctx context.Context, c *client.Client, request client.Search, visit func(quad rdf.Quad, score float64)) error {
	answer, err := c.Search(ctx, request)
	if err != nil {
		return Mark(err)
	}
	defer answer.Close()
	var hits []api.Hit
	if err := json.NewDecoder(answer).Decode(&hits); err != nil {
		return Mark(err)
	}
	var text []byte
	for _, hit := range hits {
		text = fmt.Appendln(text, hit.Subject, hit.Predicate, hit.Object, hit.Graph, ".")
	}
	quads, err := parseQuads(ctx, rdfio.NQuads, text)
	for i, quad := range quads {
		visit(quad, float64(hits[i].Score))
	}
	return err
}

// ViolationIn returns the report of a write that enforced shapes have refused, and nil for any other error.
func ViolationIn(err error) (report []rdf.Quad) {
	if failure, ok := errors.AsType[*api.Error](err); ok && failure.Report != "" {
		report, _ = parseQuads(context.Background(), rdfio.Turtle, []byte(failure.Report)) // the error's text says what is wrong all the same
	}
	return report
}
