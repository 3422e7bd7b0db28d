package watch_test

import (
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/triplemesh/triplemesh/internal/shard/local/localtest"
	"github.com/triplemesh/triplemesh/internal/shard/shardtest"
	"github.com/triplemesh/triplemesh/protocol"
)

func TestAWatchThatHasBeenPlacedOutlastsACrash(t *testing.T) {
	c := shardtest.New(t, 1, nil)
	n := c.Nodes[0]
	localtest.Must(t, n.Watches.Place(t.Context(), &protocol.Watch{Id: 7, Boxes: []*protocol.WatchBox{{}}, Body: []byte("body")}))
	n = c.Restart(0, n.FS.CrashClone(vfs.CrashCloneCfg{}))
	if w, err := n.Watches.Get(7); string(w.GetBody()) != "body" || n.Watches.Len() != 1 {
		t.Errorf("after a crash the holder has %v (%v)", w, err)
	}
}
