package swarm

import (
	"github.com/triplemesh/triplemesh/internal/base/readstats"
	"github.com/triplemesh/triplemesh/internal/index/graph"
	"github.com/triplemesh/triplemesh/internal/index/reading"
	"github.com/triplemesh/triplemesh/internal/index/writing"
	"github.com/triplemesh/triplemesh/internal/shacl/enforce"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
)

// Graph returns the swarm's quads, read through the given index or through the better one.
func (m *Member) Graph(via reading.Index) graph.Store {
	reader := reading.Reader{Shards: m.Shards, RunsFragments: m.runsFragments, Via: via, Statistics: &m.statistics}
	return graph.Store{Reader: reader, Writer: writing.Writer{Shards: m.Shards, Subscriptions: &m.subscriptions, Constraints: enforce.Checker{Memory: m.Memory}, Combiner: &m.combiner, Reads: reader}}
}

// StaleGraph is Graph, read from whichever copies answer.
func (m *Member) StaleGraph(via reading.Index, gaps *readstats.Gaps) source.Store {
	return staleGraph{m.Graph(via), gaps}
}

type staleGraph struct {
	graph.Store
	gaps *readstats.Gaps
}

func (s staleGraph) Read() source.Snapshot { return s.ReadStale(s.gaps) }

// Notifier returns the swarm's subscriptions.
func (m *Member) Notifier() source.Notifier { return &m.subscriptions }
