package reason

import (
	"context"

	"github.com/triplemesh/triplemesh/internal/rights"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/protocol"
)

// The basis is the graphs on which the stored inferred triples may rest. Only those who may read them all see those triples.
// It widens before a run stores anything, and narrows once a run has swept away all that the earlier ones stored.

// Basis returns it for a state that has been fixed already. A state from before the basis last narrowed may rest on any graph.
func (s *Service) Basis(ctx context.Context, at source.CommitID) (rights.Graphs, error) {
	r, err := s.read(ctx)
	if err != nil || uint64(at) < r.BasisSince {
		return rights.AllGraphs, err
	}
	return rights.FilterOf(r.Basis).Graphs(), nil
}

// premisesOf returns the graphs that a run reasons over.
func premisesOf(r *protocol.Run) rights.Graphs {
	if r.Rules == "" {
		return rights.Graphs{}
	}
	return rights.FilterOf(r.Graphs).Graphs()
}

// widenBasis gives a new run the basis of the last, and its own premises.
// A swarm's first run narrows it only at its end too, since `recover` may have lost the record of earlier ones.
func widenBasis(r, last *protocol.Run) {
	r.Basis, r.BasisSince = rights.FilterOf(last.Basis).Graphs().Union(premisesOf(r)).Filter().Message(), last.BasisSince
}

// narrowBasis follows the sweep.
func (l *leader) narrowBasis() error {
	r, premises := l.run, premisesOf(l.run)
	if premises.Covers(rights.FilterOf(r.Basis).Graphs()) || l.shards.Frontier() == 0 {
		return nil
	}
	since, err := l.shards.Poll(l.life)
	if err == nil {
		r.Basis, r.BasisSince = premises.Message(), since
	}
	return err
}

// patternsOf lists the graphs that a run was told to reason over, or none.
func patternsOf(r *protocol.Run) []string {
	if r.Graphs == nil {
		return nil
	}
	return rights.GraphsOf(r.Graphs).Patterns()
}
