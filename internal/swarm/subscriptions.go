package swarm

import (
	"context"

	"github.com/triplemesh/triplemesh/internal/graph"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/source"
	"github.com/triplemesh/triplemesh/internal/sparql/expr"
	"github.com/triplemesh/triplemesh/protocol"
)

// subscriptions is the member's part in matching writes and keeping mailboxes.
type subscriptions struct{ member *Member }

func (s *subscriptions) init(m *Member, _ *shard.Config) { s.member = m }

func (s *subscriptions) start(context.Context) error { return nil }

func (s *subscriptions) serve(ctx context.Context, req *protocol.Request) *protocol.Response {
	return s.member.Shards.Handle(ctx, req)
}

// Notifier returns the swarm's subscriptions.
func (m *Member) Notifier() source.Notifier { return nil }

// Graph returns the swarm's quads, read through the given index or through the better one.
func (m *Member) Graph(via graph.Index) graph.Store {
	return graph.Store{Shards: m.Shards, CompileFilter: expr.CompileFilter, Via: via}
}
