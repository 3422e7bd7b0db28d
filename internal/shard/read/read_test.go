package read_test

import (
	"testing"

	"github.com/triplemesh/triplemesh/internal/base/readstats"
	"github.com/triplemesh/triplemesh/internal/shard/shardtest"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
)

func TestAReadSeesWhatItsOwnHolderHasMissed(t *testing.T) {
	c := shardtest.New(t, 3, nil)
	c.Plant(shardtest.Put("Sa", 5), c.Nodes...)
	c.Plant(shardtest.Put("Sb", 6), c.Nodes[1:]...)
	c.Expect(c.Nodes[0], "Sa Sb")
}

func TestAStaleReadAnswersWithoutAMajorityAndSaysSo(t *testing.T) {
	c := shardtest.New(t, 3, nil)
	c.Plant(shardtest.Put("Sa", 5), c.Nodes...)
	c.Nodes[1].Down.Store(true)
	c.Nodes[2].Down.Store(true)
	var gaps readstats.Gaps
	entries := 0
	err := c.Nodes[0].NewStaleSession(&gaps).Entries(t.Context(), region.Of(c.Data.Region).Spans, func(store.Entry) bool {
		entries++
		return true
	})
	if err != nil || entries != 1 || gaps.Unconfirmed.Load() != 1 {
		t.Errorf("it read %d entries, with %d shards unconfirmed (%v)", entries, gaps.Unconfirmed.Load(), err)
	}
}
