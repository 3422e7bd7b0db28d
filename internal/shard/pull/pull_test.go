package pull_test

import (
	"strings"
	"testing"
	"time"

	"github.com/triplemesh/triplemesh/internal/shard/clock"
	"github.com/triplemesh/triplemesh/internal/shard/local/localtest"
	"github.com/triplemesh/triplemesh/internal/shard/shardtest"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/protocol"
)

func TestOnlyWhatDiffersIsPulled(t *testing.T) {
	c := shardtest.New(t, 2, nil)
	source, puller := c.Nodes[0], c.Nodes[1]
	pull := func() (moved uint64) {
		before := puller.BytesMoved()
		_, err := puller.Call(t.Context(), puller.Peer, &protocol.Request{
			Parts: []*protocol.Part{{Shard: c.Data.Id, Spans: region.Of(c.Data.Region).Spans.Wire(), PullFrom: []*protocol.Holder{source.Self()}}},
			Op:    &protocol.Request_Read{Read: &protocol.Read{}},
		})
		localtest.Must(t, err)
		return puller.BytesMoved() - before
	}
	old := "S" + strings.Repeat("old", 100)
	c.Plant(shardtest.Put(old, 5), source)
	pull()
	if c.Stored(puller, old) == 0 {
		t.Fatal("the old entry was not pulled")
	}
	if moved := pull(); moved != 0 {
		t.Errorf("%d bytes moved between equal copies", moved)
	}
	c.Plant(shardtest.Put("Srecent", clock.StampAt(time.Now().Add(time.Hour))), source)
	if moved := pull(); moved >= uint64(len(old)) || c.Stored(puller, "Srecent") == 0 {
		t.Errorf("%d bytes moved for one recent entry", moved)
	}
}
