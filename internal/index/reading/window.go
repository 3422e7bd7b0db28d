package reading

import (
	"context"
	"math"

	"github.com/triplemesh/triplemesh/internal/index/quadkey"
	"github.com/triplemesh/triplemesh/internal/index/selection"
	"github.com/triplemesh/triplemesh/internal/rights"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/protocol"
	"github.com/triplemesh/triplemesh/rdf"
)

// Stamps is the writes stamped after one reading of the clock, up to another. The zero value is none.
type Stamps struct{ After, UpTo uint64 }

// Always is every write.
var Always = Stamps{UpTo: math.MaxUint64}

// Window picks quads by the write that last put them.
type Window struct{ Asserted, Inferred Stamps }

func (w Window) wire() *protocol.Window {
	return &protocol.Window{
		AssertedAfter: w.Asserted.After, AssertedUpTo: w.Asserted.UpTo, InferredAfter: w.Inferred.After, InferredUpTo: w.Inferred.UpTo,
	}
}

// View reads the quads in a Window as they are stored: inferred triples are in quadkey.InferredGraph.
type View struct {
	reader *readSession
	within rights.Filter
}

// View starts a series of reads, as Read does.
func (r Reader) View(w Window) View {
	r.Via = DHT
	return View{reader: &readSession{Reader: r, session: r.Shards.NewSnapshot(), window: w.wire()}}
}

// Within returns the view without the asserted quads of other graphs. Its Census still has them.
func (v View) Within(graphs rights.Filter) View { return View{v.reader, graphs} }

// Scan is as in source.Source. The quads of one triple come together.
func (v View) Scan(req source.Request) source.Cursor {
	req.Graphs.Within = v.within
	return v.reader.Scan(req)
}

// Share scans one of several equal parts of the subjects. Predicates, unless nil, lists those wanted.
func (v View) Share(part, parts int, predicates []rdf.Term) source.Cursor {
	wanted := source.Request{Graphs: source.Graphs{Within: v.within}}
	for _, p := range predicates {
		wanted.Triples = append(wanted.Triples, source.Triple{P: p})
	}
	c := &rowCursor{reader: v.reader}
	c.start(selection.Of(&wanted, true), region.Set{Spans: region.Spans{quadkey.SubjectShare(part, parts)}})
	return c
}

// Stored returns which of some quads are there, as they are stored, in the state of a session. It reads no other keys.
func (r Reader) Stored(ctx context.Context, session *shard.Session, quads []rdf.Quad) (map[rdf.Quad]bool, error) {
	keys := make([]region.Span, len(quads))
	for i, q := range quads {
		keys[i] = region.Point(quadkey.SPOKey(q))
	}
	stored, c := map[rdf.Quad]bool{}, &rowCursor{reader: &readSession{Reader: r, session: session}}
	return stored, c.fetch(ctx, region.Union(keys), false, func(q rdf.Quad) { stored[q] = true })
}

// Census sums up the swarm's quads.
type Census struct {
	// Digest depends on which quads are asserted, and on nothing else.
	Digest   uint64
	Inferred uint64
}

// Census sums up all the quads from the shards' tallies, without reading them.
func (r Reader) Census(ctx context.Context) (Census, error) {
	return View{reader: &readSession{Reader: r, session: r.Shards.NewSnapshot()}}.Census(ctx)
}

// Census has the holders read the quads in the window, and sum them up.
func (v View) Census(ctx context.Context) (census Census, err error) {
	c := &rowCursor{reader: v.reader}
	c.start(&protocol.Selection{Output: protocol.Selection_OUTPUT_CENSUS}, region.Set{Spans: region.Spans{quadkey.SubjectShare(0, 1)}})
	for {
		rows, err := c.Next(ctx)
		if len(rows) == 0 {
			return census, err
		}
		for i, row := range rows {
			if row.G == quadkey.InferredGraph {
				census.Inferred += uint64(c.weights[i])
			} else {
				census.Digest += uint64(c.weights[i])
			}
		}
	}
}
