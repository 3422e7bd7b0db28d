package graph

import (
	"bytes"
	"slices"

	"github.com/triplemesh/triplemesh/internal/quadkey"
	"github.com/triplemesh/triplemesh/internal/region"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/source"
	"github.com/triplemesh/triplemesh/internal/store"
	"github.com/triplemesh/triplemesh/protocol"
	"github.com/triplemesh/triplemesh/rdf"
)

// This file holds the selections that count at a holder.

// maxGroupBytes is the text of the groups that a holder adds up before it sends them.
const maxGroupBytes = 256 << 10

// namedQuads returns how many of a shard's quads are in named graphs, and the sum of those graphs' marks.
func namedQuads(t *protocol.Tally) (quads, marks uint64) {
	return t.Live - t.Bare - t.Inferred, t.Graphs - t.Inferred*store.GraphMark(inferredGraph)
}

// tallied returns how many of the shard's quads are in the chosen graphs, if its tally tells.
func (s *selector) tallied(r *shard.Reading) (n uint64, known bool) {
	if r.Region.Lo[0] == quadkey.CAN || s.Window != nil || s.Inferred && r.Tally.Inferred > 0 {
		return r.Tally.Live, false
	}
	if s.unnamed {
		n = r.Tally.Bare
	}
	known = true
	if onlyUnnamed := len(s.graphs) == 1 && s.graphs[""]; !onlyUnnamed {
		named, marks := namedQuads(r.Tally)
		n, known = n+named, s.graphs == nil || named == 0 || s.soleGraph(named, marks) != nil
	}
	return n, known && (s.merger == nil || n == 0 || s.repeatsNoTriple(r))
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
			case s.needsReader(row):
				s.write(r, out, row)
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

// keepsTogether reports whether a space's order brings together most of the quads that share their term at a position.
func keepsTogether(space byte, at source.Position) bool {
	return space == groupingSpaces[at] || space == quadkey.POS && at == source.Object
}

func (s *selector) groups(r *shard.Reading, out *rowWriter) {
	at := source.Position(s.GroupBy)
	if s.oneGroup(r, out, at) {
		return
	}
	g := grouper{at: at, out: out}
	if !keepsTogether(r.Region.Lo[0], at) {
		g.places = map[string]int{}
	}
	r.ScanAll(func(e store.Entry) {
		switch row := s.match(r, e); {
		case row == nil:
		case s.needsReader(row), at == source.Object && quadkey.IsReference(row[at]):
			s.write(r, out, row)
		default:
			g.add(row[at])
			r.Output = out.bytes
		}
	})
	g.flush()
}

// grouper adds up the terms at one position.
type grouper struct {
	at  source.Position
	out *rowWriter
	// places finds a term's group. If it is nil, only runs of one term are added up.
	places map[string]int
	groups []termCount
	recent int
	// text holds the groups' terms.
	text []byte
}

type termCount struct {
	term []byte
	n    uint64
}

func (g *grouper) add(term []byte) {
	if g.recent >= len(g.groups) || !bytes.Equal(g.groups[g.recent].term, term) {
		g.recent = g.place(term)
	}
	g.groups[g.recent].n++
}

func (g *grouper) place(term []byte) int {
	if place, seen := g.places[string(term)]; seen {
		return place
	}
	if g.places == nil || len(g.text) > maxGroupBytes {
		g.flush()
	}
	if g.places != nil {
		g.places[string(term)] = len(g.groups)
	}
	g.text = append(g.text, term...)
	g.groups = append(g.groups, termCount{term: g.text[len(g.text)-len(term):]})
	return len(g.groups) - 1
}

func (g *grouper) flush() {
	var row quadkey.Row
	for _, group := range g.groups {
		row[g.at] = group.term
		g.out.add(group.n, &row)
	}
	g.groups, g.text = g.groups[:0], g.text[:0]
	clear(g.places)
}
