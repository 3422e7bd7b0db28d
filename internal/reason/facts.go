package reason

import (
	"context"
	"slices"

	"github.com/triplemesh/triplemesh/internal/index/quadkey"
	"github.com/triplemesh/triplemesh/internal/index/reading"
	"github.com/triplemesh/triplemesh/internal/reason/rules"
	"github.com/triplemesh/triplemesh/internal/rights"
	"github.com/triplemesh/triplemesh/internal/shard"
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

func factsOf(ctx context.Context, view reading.View) *storedFacts {
	return &storedFacts{ctx: ctx, view: view, used: map[rdf.Term]bool{}}
}

func (w *worker) factsIn(within reading.Window) *storedFacts {
	return factsOf(w.ctx, w.quads.View(within).Within(w.premises))
}

// factsAt returns the premises of a run, and the inferred triples, in the state of a session.
func (s *Service) factsAt(ctx context.Context, state *shard.Session, r *protocol.Run) *storedFacts {
	all := reading.Window{Asserted: reading.Always, Inferred: reading.Always}
	return factsOf(ctx, s.quads.ViewIn(state, all).Within(rights.FilterOf(r.Graphs)))
}

// scan visits the quads that match one of some patterns, at most limit of them unless that is 0.
func (x *storedFacts) scan(patterns []rules.Triple, limit int, visit func(rdf.Quad) error) error {
	given := 0
	for part := range slices.Chunk(patterns, maxPatterns) {
		req := source.Request{Triples: make([]source.Triple, len(part)), Graphs: x.graphs, Limit: int64(max(0, limit-given))}
		for i, p := range part {
			req.Triples[i] = source.Triple{S: p[0], P: p[1], O: p[2]}
		}
		err := eachBatch(x.ctx, x.view.Scan(req), func(quads []rdf.Quad) error {
			for _, q := range quads {
				if err := visit(q); err != nil {
					return err
				}
			}
			given += len(quads)
			return nil
		})
		if err != nil || limit > 0 && given >= limit {
			return err
		}
	}
	return nil
}

func (x *storedFacts) Match(patterns []rules.Triple, visit func(rules.Triple) error) error {
	var last rules.Triple
	return x.scan(patterns, 0, func(q rdf.Quad) error {
		if tripleOf(q) == last {
			return nil
		}
		last = tripleOf(q)
		return visit(last)
	})
}

// Find implements rules.Store.
func (x *storedFacts) Find(patterns []rules.Triple, limit int, visit func(rules.Triple, rules.Standing) error) error {
	return x.scan(patterns, limit, func(q rdf.Quad) error {
		switch q.G {
		case quadkey.InferredGraph:
			return visit(tripleOf(q), rules.Inferred)
		case "":
			return visit(tripleOf(q), rules.Asserted|rules.Shown)
		}
		return visit(tripleOf(q), rules.Asserted)
	})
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

func quadOf(t rules.Triple) rdf.Quad { return rdf.Quad{S: t[0], P: t[1], O: t[2]} }

func sizeOf(t rules.Triple) int { return len(t[0]) + len(t[1]) + len(t[2]) }

// readSchema returns the schema as it stood at a frontier.
func (w *worker) readSchema(at *protocol.Frontier) (*rules.Schema, error) {
	all := window(w.epoch, nil, at)
	return rules.ReadSchema(w.rules, w.factsIn(all), w.factsIn(reading.Window{Asserted: all.Asserted}))
}
