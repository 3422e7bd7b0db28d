package reading

import (
	"context"
	"errors"
	"slices"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/format/cue"
	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/index/quadkey"
	"github.com/triplemesh/triplemesh/internal/index/secondary"
	"github.com/triplemesh/triplemesh/internal/index/selection"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/protocol"
	"github.com/triplemesh/triplemesh/rdf"
)

// This file serves a scan with a clue from a secondary index.
//
// The charter only says which generation to try. What shows that it has every quad of the state being read is its seal, which is read
// in the same snapshot. So a member whose charter lags, or that reads a commit from before the index was ready, scans.

const (
	// The cues that have some characters in them are found by a pass over all cues. That pays for
	// a pattern with at least one in infixShare of the quads, and for at most maxInfixCues.
	infixShare   = 32
	maxInfixCues = 1 << 14
	// infixSelectivity is a guess at how many of a pattern's quads there are for each that has such a cue.
	infixSelectivity = 256
)

func (r *readSession) HasIndex(kind cue.Kind) bool { return r.generationOf(kind).Number != 0 }

// generationOf returns that of an index which is ready, or one with the number 0. A read that is forced onto an index uses no other.
func (r *readSession) generationOf(kind cue.Kind) quadkey.Generation {
	if r.Via != "" || r.window != nil {
		return quadkey.Generation{}
	}
	return secondary.Ready(r.Shards.Charter.Current(), kind)
}

// suitsIndex reports whether a secondary index is likely to be the best way to a request's quads.
func (r *readSession) suitsIndex(req *source.Request) bool {
	if req.Clue == nil || len(req.Triples) == 0 || slices.ContainsFunc(req.Triples, isImpossible) {
		return false
	}
	t := req.Triples[0]
	return t.S == "" && t.O == "" && (t.P != "" || !req.Clue.OrNoString) && r.HasIndex(req.Clue.Kind)
}

// openIndex starts a selection on the entries of some cues, which must be those that fit the first clause of the request's clue.
func (r *readSession) openIndex(g quadkey.Generation, req source.Request, cues cue.Clause, output protocol.Selection_Output) *rowCursor {
	sets := []region.Set{g.Set(cues, req.Triples)}
	if req.Clue.OrNoString {
		sets = append(sets, quadkey.NoStringSet(req.Triples))
	}
	if req.Stats != nil {
		req.Stats.Index.Store(&keyspace.OfCues(g.Kind).Name)
	}
	c, query := &rowCursor{reader: r, req: req}, selection.Of(&req, true)
	query.Output = output
	if req.Merge {
		query.Output, query.MergedOutput = protocol.Selection_OUTPUT_MERGED, output
	}
	c.start(query, sets...)
	return c
}

// indexCursor chooses its way at the first Next.
type indexCursor struct {
	reader *readSession
	req    source.Request
	rest   source.Cursor
	// seen has the quads with a long object so far, which come once for each of their cues. It is nil if the index is not used.
	seen map[string]bool
}

func (c *indexCursor) Next(ctx context.Context) (quads []rdf.Quad, err error) {
	if c.rest == nil {
		quads, err = c.begin(ctx)
	} else {
		quads, err = c.rest.Next(ctx)
	}
	for c.seen != nil && len(quads) > 0 {
		quads = slices.DeleteFunc(quads, c.isRepeat)
		if len(quads) > 0 {
			break
		}
		quads, err = c.rest.Next(ctx)
	}
	return quads, err
}

func (c *indexCursor) isRepeat(q rdf.Quad) bool {
	q.O = quadkey.Short(q.O)
	if !quadkey.IsReference(q.O) {
		return false
	}
	if c.req.Merge {
		q.G = ""
	}
	key := string(quadkey.SPOKey(q))
	repeats := c.seen[key]
	c.seen[key] = true
	return repeats
}

// begin returns the first batch. An index keeps no history for long, so it may lack a state that the orderings have.
func (c *indexCursor) begin(ctx context.Context) (quads []rdf.Quad, err error) {
	rows, err := c.reader.tryIndex(ctx, c.req)
	if rows != nil {
		c.rest, c.seen = rows, map[string]bool{}
		quads, err = rows.Next(ctx)
	}
	if rows == nil && err == nil || errors.Is(err, fault.ErrHorizon) {
		c.rest, c.seen = c.reader.scan(c.req), nil
		return c.rest.Next(ctx)
	}
	return quads, err
}

