package collect_test

import (
	"errors"
	"testing"
	"time"

	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/shard/deliver"
	"github.com/triplemesh/triplemesh/internal/shard/local/localtest"
	"github.com/triplemesh/triplemesh/internal/shard/shardtest"
	"github.com/triplemesh/triplemesh/internal/storage/store"
)

func TestATombstoneGoesAndTheWriteThatItBeatStaysOut(t *testing.T) {
	c := shardtest.New(t, 1, func(config *shard.Config) {
		config.KeepTombstones, config.Runtime = time.Millisecond, shardtest.Hasty{Runtime: config.Runtime}
	})
	n := c.Nodes[0]
	c.Plant(store.Entry{Key: []byte("Sa"), Version: store.NewVersion(9, false)}, n)
	c.Plant(shardtest.Put("Sb", 5), n)
	n.Start()
	localtest.Await(func() bool { return c.Stored(n, "Sa") == 0 })

	var late shard.Entries
	late.Add([]byte("Sa"), nil, true)
	if err := n.Set(t.Context(), &late, 8); !errors.Is(err, deliver.ErrTooOld) {
		t.Errorf("the late put gave %v", err)
	}
	c.Expect(n, "Sb")
}
