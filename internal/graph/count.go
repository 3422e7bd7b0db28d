package graph

import (
	"bytes"
	"slices"

	"github.com/triplemesh/triplemesh/internal/quadkey"
	"github.com/triplemesh/triplemesh/internal/region"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/source"
	"github.com/triplemesh/triplemesh/internal/store"
	"github.com/triplemesh/triplemesh/rdf"
)

// This file holds the selections that count at a holder.

// maxGroups is how many groups a holder adds up before it sends them.
const maxGroups = 4096

// tallied returns how many of the shard's quads are in the chosen graphs, if its tally tells.
func (s *selector) tallied(r *shard.Reading) (n uint64, known bool) {
	named := r.Tally.Live - r.Tally.Bare - r.Tally.Inferred
	switch {
	case r.Region.Lo[0] == quadkey.CAN, s.Window != nil, s.Inferred && r.Tally.Inferred > 0:
		return r.Tally.Live, false
	case s.graphs == nil && s.Named:
		return named, true
	case s.graphs == nil:
		return r.Tally.Bare + named, true
	}
	unnamed := s.graphs[""]
	if unnamed && !s.Named {
		n = r.Tally.Bare
	}
	if unnamed && len(s.graphs) == 1 {
		return n, true
	}
	others := r.Tally.Graphs - r.Tally.Inferred*store.GraphMark(inferredGraph)
	return n + named, named == 0 || s.soleGraph(named, others) != nil
}

// soleGraph returns the chosen graph that holds all of so many quads, going by the sum of their marks, or nil.
func (s *selector) soleGraph(quads, marks uint64) []byte {
	for _, g := range s.Graphs {
		if len(g) > 0 && quads*store.GraphMark(g) == marks {
			return g
		}
	}
	return nil
}

// wholeZone reports whether a zone of the CAN lies within one named graph, all of which is selected.
func (s *selector) wholeZone(r *shard.Reading) bool {
	if r.Region.Lo[0] != quadkey.CAN || !r.Uncut || s.Window != nil || s.test != nil || s.triples != nil {
		return false
	}
	g := s.soleGraph(r.Tally.Live, r.Tally.Graphs)
	if g == nil {
		return false
	}
	all := quadkey.CANSet(&source.Request{Graphs: source.Graphs{Only: []rdf.Term{rdf.Term(g)}}}).Spans.Hull().Intersect(region.SpanOf(r.Region))
	return slices.ContainsFunc(r.Spans, func(wanted region.Span) bool { return wanted.Covers(all) })
}

func (s *selector) count(r *shard.Reading, out *rowWriter) {
	n, known := s.tallied(r)
	if !s.wholeZone(r) && (!known || n > 0 && (!r.Whole || s.test != nil)) {
		n = 0
		r.ScanAll(func(e store.Entry) {
			switch row := s.match(r, e); {
			case row == nil:
			case isInferred(row), s.test != nil && quadkey.IsReference(row[source.Object]):
				out.add(1, row)
				r.Output = out.bytes
			default:
				n++
			}
		})
	}
	if n > 0 {
		out.add(n, &quadkey.Row{})
	}
}

// oneGroup answers from the tally, if that tells and the shard lies within one predicate, or one object of it.
func (s *selector) oneGroup(r *shard.Reading, out *rowWriter, at source.Position) (answered bool) {
	n, known := s.tallied(r)
	if !known || !r.Whole || s.test != nil || r.Region.Lo[0] != quadkey.POS || at != source.Predicate && at != source.Object {
		return false
	}
	r.Peek(r.Spans[0], func(e store.Entry) bool {
		q := s.decoder.Decode(e.Key, e.Value).Quad()
		group := source.Triple{P: q.P}
		if at == source.Object {
			group.O = q.O
		}
		answered = !quadkey.IsReference(group.O) && quadkey.AtlasSets([]source.Triple{group}, nil)[0].Covers(r.Region)
		if answered && n > 0 {
			var row quadkey.Row
			row[at] = []byte(at.Of(q))
			out.add(n, &row)
		}
		return false
	})
	return answered
}

func (s *selector) groups(r *shard.Reading, out *rowWriter) {
	at := source.Position(s.GroupBy)
	if s.oneGroup(r, out, at) {
		return
	}
	var terms [][]byte
	var counts []uint64
	places := map[string]int{}
	flush := func() {
		for i, term := range terms {
			var row quadkey.Row
			row[at] = term
			out.add(counts[i], &row)
		}
		terms, counts, r.Output = terms[:0], counts[:0], out.bytes
		clear(places)
	}
	last := 0
	r.ScanAll(func(e store.Entry) {
		row := s.match(r, e)
		switch {
		case row == nil:
			return
		case isInferred(row), quadkey.IsReference(row[source.Object]) && (s.test != nil || at == source.Object):
			out.add(1, row)
			r.Output = out.bytes
			return
		case last < len(terms) && bytes.Equal(terms[last], row[at]):
			counts[last]++
			return
		}
		var seen bool
		if last, seen = places[string(row[at])]; seen {
			counts[last]++
			return
		}
		last, places[string(row[at])] = len(terms), len(terms)
		terms, counts = append(terms, bytes.Clone(row[at])), append(counts, 1)
		if len(terms) == maxGroups || len(row[at]) > maxGroups {
			flush()
		}
	})
	flush()
}
