package tidy_test

import (
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/shard/local/localtest"
	"github.com/triplemesh/triplemesh/internal/shard/shardtest"
)

func TestCopiesThatDifferAreRepaired(t *testing.T) {
	c := shardtest.New(t, 3, func(config *shard.Config) { config.Runtime = shardtest.Hasty{Runtime: config.Runtime} })
	laggard := c.Nodes[0]
	c.Plant(shardtest.Put("Sa", 5), c.Nodes[1:]...)
	unsettled := func() string {
		reasons, err := laggard.Unsettled(t.Context())
		localtest.Must(t, err)
		return strings.Join(reasons, ", ")
	}
	if got := unsettled(); got != "1 shards have copies that differ" {
		t.Fatalf("the laggard reports %q", got)
	}
	laggard.Start()
	localtest.Await(func() bool { return unsettled() == "" })
	if c.Stored(laggard, "Sa") == 0 {
		t.Error("all is reported in order, and the entry is missing")
	}
}
