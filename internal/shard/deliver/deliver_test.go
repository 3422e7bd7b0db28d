package deliver_test

import (
	"bytes"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/shard/local/localtest"
	"github.com/triplemesh/triplemesh/internal/shard/shardtest"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

func TestEntriesReachAMajorityWithAHolderDown(t *testing.T) {
	c := shardtest.New(t, 3, nil)
	c.Nodes[2].Down.Store(true)
	value := bytes.Repeat([]byte("large enough to be compressed "), 1000)
	var e shard.Entries
	e.Add([]byte("Sa"), value, true)
	localtest.Must(t, c.Nodes[0].Set(t.Context(), &e, 5))
	for _, n := range c.Nodes[:2] {
		// Only what has been synced outlasts the crash.
		stored, err := localtest.OpenStore(t, n.FS.CrashClone(vfs.CrashCloneCfg{}), 0).Get([]byte("Sa"))
		if err != nil || stored.Version.Stamp() != 5 || !bytes.Equal(stored.Value, value) {
			t.Errorf("%s has version %d, with %d bytes (%v)", n.Peer, stored.Version, len(stored.Value), err)
		}
	}
}

func TestAnEntryOutsideItsShardIsRefused(t *testing.T) {
	c := shardtest.New(t, 1, nil)
	var packer store.Packer
	packer.Add(shardtest.Put("Za", 5))
	resp := c.Nodes[0].Handle(t.Context(), &protocol.Request{
		Parts: []*protocol.Part{{Shard: c.Data.Id, Entries: packer.Bytes}}, Op: &protocol.Request_Apply{Apply: &protocol.Apply{Stamp: 5}},
	})
	if resp.Error == "" || c.Stored(c.Nodes[0], "Za") != 0 {
		t.Errorf("the holder answered %v", resp)
	}
}
