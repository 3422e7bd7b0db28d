package graph

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"

	"google.golang.org/protobuf/proto"

	"github.com/triplemesh/triplemesh/internal/quadkey"
	"github.com/triplemesh/triplemesh/internal/region"
	"github.com/triplemesh/triplemesh/internal/run"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/source"
	"github.com/triplemesh/triplemesh/protocol"
	"github.com/triplemesh/triplemesh/rdf"
)

const (
	// maxEstimates bounds the estimates under way for one call.
	maxEstimates = 16
	// noLimit keeps a selection from encoding as no bytes, which would ask for raw entries.
	noLimit = 1 << 62
)

// reader implements source.Source.
type reader struct {
	Store
	session *shard.Session
	// window is nil except in a View.
	window *protocol.Window
}

// choose returns the index that visits fewer keys. Hashing finds any bound term;
// the CAN keeps a named graph, and subjects with a prefix, together.
func (r *reader) choose(req *source.Request) Index {
	if r.Via != "" {
		return r.Via
	}
	t := req.Triples[0]
	fewGraphs := len(req.Graphs.Only) > 0 && !slices.Contains(req.Graphs.Only, "")
	if t == (source.Triple{}) && (fewGraphs || req.SubjectPrefix != "") {
		return CAN
	}
	return DHT
}

// open starts a selection.
func (r *reader) open(req source.Request, output protocol.Selection_Output, groupBy source.Position) *rowCursor {
	c := &rowCursor{reader: r, req: req}
	// These are no stored terms, and keys would misread them.
	impossible := func(t source.Triple) bool {
		return strings.ContainsRune(string(t.S), 0) || strings.ContainsRune(string(t.P), 0) ||
			t.O != "" && t.O.Kind() != rdf.KindIRI && t.O.Validate() != nil
	}
	if slices.ContainsFunc(req.Triples, impossible) {
		c.req.Triples = slices.DeleteFunc(slices.Clone(req.Triples), impossible)
	}
	if len(c.req.Triples) == 0 {
		return c
	}
	index := r.choose(&c.req)
	var sets []region.Set
	if index == CAN {
		sets = []region.Set{quadkey.CANSet(&c.req)}
	} else {
		sets = quadkey.AtlasSets(c.req.Triples, req.Objects)
	}
	if req.Stats != nil && len(sets) > 0 {
		name := string(index)
		if index == DHT {
			name += "/" + quadkey.Name(sets[len(sets)-1].Space())
		}
		req.Stats.Index.Store(&name)
	}
	selection := selectionOf(&c.req, index == CAN)
	selection.Output, selection.GroupBy = output, uint32(groupBy)
	c.start(selection, sets...)
	return c
}

func (c *rowCursor) start(selection *protocol.Selection, sets ...region.Set) {
	selection.Limit, selection.Window = cmp.Or(selection.Limit, noLimit), c.reader.window
	var program []byte
	program, c.err = proto.Marshal(selection)
	c.shards = c.reader.session.Read(program, c.req.Stats, sets...)
}

func (r *reader) Scan(req source.Request) source.Cursor {
	if r.Via == CAN && len(req.Triples) == 1 {
		if t := req.Triples[0]; t.S == "" && t.P != "" && t.O != "" {
			return &subjectOrder{unordered: r.open(withoutLimit(req), protocol.Selection_OUTPUT_QUADS, 0), limit: req.Limit}
		}
	}
	return r.open(req, protocol.Selection_OUTPUT_QUADS, 0)
}

func withoutLimit(req source.Request) source.Request {
	req.Limit = 0
	return req
}

func (r *reader) Star(star source.StarRequest) source.Cursor {
	req := source.Request{Graphs: star.Graphs, Inferred: star.Inferred, Stats: star.Stats}
	if r.Via == CAN {
		for _, s := range star.Subjects {
			req.Triples = append(req.Triples, source.Triple{S: s})
		}
		return &subjectOrder{unordered: r.open(req, protocol.Selection_OUTPUT_QUADS, 0), arms: star.Arms}
	}
	req.Triples = make([]source.Triple, 0, len(star.Subjects)*len(star.Arms))
	for _, s := range star.Subjects {
		for _, arm := range star.Arms {
			req.Triples = append(req.Triples, source.Triple{S: s, P: arm.P, O: arm.O})
		}
	}
	return r.open(req, protocol.Selection_OUTPUT_STAR, 0)
}

func (r *reader) Count(ctx context.Context, req source.Request) (int64, error) {
	total, err := r.open(withoutLimit(req), protocol.Selection_OUTPUT_COUNT, 0).sum(ctx, req.Limit)
	if req.Limit > 0 {
		total = min(total, req.Limit)
	}
	return total, err
}

func (r *reader) CountBy(ctx context.Context, req source.Request, at source.Position, each func(rdf.Term, int64) error) error {
	c := r.open(withoutLimit(req), protocol.Selection_OUTPUT_GROUPS, at)
	for {
		quads, err := c.Next(ctx)
		if len(quads) == 0 {
			return err
		}
		for i, q := range quads {
			if err := each(at.Of(q), c.weights[i]); err != nil {
				return err
			}
		}
	}
}

func (r *reader) Estimate(ctx context.Context, reqs []source.Request) ([]int64, error) {
	guesses, errs := make([]int64, len(reqs)), make([]error, len(reqs))
	costs := make([]source.Stats, len(reqs))
	run.Each(r.Shards.Runtime, len(reqs), maxEstimates, func(i int) {
		req := withoutLimit(reqs[i])
		req.Filter, req.Stats = "", &costs[i]
		guesses[i], errs[i] = r.open(req, protocol.Selection_OUTPUT_ESTIMATE, 0).sum(ctx, 0)
	})
	// The estimates travel together, so they wait only as long as the slowest.
	var charged int64
	for i, req := range reqs {
		if req.Stats != nil {
			trips := costs[i].RoundTrips.Load()
			req.Stats.RoundTrips.Add(max(0, trips-charged))
			req.Stats.Lookups.Add(costs[i].Lookups.Load())
			charged = max(charged, trips)
		}
	}
	return guesses, cmp.Or(errs...)
}

// maxReordered bounds what a read that is forced onto the CAN sorts in memory.
const maxReordered = 4 << 20

// subjectOrder gives the CAN's answer the order that the hashed index has by itself.
type subjectOrder struct {
	unordered source.Cursor
	arms      []source.Arm
	limit     int64
}

func (c *subjectOrder) Next(ctx context.Context) ([]rdf.Quad, error) {
	var all []rdf.Quad
	for {
		quads, err := c.unordered.Next(ctx)
		if err != nil {
			return nil, err
		}
		if len(quads) == 0 {
			break
		}
		for _, q := range quads {
			if c.arms == nil || slices.ContainsFunc(c.arms, func(a source.Arm) bool { return source.Triple{P: a.P, O: a.O}.Matches(q) }) {
				all = append(all, q)
			}
		}
		if len(all) > maxReordered {
			return nil, errors.New("the answer is too large to sort when forced onto the CAN; let the node choose the index")
		}
	}
	slices.SortStableFunc(all, func(a, b rdf.Quad) int { return cmp.Compare(a.S, b.S) })
	if c.limit > 0 {
		all = all[:min(int64(len(all)), c.limit)]
	}
	return all, nil
}
