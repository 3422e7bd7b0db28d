package reason

import (
	"context"
	"fmt"

	"google.golang.org/protobuf/proto"

	"github.com/triplemesh/triplemesh/internal/rights"
	"github.com/triplemesh/triplemesh/internal/shard/charter"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/protocol"
)

// The basis is the graphs on which the stored inferred triples may rest. Only those who may read them all see those triples.
// It widens before a run stores anything, and narrows once a run has swept away all that the earlier ones stored.
// It is in the charter, so a query needs no shard to learn it.

// section names the part of the charter that is a protocol.Inference.
const section = "reasoning"

func decodeInference(value []byte) (*protocol.Inference, error) {
	i := &protocol.Inference{}
	if err := proto.Unmarshal(value, i); err != nil {
		return nil, fmt.Errorf("the swarm's record on reasoning is malformed: %w", err)
	}
	return i, nil
}

// inferenceIn returns what must not be changed.
func inferenceIn(c *charter.Charter) (*protocol.Inference, error) {
	return charter.Decoded(c, section, decodeInference)
}

// editing returns a change to the section.
func editing(edit func(*protocol.Inference)) func([]byte) ([]byte, error) {
	return func(old []byte) ([]byte, error) {
		i, err := decodeInference(old)
		if err != nil {
			return nil, err
		}
		edit(i)
		return proto.Marshal(i)
	}
}

func basisOf(i *protocol.Inference) rights.Graphs { return rights.FilterOf(i.GetBasis()).Graphs() }

// Basis returns it for a state that has been fixed already. A state from before the basis last narrowed may rest on any graph.
func (s *Service) Basis(ctx context.Context, at source.CommitID) (rights.Graphs, error) {
	c, err := s.shards.Charter.CatchUp(ctx)
	if err != nil {
		return rights.AllGraphs, err
	}
	i, err := inferenceIn(c)
	if err != nil || uint64(at) < i.BasisSince {
		return rights.AllGraphs, err
	}
	return basisOf(i), nil
}

// showsTo reports whether a caller sees the inferred triples, as far as this node knows. It only chooses messages, and guards no data.
func (s *Service) showsTo(readable rights.Graphs) bool {
	i, _ := inferenceIn(s.shards.Charter.Current()) // a read reports that
	return readable.Covers(basisOf(i))
}

// premisesOf returns the graphs that a run reasons over.
func premisesOf(r *protocol.Run) rights.Graphs {
	if r.Rules == "" {
		return rights.Graphs{}
	}
	return rights.FilterOf(r.Graphs).Graphs()
}

// widenBasis adds the run's premises, and keeps an earlier attempt from narrowing the basis afterwards.
// A swarm's first run narrows it only at its end too, since `recover` may have lost the record of earlier ones.
func (l *leader) widenBasis() error {
	if !l.hasHistory() {
		return nil
	}
	premises := premisesOf(l.run)
	return l.shards.Charter.Amend(l.life, section, editing(func(i *protocol.Inference) {
		if i.Attempt <= l.run.Attempt && (i.Attempt != 0 || i.Basis != nil || !premises.IsAll()) {
			i.Basis, i.Attempt = basisOf(i).Union(premises).Filter().Message(), l.run.Attempt
		}
	}))
}

// narrowBasis follows the sweep.
func (l *leader) narrowBasis() error {
	premises := premisesOf(l.run)
	if i, err := inferenceIn(l.shards.Charter.Current()); err != nil || i.Attempt != l.run.Attempt || premises.Covers(basisOf(i)) {
		return err
	}
	since, err := l.shards.Poll(l.life)
	if err != nil {
		return err
	}
	return l.shards.Charter.Agree(l.life, section, editing(func(i *protocol.Inference) {
		if i.Attempt == l.run.Attempt {
			i.Basis, i.BasisSince = premises.Message(), since
		}
	}))
}

// patternsOf lists the graphs that a run was told to reason over, or none.
func patternsOf(r *protocol.Run) []string {
	if r.Graphs == nil {
		return nil
	}
	return rights.GraphsOf(r.Graphs).Patterns()
}
