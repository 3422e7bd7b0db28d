package selection

import (
	"slices"

	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/protocol"
	"github.com/triplemesh/triplemesh/rdf"
)

// This file spells a source.Request as a protocol.Selection, and back.

// Of returns the parts of a request that spans cannot ensure.
func Of(req *source.Request, withTriples bool) *protocol.Selection {
	s := &protocol.Selection{
		Named: req.Graphs.Named, SubjectPrefix: []byte(req.SubjectPrefix), Limit: uint64(req.Limit),
		Inferred: req.Inferred, SkipObjects: req.SkipObjects,
	}
	// The graph of an inferred row is settled only after the Bloom filter.
	if len(req.Among) > 0 && req.AmongAt != source.Graph {
		s.Sieve, s.SieveAt = newBloomFilter(req.Among), uint32(req.AmongAt)
		if t := req.Triples[0]; req.AmongAt == source.Subject && t.P != "" {
			s.SieveFirst, s.SieveLast = []byte(slices.Min(req.Among)), []byte(slices.Max(req.Among))
		}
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
