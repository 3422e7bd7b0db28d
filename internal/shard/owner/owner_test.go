package owner

import (
	"errors"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/triplemesh/triplemesh/internal/shard/fitness"
	"github.com/triplemesh/triplemesh/internal/shard/local/localtest"
)

func TestAStoreServesOnlyTheSwarmThatFirstClaimedIt(t *testing.T) {
	env, s := localtest.NewEnv(t), localtest.OpenStore(t, vfs.NewMem(), 1)
	claim := func(swarm string) error {
		return Claim(env, s, fitness.New(env, s, true, env.Runtime.NewBell(), func(*fitness.Unfit) {}), nil, swarm)
	}
	localtest.Must(t, errors.Join(claim("first"), claim("first")))
	if unfit, ok := errors.AsType[*fitness.Unfit](claim("second")); !ok || unfit.Cause != fitness.Foreign {
		t.Errorf("another swarm got %v", unfit)
	}
	// The store has no shards, so it may found a new swarm.
	localtest.Must(t, errors.Join(Disown(s, Founding), claim("second")))
}
