package httpapi

import (
	"context"

	"github.com/triplemesh/triplemesh/internal/net/status"
	"github.com/triplemesh/triplemesh/internal/rights"
	"github.com/triplemesh/triplemesh/internal/sparql"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/sparql/source/restrict"
)

// restricted is a Backend within a caller's rights. It does not embed the whole one, so that a new method cannot pass unfiltered.
type restricted struct {
	whole    Backend
	caller   rights.Caller
	registry Registry
	quotas   *restrict.Quotas
}

func (b restricted) restrict(store source.Store) source.Store {
	return restrict.Store(store, b.caller.Rights, b.registry.InferredBasis)
}

// restrict holds a store that does not come from the backend to the caller's rights.
func (x *exchange) restrict(store source.Store) source.Store { return x.backend.restrict(store) }

func (b restricted) Store(via string) source.Store { return b.restrict(b.whole.Store(via)) }

func (b restricted) Engine(via string) *sparql.Engine {
	engine := *b.whole.Engine(via)
	engine.Store = b.restrict(engine.Store)
	return &engine
}

func (b restricted) Notifier() source.Notifier {
	return restrict.Notifier(b.whole.Notifier(), b.caller, b.registry.InferredBasis, b.quotas)
}

// Status leaves out what counts the quads of all graphs, and the reasons, which may quote a key.
func (b restricted) Status(ctx context.Context) (status.Swarm, error) {
	swarm, err := b.whole.Status(ctx)
	if mayInspect(b.caller) {
		return swarm, err
	}
	swarm.Reasoning = nil
	if len(swarm.Unsettled) > 0 {
		swarm.Unsettled = []string{"a caller who may read every graph is told why"}
	}
	for i := range swarm.Members {
		m := &swarm.Members[i]
		m.Entries, m.BytesMoved, m.Invite, m.Rights = status.PerIndex{}, 0, "", nil
	}
	return swarm, err
}

// Shards leaves out the sizes, and the bounds, which are terms of any graph.
func (b restricted) Shards(ctx context.Context) ([]status.Shard, error) {
	shards, err := b.whole.Shards(ctx)
	for i := 0; i < len(shards) && !b.caller.Read.IsAll(); i++ {
		shards[i].Entries, shards[i].Bounds = 0, nil
	}
	return shards, err
}
