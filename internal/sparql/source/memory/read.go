package memory

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/cespare/xxhash/v2"

	"github.com/triplemesh/triplemesh/internal/base/readstats"
	"github.com/triplemesh/triplemesh/internal/format/cue"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/rdf"
)

// reader refuses requests that break the contract, so that tests catch callers
// that would get wrong answers from the swarm.
type reader struct {
	store *Store
	at    source.CommitID
}

func (r *reader) At() source.CommitID         { return r.at }
func (*reader) Hurry()                        {}
func (*reader) Confirm(context.Context) error { return nil }
func (*reader) Hold() (release func())        { return func() {} }

func (r *reader) Digest(_ context.Context, graphs source.Graphs) (sum uint64, err error) {
	quads, err := r.scan(source.Request{Triples: []source.Triple{{}}, Graphs: graphs})
	for _, q := range quads {
		sum += xxhash.Sum64String(q.String())
	}
	return sum, err
}

func (r *reader) Scan(req source.Request) source.Cursor {
	return source.AfterOffset(req, func(req source.Request) source.Cursor {
		return &cursor{batchSize: r.store.options.BatchSize, fetch: func() ([]rdf.Quad, error) { return r.scan(req) }}
	})
}

func (r *reader) scan(req source.Request) ([]rdf.Quad, error) {
	var quads []rdf.Quad
	entries := 0
	for _, pattern := range distinct(req.Triples) {
		if boundPositions(pattern) != boundPositions(req.Triples[0]) {
			return nil, fmt.Errorf("the patterns %v and %v of one request bind different positions", req.Triples[0], pattern)
		}
		var read int
		quads, read = r.match(quads, pattern)
		entries += read
	}
	record(req.Stats, entries)
	among := make(map[rdf.Term]bool, len(req.Among))
	for _, term := range req.Among {
		among[term] = true
	}
	quads = slices.DeleteFunc(quads, func(q rdf.Quad) bool {
		return len(among) > 0 && !among[req.AmongAt.Of(q)] || !req.Admits(q)
	})
	if req.Merge {
		if !r.CanMerge(req) {
			return nil, errors.New("the request may not ask for a merge")
		}
		quads = distinctBy(quads, func(q rdf.Quad) source.Triple { return source.Triple{S: q.S, P: q.P, O: q.O} })
	}
	if len(req.Triples) == 1 && boundPositions(req.Triples[0]) == [3]bool{false, true, true} {
		slices.SortStableFunc(quads, func(a, b rdf.Quad) int { return cmp.Compare(a.S, b.S) })
	}
	if req.Limit > 0 && int64(len(quads)) > req.Limit {
		quads = quads[:req.Limit]
	}
	for i := 0; i < len(quads) && req.SkipObjects; i++ {
		quads[i].O = ""
	}
	return quads, nil
}

func boundPositions(t source.Triple) [3]bool { return [3]bool{t.S != "", t.P != "", t.O != ""} }

// CanMerge refuses what the swarm would read from the CAN, so that tests meet both answers.
func (*reader) CanMerge(req source.Request) bool {
	return len(req.Graphs.Only) == 0 || !slices.Contains(req.Triples, source.Triple{})
}

// HasIndex is true, so that tests meet the plans that rely on clues.
func (*reader) HasIndex(cue.Kind) bool { return true }

func distinct[T comparable](items []T) []T { return distinctBy(items, func(item T) T { return item }) }

func distinctBy[T any, K comparable](items []T, key func(T) K) []T {
	seen := make(map[K]bool, len(items))
	return slices.DeleteFunc(slices.Clone(items), func(item T) bool {
		repeated := seen[key(item)]
		seen[key(item)] = true
		return repeated
	})
}

var indexName = "memory"

// record counts a call as one round trip to one shard.
func record(stats *readstats.Cost, entries int) {
	if stats != nil {
		stats.Index.Store(&indexName)
		stats.Shards.Add(1)
		stats.RoundTrips.Add(1)
		stats.Entries.Add(int64(entries))
	}
}

func (r *reader) Star(req source.StarRequest) source.Cursor {
	return &cursor{batchSize: r.store.options.BatchSize, fetch: func() ([]rdf.Quad, error) { return r.star(req) }}
}

func (r *reader) star(req source.StarRequest) ([]rdf.Quad, error) {
	for i, arm := range req.Arms {
		if arm.P == "" || slices.ContainsFunc(req.Arms[:i], func(other source.Arm) bool { return other.P == arm.P }) {
			return nil, fmt.Errorf("each arm of a star needs a predicate of its own, but got %v", req.Arms)
		}
	}
	if slices.Contains(req.Subjects, "") {
		return nil, errors.New("a star's subject is empty")
	}
	var quads []rdf.Quad
	entries := 0
	for _, subject := range distinct(req.Subjects) {
		start := len(quads)
		for _, arm := range req.Arms {
			found, read := r.match(nil, source.Triple{S: subject, P: arm.P, O: arm.O})
			entries += read
			found = slices.DeleteFunc(found, func(q rdf.Quad) bool { return !req.Graphs.Contains(q.G) })
			if len(found) == 0 {
				quads = quads[:start]
				break
			}
			quads = append(quads, found...)
		}
	}
	record(req.Stats, entries)
	return quads, nil
}

func (r *reader) Count(ctx context.Context, req source.Request) (int64, error) {
	if err := ctx.Err(); err != nil {
		return 0, err
	}
	quads, err := r.scan(req)
	return int64(len(quads)), err
}

// ListGraphs names a graph once for each of its quads.
func (r *reader) ListGraphs(ctx context.Context, req source.Request, each func([]rdf.Term) error) error {
	req.Limit, req.Merge = 0, false
	for scan := r.Scan(req); ; {
		batch, err := scan.Next(ctx)
		if len(batch) == 0 {
			return err
		}
		if err := each(source.Graph.OfEach(batch)); err != nil {
			return err
		}
	}
}

func (r *reader) Estimate(ctx context.Context, reqs []source.Request) ([]source.Size, error) {
	sizes := make([]source.Size, len(reqs))
	for i, req := range reqs {
		req.SkipObjects, req.Merge, req.Stats = false, false, nil
		quads, err := r.scan(req)
		if err := cmp.Or(ctx.Err(), err); err != nil {
			return nil, err
		}
		subjects, objects := distinct(source.Subject.OfEach(quads)), distinct(source.Object.OfEach(quads))
		sizes[i] = source.Size{Quads: int64(len(quads)), Subjects: int64(len(subjects)), Objects: int64(len(objects))}
	}
	return sizes, nil
}

type cursor struct {
	fetch       func() ([]rdf.Quad, error)
	batchSize   int
	batch, rest []rdf.Quad
	err         error
}

func (c *cursor) Next(ctx context.Context) ([]rdf.Quad, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	if c.fetch != nil {
		c.rest, c.err = c.fetch()
		c.fetch = nil
	}
	// A caller that keeps a batch too long finds it wiped.
	clear(c.batch)
	n := min(c.batchSize, len(c.rest))
	c.batch, c.rest = c.rest[:n:n], c.rest[n:]
	return c.batch, c.err
}
