package plan

import (
	"fmt"
	"slices"

	"github.com/triplemesh/triplemesh/internal/sparql/source"
)

// chooseIndexes lets the source weigh its indexes for the patterns that lie in listed graphs, and that may have to be
// read whole. It comes before any other question to the source, since the answers depend on the index.
func (p *planner) chooseIndexes() {
	var weighed []*triple
	var requests []source.Request
	hasChoice := p.hasChoice()
	for _, t := range p.triples {
		s := &t.scan
		if len(s.Graph.Only) == 0 || slices.Contains(s.Graph.Only, "") || s.S.Term != "" || s.P.Term == "" && s.O.Term == "" {
			continue
		}
		// Without estimates, only a query of one pattern reads it whole. An object that is no class is taken to be rare.
		if hasChoice || !p.hasJoin && (s.O.Term == "" || s.P.Term == rdfType) {
			req := s.Request()
			req.ChoosesIndex, req.Stats = true, p.Stats
			weighed, requests = append(weighed, t), append(requests, req)
		}
	}
	if len(requests) == 0 || p.Cutting == CutAlways {
		return
	}
	sizes, err := p.Source.Estimate(p.ctx, requests)
	if err != nil {
		panic(abort{fmt.Errorf("choosing the patterns' indexes: %w", err)})
	}
	for i, t := range weighed {
		t.graph.isReadByGraph = t.graph.isReadByGraph || sizes[i].ByGraph
	}
}
