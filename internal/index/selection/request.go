package selection

import (
	"errors"
	"slices"

	"github.com/triplemesh/triplemesh/internal/format/cue"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/protocol"
	"github.com/triplemesh/triplemesh/rdf"
)

// This file spells a source.Request as a protocol.Selection, and back.

// Of returns the parts of a request that spans cannot ensure.
func Of(req *source.Request, withTriples bool) *protocol.Selection {
	s := &protocol.Selection{
		Named: req.Graphs.Named, SubjectPrefix: []byte(req.SubjectPrefix), Limit: uint64(req.Limit),
		Inferred: req.Inferred, SkipObjects: req.SkipObjects, Within: req.Graphs.Within.Message(),
	}
	// The graph of an inferred row is settled only after the Bloom filter.
	if len(req.Among) > 0 && req.AmongAt != source.Graph {
		s.Sieve, s.SieveAt = newBloomFilter(req.Among), uint32(req.AmongAt)
		if t := req.Triples[0]; req.AmongAt == source.Subject && t.P != "" {
			s.SieveFirst, s.SieveLast = []byte(slices.Min(req.Among)), []byte(slices.Max(req.Among))
		}
	}
	if req.Clue != nil {
		s.Clue = wireClue(req.Clue)
	}
	for _, g := range req.Graphs.Only {
		s.Graphs = append(s.Graphs, []byte(g))
	}
	for _, r := range req.Objects {
		s.Objects = append(s.Objects, &protocol.ObjectRange{
			Min: []byte(r.Min), Max: []byte(r.Max), Prefix: []byte(r.Prefix), Suffix: []byte(r.Suffix), Triple: []byte(r.Triple),
		})
	}
	for _, t := range req.Triples {
		if withTriples && t != (source.Triple{}) {
			s.Triples = append(s.Triples, &protocol.TriplePattern{Subject: []byte(t.S), Predicate: []byte(t.P), Object: []byte(t.O)})
		}
	}
	return s
}

func requestOf(s *protocol.Selection) *source.Request {
	req := &source.Request{SubjectPrefix: string(s.SubjectPrefix)}
	for _, r := range s.Objects {
		req.Objects = append(req.Objects, source.Range{
			Min: rdf.Term(r.Min), Max: rdf.Term(r.Max), Prefix: string(r.Prefix), Suffix: string(r.Suffix), Triple: rdf.Term(r.Triple),
		})
	}
	for _, t := range s.Triples {
		req.Triples = append(req.Triples, source.Triple{S: rdf.Term(t.Subject), P: rdf.Term(t.Predicate), O: rdf.Term(t.Object)})
	}
	return req
}

func wireClue(c *source.Clue) *protocol.Clue {
	wire := &protocol.Clue{Kind: uint32(c.Kind), OrNoString: c.OrNoString}
	for _, clause := range c.Clauses {
		patterns := make([][]byte, len(clause))
		for i, p := range clause {
			patterns[i] = append([]byte{byte(p.Fit)}, cue.Cut(p.Text)...)
		}
		wire.Clauses = append(wire.Clauses, &protocol.Clue_Clause{Patterns: patterns})
	}
	return wire
}

// clueOf returns nil for a selection that has none.
func clueOf(wire *protocol.Clue) (*source.Clue, error) {
	if wire == nil {
		return nil, nil
	}
	clauses, wellFormed := make([]cue.Clause, len(wire.Clauses)), wire.Kind < uint32(cue.Kinds) && len(wire.Clauses) > 0
	for i, clause := range wire.Clauses {
		for _, p := range clause.GetPatterns() {
			wellFormed = wellFormed && len(p) > 0 && cue.Fit(p[0]) <= cue.Infix
			if wellFormed {
				clauses[i] = append(clauses[i], cue.Pattern{Fit: cue.Fit(p[0]), Text: string(p[1:])})
			}
		}
	}
	if !wellFormed {
		return nil, errors.New("the selection's clue is malformed")
	}
	return source.ClueInOrder(cue.Kind(wire.Kind), clauses, wire.OrNoString), nil
}
