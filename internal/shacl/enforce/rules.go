// Package enforce has every commit to some graphs checked against SHACL shapes. docs/shacl.md is its manual.
//
// What is enforced is a section of the charter: a list of rules, each a copy of a graph of shapes and the graphs that it
// applies to. So a write finds its rules without a call, and a write that began under earlier rules is prepared again.
//
// Its invariants:
//
//   - A commit to a graph adds no validation result to that graph under any rule of the edition that it commits under.
//     The check reads through the write's own transaction, so that holds whatever commits meanwhile.
//   - A rule is marked as verified only after a validation that began once the rule was in force. From then on its graphs conform.
//   - A rule reads nothing but the one graph that it checks. So a write to another graph cannot break it,
//     and a report shows nothing that the writer may not read.
package enforce

import (
	"bytes"
	"compress/gzip"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"sync"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/format/rdfio"
	"github.com/triplemesh/triplemesh/internal/rights"
	"github.com/triplemesh/triplemesh/internal/shacl"
	"github.com/triplemesh/triplemesh/internal/shard/charter"
	"github.com/triplemesh/triplemesh/internal/sparql/bulk"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/rdf"
)

const section = "shapes"

// docs/limits.md states these.
const (
	// maxSectionBytes leaves half of the charter to settings and rights.
	maxSectionBytes = charter.MaxBytes / 2
	// maxShapesBytes bounds one graph of shapes as N-Triples, since every member that writes keeps it compiled.
	maxShapesBytes = 8 << 20
	// maxResults bounds the report of a refusal.
	maxResults = 100
)

// rule is stored as JSON.
type rule struct {
	ID uint64 `json:"id"`
	// Shapes names the graph that was copied, as in rdf.Pattern, and Digest is what that had then.
	Shapes rdf.Term `json:"shapes"`
	Digest uint64   `json:"digest"`
	// Copy is N-Triples, compressed with gzip.
	Copy []byte `json:"copy"`
	// Graphs are patterns, as rights.Graphs spells them.
	Graphs   []string `json:"graphs"`
	Verified bool     `json:"verified,omitempty"`
}

func decodeRules(value []byte) (rules []rule, err error) {
	if len(value) > 0 && json.Unmarshal(value, &rules) != nil {
		return nil, errors.New("the swarm's record of enforced shapes is malformed")
	}
	return rules, nil
}

// rulebook is the section of one edition, ready for use.
type rulebook struct {
	rules []loadedRule
	// guarded has the graphs of all the rules.
	guarded rights.Graphs
}

type loadedRule struct {
	rule
	graphs rights.Graphs
	// compiled does its work when a write first needs it.
	compiled func() (*shacl.Shapes, error)
}

func rulebookOf(c *charter.Charter) (rulebook, error) {
	return charter.Decoded(c, section, func(value []byte) (book rulebook, err error) {
		rules, err := decodeRules(value)
		for _, r := range rules {
			graphs, malformed := rights.ParseGraphs(r.Graphs)
			compiled := sync.OnceValues(func() (*shacl.Shapes, error) { return r.compile(context.Background(), nil) })
			book.rules, book.guarded = append(book.rules, loadedRule{r, graphs, compiled}), book.guarded.Union(graphs)
			err = errors.Join(err, malformed)
		}
		return book, err
	})
}

// allOf takes a graph as in rdf.Pattern.
func allOf(graph rdf.Term) source.Request { return source.ForPattern(rdf.Pattern{G: graph}) }

// copyShapes returns a rule with the shapes of a stored graph, and nothing else yet.
func copyShapes(ctx context.Context, from source.Snapshot, graph rdf.Term) (r rule, err error) {
	var text []byte
	err = bulk.Each(ctx, from, allOf(graph), func(quads []rdf.Quad) error {
		for _, q := range quads {
			q.G = ""
			text = append(q.Append(text), '\n')
		}
		if len(text) > maxShapesBytes {
			return invalid("the graph %s is over the limit of %d MiB for enforced shapes; keep the shapes in a graph of their own", graph, maxShapesBytes>>20)
		}
		return nil
	})
	if err != nil {
		return r, err
	}
	if len(text) == 0 {
		return r, invalid("there are no shapes in the graph %s: it is empty", graph)
	}
	var packed bytes.Buffer
	packer := gzip.NewWriter(&packed)
	_, err = packer.Write(text)
	if err := errors.Join(err, packer.Close()); err != nil {
		return r, err
	}
	r.Shapes, r.Copy = graph, packed.Bytes()
	r.Digest, err = from.Digest(ctx, allOf(graph).Graphs)
	return r, err
}

// compile takes prefixes, which may be nil, for messages.
func (r rule) compile(ctx context.Context, prefixes map[string]string) (*shacl.Shapes, error) {
	graph := shacl.NewGraph(nil)
	graph.SetName(r.Shapes)
	// Whatever the swarm has stored is to be read back, even what a strict parse would frown on.
	var skipped error
	options := rdfio.Options{Format: rdfio.NTriples, Lenient: true, OnSkip: func(flaw *rdfio.SyntaxError) { skipped = flaw }}
	err := rdfio.Parse(ctx, bytes.NewReader(r.Copy), options, func(quads []rdf.Quad) error { return graph.Add(ctx, quads) })
	if err := errors.Join(err, skipped); err != nil {
		return nil, fmt.Errorf("reading the enforced copy of %s: %w", r.Shapes, err)
	}
	return shacl.Compile(ctx, graph, prefixes)
}

func invalid(format string, args ...any) error {
	return fault.Mark(source.ErrInvalid, fmt.Errorf(format, args...))
}
