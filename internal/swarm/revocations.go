package swarm

import (
	"context"

	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
)

// revocationRegister holds a private swarm's revocations, in their order.
var revocationRegister = []byte{keyspace.Records, 'v'}

// Revocations is the register of revocations, as an admit.Register.
type Revocations struct{ Shards *shard.Node }

// Read writes nothing, so a reader may call it.
func (r Revocations) Read(ctx context.Context) (value []byte, err error) {
	err = r.Shards.NewSession().Entries(ctx, region.Spans{region.Prefix(revocationRegister)}, func(e store.Entry) bool {
		if _, isValue := shard.RegisterKey(e.Key); isValue {
			value = append(value[:0], e.Value...)
		}
		return true
	})
	return value, err
}

// Change is shard.Node.Change.
func (r Revocations) Change(ctx context.Context, change func(old []byte) ([]byte, error)) ([]byte, error) {
	return r.Shards.Change(ctx, revocationRegister, change)
}
