package pull_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/shard/clock"
	"github.com/triplemesh/triplemesh/internal/shard/local/localtest"
	"github.com/triplemesh/triplemesh/internal/shard/shardtest"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/segment"
	"github.com/triplemesh/triplemesh/internal/storage/store"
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

func TestAReadOfChangesPullsAllVersionsOfTheChangedKeysAndNoOthers(t *testing.T) {
	c := shardtest.New(t, 2, func(config *shard.Config) {
		// Only keys with four fields keep their history.
		keeping, err := store.Open(store.Options{
			FS: vfs.NewMem(), Incarnation: config.Store.Incarnation(), Logger: config.Logger, Shapes: []segment.Shape{{Space: shardtest.Space}},
		})
		localtest.Must(t, err)
		t.Cleanup(func() { localtest.Must(t, keeping.Close()) })
		config.Store = keeping
	})
	const fields = "\x00s\x00p\x00o"
	source, puller := c.Nodes[0], c.Nodes[1]
	for _, key := range []string{"Sthere", "Shere", "Sunchanged"} {
		c.Plant(shardtest.Put(key+fields, store.Era+5), source)
	}
	c.Plant(shardtest.Put("Sthere"+fields, store.Era+20), source)
	c.Plant(shardtest.Put("Shere"+fields, store.Era+20), puller)
	_, err := puller.Call(t.Context(), puller.Peer, &protocol.Request{
		Parts: []*protocol.Part{{Shard: c.Data.Id, Spans: region.Of(c.Data.Region).Spans.Wire(), PullFrom: []*protocol.Holder{source.Self()}}},
		Op:    &protocol.Request_Read{Read: &protocol.Read{ChangedAfter: store.Era + 10}},
	})
	localtest.Must(t, err)
	view, err := puller.Store.View()
	localtest.Must(t, err)
	var got []string
	localtest.Must(t, errors.Join(view.ChangesOf(region.Of(c.Data.Region), 0, func(chain *store.Chain) bool {
		got = append(got, fmt.Sprintf("%s:%d", strings.TrimSuffix(string(chain.Key), fields), len(chain.Versions)))
		return true
	}), view.Close()))
	if want := "Shere:2 Sthere:2"; strings.Join(got, " ") != want {
		t.Errorf("the puller has the keys and numbers of versions %v, want %s", got, want)
	}
}
