package sparql

import (
	"cmp"
	"context"
	"slices"

	"github.com/triplemesh/triplemesh/internal/format/cue"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/rdf"
)

// overlay is a source.Source with some quads added and removed in memory. It
// must not be changed while it is being read.
type overlay struct {
	base    source.Source
	changed map[rdf.Quad]change
	// added lists every quad that was ever added. byTerm finds them by subject, predicate and object.
	added  []rdf.Quad
	byTerm [3]map[rdf.Term][]int
}

type change struct{ present, listed bool }

func newOverlay() *overlay {
	return &overlay{changed: map[rdf.Quad]change{}, byTerm: [3]map[rdf.Term][]int{{}, {}, {}}}
}

func (o *overlay) set(q rdf.Quad, present bool) {
	listed := o.changed[q].listed
	if present && !listed {
		for at, index := range o.byTerm {
			term := source.Position(at).Of(q)
			index[term] = append(index[term], len(o.added))
		}
		o.added, listed = append(o.added, q), true
	}
	o.changed[q] = change{present: present, listed: listed}
}

// additions returns the added quads that the request selects, sorted by subject.
func (o *overlay) additions(req source.Request) []rdf.Quad {
	var quads []rdf.Quad
	asked := map[source.Triple]bool{}
	for _, t := range req.Triples {
		if asked[t] {
			continue
		}
		asked[t] = true
		for q := range o.candidates(t) {
			if t.Matches(q) && o.changed[q].present && req.Admits(q) {
				quads = append(quads, q)
			}
		}
	}
	slices.SortStableFunc(quads, bySubject)
	return quads
}

func (o *overlay) candidates(t source.Triple) func(func(rdf.Quad) bool) {
	var fewest []int
	narrowed := false
	for at, term := range [3]rdf.Term{t.S, t.P, t.O} {
		if list := o.byTerm[at][term]; term != "" && (!narrowed || len(list) < len(fewest)) {
			fewest, narrowed = list, true
		}
	}
	if !narrowed {
		return slices.Values(o.added)
	}
	return func(yield func(rdf.Quad) bool) {
		for _, i := range fewest {
			if !yield(o.added[i]) {
				return
			}
		}
	}
}

func bySubject(a, b rdf.Quad) int { return cmp.Compare(a.S, b.S) }

type cursorFunc func(ctx context.Context) ([]rdf.Quad, error)

func (f cursorFunc) Next(ctx context.Context) ([]rdf.Quad, error) { return f(ctx) }

func (o *overlay) Scan(req source.Request) source.Cursor { return source.AfterOffset(req, o.weave) }

// weave puts the additions among the base's quads by subject, which keeps that order where it is promised.
func (o *overlay) weave(req source.Request) source.Cursor {
	additions := o.additions(req)
	limit, passed := req.Limit, int64(0)
	if limit > 0 {
		req.Limit += int64(len(o.changed))
	}
	req.SkipObjects = false // they tell which quads have changed
	base, ended := o.base.Scan(req), false
	var batch []rdf.Quad
	var err error
	return cursorFunc(func(ctx context.Context) ([]rdf.Quad, error) {
		for batch = batch[:0]; len(batch) == 0 && !ended && err == nil; {
			var quads []rdf.Quad
			quads, err = base.Next(ctx)
			if len(quads) == 0 {
				batch, ended = additions, true
			}
			for _, q := range quads {
				for len(additions) > 0 && additions[0].S <= q.S {
					batch, additions = append(batch, additions[0]), additions[1:]
				}
				if _, changed := o.changed[q]; !changed {
					batch = append(batch, q)
				}
			}
		}
		if err != nil {
			return nil, err
		}
		passed += int64(len(batch))
		if limit > 0 && passed >= limit {
			batch, ended, passed = batch[:int64(len(batch))-(passed-limit)], true, limit
		}
		return batch, nil
	})
}

// Star scans each arm, since the base may leave out a subject that an addition completes.
func (o *overlay) Star(req source.StarRequest) source.Cursor {
	arms := req.Arms
	return cursorFunc(func(ctx context.Context) ([]rdf.Quad, error) {
		var all []rdf.Quad
		for ; len(arms) > 0; arms = arms[1:] {
			scan := source.Request{Graphs: req.Graphs, Stats: req.Stats}
			for _, subject := range req.Subjects {
				scan.Triples = append(scan.Triples, source.Triple{S: subject, P: arms[0].P, O: arms[0].O})
			}
			err := drain(ctx, o.Scan(scan), func(quads []rdf.Quad) error {
				all = append(all, quads...)
				return nil
			})
			if err != nil {
				return nil, err
			}
		}
		slices.SortStableFunc(all, bySubject)
		return all, nil
	})
}

func (o *overlay) Count(ctx context.Context, req source.Request) (n int64, err error) {
	err = drain(ctx, o.Scan(req), func(quads []rdf.Quad) error {
		n += int64(len(quads))
		return nil
	})
	return n, err
}

func (o *overlay) ListGraphs(ctx context.Context, req source.Request, each func([]rdf.Term) error) error {
	req.Limit = 0
	return drain(ctx, o.Scan(req), func(quads []rdf.Quad) error { return each(source.Graph.OfEach(quads)) })
}

// CanMerge is false, since the one quad that the base gave for a triple may have been removed.
func (*overlay) CanMerge(source.Request) bool { return false }

func (o *overlay) HasIndex(kind cue.Kind) bool { return o.base.HasIndex(kind) }

func (o *overlay) Estimate(ctx context.Context, reqs []source.Request) ([]source.Size, error) {
	return o.base.Estimate(ctx, reqs)
}

func drain(ctx context.Context, cursor source.Cursor, each func([]rdf.Quad) error) error {
	for {
		quads, err := cursor.Next(ctx)
		if err != nil || len(quads) == 0 {
			return err
		}
		if err := each(quads); err != nil {
			return err
		}
	}
}