// tryIndex returns nil if a request is better scanned, or has to be.
func (r *readSession) tryIndex(ctx context.Context, req source.Request) (*rowCursor, error) {
	g := r.generationOf(req.Clue.Kind)
	if sealed, err := secondary.IsSealed(ctx, r.session, g, req.Stats); !sealed {
		return nil, err
	}
	clue, err := r.rarestFirst(ctx, req)
	if err != nil {
		return nil, err
	}
	req.Clue, req.SkipObjects = clue, false
	cues := clue.Clauses[0]
	if cues.Widest() == cue.Infix {
		cues, err = r.cuesFitting(ctx, g, req)
	}
	if cues == nil || err != nil {
		return nil, err
	}
	return r.openIndex(g, req, cues, protocol.Selection_OUTPUT_QUADS), nil
}

// rarestFirst returns the request's clue, starting with the clause that the fewest quads meet.
func (r *readSession) rarestFirst(ctx context.Context, req source.Request) (*source.Clue, error) {
	clue := req.Clue
	var alone []source.Request
	for i := 0; i < len(clue.Clauses) && clue.Clauses[i].Widest() != cue.Infix; i++ {
		req.Clue = source.ClueInOrder(clue.Kind, clue.Clauses[i:i+1], false)
		alone = append(alone, req)
	}
	if len(alone) < 2 {
		return clue, nil
	}
	sizes, err := r.Estimate(ctx, alone)
	clauses, rarest := slices.Clone(clue.Clauses), 0
	for i, size := range sizes {
		if size.Quads < sizes[rarest].Quads {
			rarest = i
		}
	}
	clauses[0], clauses[rarest] = clauses[rarest], clauses[0]
	return source.ClueInOrder(clue.Kind, clauses, clue.OrNoString), err
}

// weighInfix returns the size of a request without its clue, and whether that is enough for a pass over all cues to pay.
func (r *readSession) weighInfix(ctx context.Context, req source.Request) (unclued source.Size, pays bool, err error) {
	req.Clue = nil
	sizes, err := r.Estimate(ctx, []source.Request{req, {Triples: []source.Triple{{}}, Stats: req.Stats}})
	return sizes[0], err == nil && sizes[0].Quads*infixShare >= sizes[1].Quads, err
}

// cuesFitting lists those in the index that fit the first clause of a request's clue. It returns nil if that does not pay.
func (r *readSession) cuesFitting(ctx context.Context, g quadkey.Generation, req source.Request) (cue.Clause, error) {
	if _, pays, err := r.weighInfix(ctx, req); !pays {
		return nil, err
	}
	c, query := &rowCursor{reader: r, req: source.Request{Stats: req.Stats}}, selection.Of(&source.Request{Clue: req.Clue}, false)
	query.Output = protocol.Selection_OUTPUT_CUES
	c.start(query, region.Set{Spans: region.Spans{g.Entries()}})
	for cues := (cue.Clause{}); len(cues) <= maxInfixCues; {
		rows, err := c.Next(ctx)
		if len(rows) == 0 {
			return cues, err
		}
		for _, row := range rows {
			cues = append(cues, cue.Pattern{Text: string(row.S)})
		}
	}
	return nil, nil
}

// measureInIndex is measure for a request that suitsIndex.
func (r *readSession) measureInIndex(ctx context.Context, req source.Request) (size source.Size, err error) {
	if req.Clue.Clauses[0].Widest() == cue.Infix {
		size, pays, err := r.weighInfix(ctx, req)
		if pays {
			size = source.Size{Quads: size.Quads / infixSelectivity, Long: size.Long / infixSelectivity}
		}
		return size, err
	}
	req.Clue, err = r.rarestFirst(ctx, req)
	if err != nil {
		return size, err
	}
	req.Limit = selection.PatternKeys
	size, _, err = r.openIndex(r.generationOf(req.Clue.Kind), req, req.Clue.Clauses[0], protocol.Selection_OUTPUT_ESTIMATE).estimate(ctx)
	return source.Size{Quads: size.Quads, Long: size.Long}, err
}

// countInIndex is Count for a request that suitsIndex. Holders cannot count a quad with a long object just once.
func (r *readSession) countInIndex(ctx context.Context, req source.Request) (n int64, err error) {
	for cursor := (&indexCursor{reader: r, req: withoutLimit(req)}); req.Limit == 0 || n < req.Limit; {
		quads, err := cursor.Next(ctx)
		if len(quads) == 0 {
			return n, err
		}
		n += int64(len(quads))
	}
	return req.Limit, nil
}
