package match

import (
	"context"
	"slices"

	"github.com/triplemesh/triplemesh/internal/format/rdfterm"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/rdf"
)

// scanning looks quads up in a store.
func scanning(ctx context.Context, from source.Source) lookup {
	return func(p *pattern, anchors []Anchor, visit func(rdf.Quad) error) error {
		req := source.Request{Triples: triplesOf(anchors), Graphs: graphsOf(p, anchors)}
		if !rdfterm.IsGround(anchors[0].Terms.O) {
			req.Triples, req.Objects = asRanges(req.Triples)
		}
		return drain(ctx, source.ScanAnySpelling(from, req), visit)
	}
}

// asRanges moves the objects of some triples, which are patterns of triple terms, into ranges. Together they may select more.
func asRanges(triples []source.Triple) (outer []source.Triple, objects []source.Range) {
	seen := map[source.Triple]bool{}
	for _, t := range triples {
		objects = append(objects, source.Range{Triple: t.O})
		t.O = ""
		if !seen[t] {
			seen[t], outer = true, append(outer, t)
		}
	}
	return outer, objects
}

// scanningAhead is scanning, but first makes those lookups in one round trip that can share one.
func scanningAhead(ctx context.Context, from source.Source, lookups []foreseen) (lookup, error) {
	scan := scanning(ctx, from)
	mixed, can := from.(source.MixedScanner)
	if !can || len(lookups) < 2 {
		return scan, nil
	}
	first := lookups[0]
	var groups [][]source.Triple
	var all []Anchor
	for _, f := range lookups {
		if !f.mixesWith(first) {
			continue
		}
		req, err := source.AnySpelling(ctx, from, source.Request{Triples: triplesOf(f.anchors), Graphs: graphsOf(f.pattern, f.anchors)})
		if err != nil {
			return nil, err
		}
		if len(req.Triples) > 0 {
			groups, all = append(groups, req.Triples), append(all, f.anchors...)
		}
	}
	if len(groups) < 2 {
		return scan, nil
	}
	var quads []rdf.Quad
	seen, made := map[rdf.Quad]bool{}, map[Anchor]bool{}
	err := drain(ctx, mixed.ScanMixed(graphsOf(first.pattern, all), groups), func(q rdf.Quad) error {
		if len(quads) == MaxRows {
			return errTooManyRows
		}
		if !seen[q] {
			seen[q], quads = true, append(quads, q)
		}
		return nil
	})
	for _, a := range all {
		made[a] = true
	}
	return func(p *pattern, anchors []Anchor, visit func(rdf.Quad) error) error {
		if p != first.pattern || slices.ContainsFunc(anchors, func(a Anchor) bool { return !made[a] }) {
			return scan(p, anchors, visit)
		}
		return among(quads)(p, anchors, visit)
	}, err
}

// mixesWith leaves out lookups of whole quads, which the wider ones mostly answer, and those
// that bind at most the graph, which another index serves.
func (f foreseen) mixesWith(other foreseen) bool {
	const graph = Shape(1) << source.Graph
	shape := f.anchors[0].Shape
	return f.pattern == other.pattern && shape != Shapes-1 && shape&^graph != 0 && shape&graph == other.anchors[0].Shape&graph
}

func triplesOf(anchors []Anchor) (triples []source.Triple) {
	seen := map[source.Triple]bool{}
	for _, a := range anchors {
		if t := (source.Triple{S: a.Terms.S, P: a.Terms.P, O: a.Terms.O}); !seen[t] {
			seen[t], triples = true, append(triples, t)
		}
	}
	return triples
}

// graphsOf takes anchors that all bind the graph, or of which none does.
func graphsOf(p *pattern, anchors []Anchor) (graphs source.Graphs) {
	if !anchors[0].Shape.Has(source.Graph) {
		return p.graphs
	}
	graphs.Within = p.graphs.Within
	seen := map[rdf.Term]bool{}
	for _, a := range anchors {
		if g := a.Terms.G; !seen[g] {
			seen[g], graphs.Only = true, append(graphs.Only, g)
		}
	}
	return graphs
}

func drain(ctx context.Context, cursor source.Cursor, visit func(rdf.Quad) error) error {
	for {
		quads, err := cursor.Next(ctx)
		if len(quads) == 0 {
			return err
		}
		for _, q := range quads {
			if err := visit(q); err != nil {
				return err
			}
		}
	}
}
