package reason

import (
	"context"
	"slices"

	"github.com/triplemesh/triplemesh/internal/index/reading"
	"github.com/triplemesh/triplemesh/internal/reason/rules"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/protocol"
	"github.com/triplemesh/triplemesh/rdf"
)

// maxPatterns bounds the patterns looked up in one scan.
const maxPatterns = 8192

// window returns a run's triples after one frontier, which may be nil, up to another.
func window(epoch uint64, after, upTo *protocol.Frontier) reading.Window {
	return reading.Window{
		Asserted: reading.Stamps{After: after.GetAsserted(), UpTo: upTo.GetAsserted()},
		Inferred: reading.Stamps{After: max(epoch, after.GetInferred()), UpTo: upTo.GetInferred()},
	}
}

// storedFacts is rules.Facts over the swarm's quads in a window, whatever their graphs. It belongs to one goroutine.
type storedFacts struct {
	ctx  context.Context
	view reading.View
	// graphs narrows the quads.
	graphs source.Graphs
	used   map[rdf.Term]bool
}

func (w *worker) factsIn(within reading.Window) *storedFacts {
	return &storedFacts{ctx: w.ctx, view: w.quads.View(within).Within(w.premises), used: map[rdf.Term]bool{}}
}

func (x *storedFacts) Match(patterns []rules.Triple, visit func(rules.Triple) error) error {
	for part := range slices.Chunk(patterns, maxPatterns) {
		req := source.Request{Triples: make([]source.Triple, len(part)), Graphs: x.graphs}
		for i, p := range part {
			req.Triples[i] = source.Triple{S: p[0], P: p[1], O: p[2]}
		}
		var last rules.Triple
		err := eachBatch(x.ctx, x.view.Scan(req), func(quads []rdf.Quad) error {
			for _, q := range quads {
				if t := tripleOf(q); t != last {
					if err := visit(t); err != nil {
						return err
					}
					last = t
				}
			}
			return nil
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func (x *storedFacts) Uses(predicate rdf.Term) (bool, error) {
	if used, known := x.used[predicate]; known {
		return used, nil
	}
	found, err := x.view.Scan(source.Request{Triples: []source.Triple{{P: predicate}}, Limit: 1}).Next(x.ctx)
	if err == nil {
		x.used[predicate] = len(found) > 0
	}
	return len(found) > 0, err
}

func eachBatch(ctx context.Context, cursor source.Cursor, visit func([]rdf.Quad) error) error {
	for {
		quads, err := cursor.Next(ctx)
		if err != nil || len(quads) == 0 {
			return err
		}
		if err := visit(quads); err != nil {
			return err
		}
	}
}

func tripleOf(q rdf.Quad) rules.Triple { return rules.Triple{q.S, q.P, q.O} }

func sizeOf(t rules.Triple) int { return len(t[0]) + len(t[1]) + len(t[2]) }

// readSchema returns the schema as it stood at a frontier.
func (w *worker) readSchema(at *protocol.Frontier) (*rules.Schema, error) {
	all := window(w.epoch, nil, at)
	return rules.ReadSchema(w.rules, w.factsIn(all), w.factsIn(reading.Window{Asserted: all.Asserted}))
}
