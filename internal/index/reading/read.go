package reading

import (
	"bytes"
	"cmp"
	"context"
	"slices"
	"strings"

	"google.golang.org/protobuf/proto"

	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/index/quadkey"
	"github.com/triplemesh/triplemesh/internal/index/selection"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/protocol"
	"github.com/triplemesh/triplemesh/rdf"
)

// noLimit keeps a selection from encoding as no bytes, which would ask for raw entries.
const noLimit = 1 << 62

// readSession is one series of reads, such as a query. It implements source.Source.
type readSession struct {
	Reader
	session *shard.Session
	// window is nil except in a View.
	window *protocol.Window
	// chosen is nil if the indexes are never weighed.
	chosen *choices
}

// choose returns the index that visits fewer keys, as far as the request alone tells. Hashing finds any bound term;
// the CAN keeps a named graph, and subjects with a prefix, together.
func (r *readSession) choose(req *source.Request) Index {
	if r.Via != "" {
		return r.Via
	}
	t := req.Triples[0]
	fewGraphs := len(req.Graphs.Only) > 0 && !slices.Contains(req.Graphs.Only, "")
	// Those that a caller may read are together in the CAN too, but it can neither merge them nor find objects.
	fewGraphs = fewGraphs || req.Graphs.Within.Hides() && !req.Merge && len(req.Objects) == 0 && req.Clue == nil
	if t == (source.Triple{}) && (fewGraphs || req.SubjectPrefix != "") {
		return CAN
	}
	return DHT
}

func (r *readSession) CanMerge(req source.Request) bool {
	r = r.through(&req)
	req.Merge = true
	return len(req.Triples) > 0 && r.choose(&req) == DHT
}

// isImpossible reports whether a pattern has what is no stored term, which keys would misread.
func isImpossible(t source.Triple) bool {
	return strings.IndexByte(string(t.S), 0) >= 0 || strings.IndexByte(string(t.P), 0) >= 0 ||
		t.O != "" && t.O.Kind() != rdf.KindIRI && t.O.Validate() != nil
}

// open starts a selection. form has its Output, and the fields that go with that.
func (r *readSession) open(req source.Request, form *protocol.Selection) *rowCursor {
	c := &rowCursor{reader: r, req: req}
	if slices.ContainsFunc(req.Triples, isImpossible) {
		c.req.Triples = slices.DeleteFunc(slices.Clone(req.Triples), isImpossible)
	}
	if len(c.req.Triples) == 0 {
		return c
	}
	index := r.choose(&c.req)
	if listsGraphs(&c.req, form) {
		index = cmp.Or(r.Via, CAN)
	}
	var sets []region.Set
	if index == CAN {
		sets = []region.Set{quadkey.CANSet(&c.req)}
	} else {
		sets = quadkey.AtlasSets(c.req.Triples, req.Objects)
	}
	if req.Stats != nil && len(sets) > 0 {
		name := string(index)
		if index == DHT {
			name += "/" + keyspace.Of(sets[len(sets)-1].Space()).Name
		}
		req.Stats.Index.Store(&name)
	}
	query := selection.Of(&c.req, index == CAN)
	query.Output, query.GroupBy, query.SkipRepeats, query.Arms = form.Output, form.GroupBy, form.SkipRepeats, form.Arms
	if req.Merge {
		query.Output, query.MergedOutput = protocol.Selection_OUTPUT_MERGED, form.Output
	}
	c.start(query, sets...)
	return c
}

// listsGraphs reports whether only the graphs' names are wanted. In the CAN a holder can seek from one to the next.
func listsGraphs(req *source.Request, form *protocol.Selection) bool {
	return form.Output == protocol.Selection_OUTPUT_GROUPS && req.Triples[0] == source.Triple{} && len(req.Objects) == 0
}

func (c *rowCursor) start(query *protocol.Selection, sets ...region.Set) {
	query.Limit, query.Window = cmp.Or(query.Limit, noLimit), c.reader.window
	var program []byte
	program, c.err = proto.Marshal(query)
	c.shards = c.reader.session.Read(program, c.req.Stats, sets...)
}

func (r *readSession) Scan(req source.Request) source.Cursor {
	r = r.through(&req)
	if req.Offset == 0 && req.Limit == 0 && r.suitsIndex(&req) {
		return &indexCursor{reader: r, req: req}
	}
	if r.passesByCounting(&req) {
		return &offsetCursor{reader: r, req: req}
	}
	return source.AfterOffset(req, r.scan)
}

func (r *readSession) scan(req source.Request) source.Cursor {
	if r.Via == CAN && len(req.Triples) == 1 {
		if t := req.Triples[0]; t.S == "" && t.P != "" && t.O != "" {
			return &subjectOrder{unordered: r.open(withoutLimit(req), &protocol.Selection{}), limit: req.Limit}
		}
	}
	return r.open(req, &protocol.Selection{})
}

// ScanMixed implements source.MixedScanner.
func (r *readSession) ScanMixed(graphs source.Graphs, groups [][]source.Triple) source.Cursor {
	c := &rowCursor{reader: r, req: source.Request{Graphs: graphs}}
	var sets []region.Set
	for _, triples := range groups {
		triples = slices.DeleteFunc(slices.Clone(triples), isImpossible)
		c.req.Triples, sets = append(c.req.Triples, triples...), append(sets, quadkey.AtlasSets(triples, nil)...)
	}
	if len(sets) > 0 {
		c.start(selection.Of(&c.req, false), sets...)
	}
	return c
}

func withoutLimit(req source.Request) source.Request {
	req.Limit = 0
	return req
}

func (r *readSession) Star(star source.StarRequest) source.Cursor {
	req := source.Request{Triples: make([]source.Triple, len(star.Subjects)), Graphs: star.Graphs, Inferred: star.Inferred, Stats: star.Stats}
	for i, s := range star.Subjects {
		req.Triples[i].S = s
	}
	r = r.through(&req)
	if r.Via == CAN {
		return &subjectOrder{unordered: r.open(req, &protocol.Selection{}), arms: star.Arms}
	}
	form := &protocol.Selection{Output: protocol.Selection_OUTPUT_STAR}
	for _, arm := range star.Arms {
		if isImpossible(source.Triple{P: arm.P, O: arm.O}) {
			req.Triples = nil
		}
		form.Arms = append(form.Arms, quadkey.ArmKey(arm))
	}
	slices.SortFunc(form.Arms, bytes.Compare)
	return r.open(req, form)
}

func (r *readSession) Count(ctx context.Context, req source.Request) (int64, error) {
	if r.countsByFragments(&req) {
		return r.countByFragments(ctx, req)
	}
	r = r.through(&req)
	if r.suitsIndex(&req) {
		return r.countInIndex(ctx, req)
	}
	total, err := r.open(withoutLimit(req), &protocol.Selection{Output: protocol.Selection_OUTPUT_COUNT}).sum(ctx, req.Limit)
	if req.Limit > 0 {
		total = min(total, req.Limit)
	}
	return total, err
}

func (r *readSession) ListGraphs(ctx context.Context, req source.Request, each func([]rdf.Term) error) error {
	req.Merge = false
	c := r.through(&req).open(withoutLimit(req), &protocol.Selection{Output: protocol.Selection_OUTPUT_GROUPS, GroupBy: uint32(source.Graph), SkipRepeats: true})
	for {
		quads, err := c.Next(ctx)
		if len(quads) == 0 {
			return err
		}
		if err := each(source.Graph.OfEach(quads)); err != nil {
			return err
		}
	}
}
