package swarm

import (
	"context"

	"github.com/triplemesh/triplemesh/internal/index/graph"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/sparql/expr"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/subscribe"
	"github.com/triplemesh/triplemesh/protocol"
)

// subscriptions is the member's part in matching writes and keeping mailboxes.
type subscriptions struct {
	member  *Member
	service subscribe.Service
}

func (s *subscriptions) init(m *Member, config *shard.Config) {
	s.member = m
	config.Expand, config.Delivered, config.WantsSorted = subscribe.Expand, s.service.Delivered, s.service.HasChains
}

func (s *subscriptions) start(life context.Context) error {
	return s.service.Start(life, s.member.Graph(""), s.member.Hints)
}

func (s *subscriptions) serve(ctx context.Context, req *protocol.Request) *protocol.Response {
	return s.service.Serve(ctx, req.GetMail())
}

// Notifier returns the swarm's subscriptions.
func (m *Member) Notifier() source.Notifier { return &m.subscriptions.service }

// Graph returns the swarm's quads, read through the given index or through the better one.
func (m *Member) Graph(via graph.Index) graph.Store {
	return graph.Store{
		Shards: m.Shards, CompileFilter: expr.CompileFilter, Via: via,
		Statistics: &m.statistics, Watcher: &m.subscriptions.service, Combiner: &m.combiner,
	}
}
