package commit_test

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/shard/clock"
	"github.com/triplemesh/triplemesh/internal/shard/local/localtest"
	"github.com/triplemesh/triplemesh/internal/shard/shardtest"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
)

func TestASmallWriteIsExpandedOnce(t *testing.T) {
	expansions := map[string]int{}
	c := shardtest.New(t, 3, func(config *shard.Config) {
		expand := config.Expand
		config.Expand = func(chunk []byte, out *shard.Entries) error {
			expansions[string(chunk)]++
			return expand(chunk, out)
		}
		// With a limit, the write is weighed too.
		config.Disk = shard.Disk{Limit: 1 << 30, Used: func() int64 { return 0 }}
	})
	w := c.Nodes[0].NewWrite()
	localtest.Must(t, w.Add(t.Context(), []byte("Sb Sa")))
	localtest.Must(t, w.Glance(t.Context(), region.Point([]byte("Sz")), func(e store.Entry) { t.Errorf("it read %q", e.Key) }))
	localtest.Must(t, w.Add(t.Context(), []byte("Sc")))
	localtest.Must(t, w.Commit(t.Context(), nil))
	if got := fmt.Sprint(expansions); got != "map[Sb Sa:1 Sc:1]" {
		t.Errorf("the expansions were %s", got)
	}
	c.Expect(c.Nodes[1], "Sa Sb Sc")
}

func TestAWriteOfMoreChunksThanAreKeptArrivesWhole(t *testing.T) {
	c := shardtest.New(t, 1, nil)
	w := c.Nodes[0].NewWrite()
	var keys []string
	for i := range 200 {
		keys = append(keys, fmt.Sprintf("S%03d", i))
		localtest.Must(t, w.Add(t.Context(), []byte(keys[i])))
	}
	localtest.Must(t, w.Commit(t.Context(), nil))
	c.Expect(c.Nodes[0], strings.Join(keys, " "))
}

func TestAWriteIsStampedAboveOneFromAFastClock(t *testing.T) {
	c := shardtest.New(t, 3, nil)
	ahead := clock.StampAt(time.Now().Add(time.Hour))
	c.Plant(store.Entry{Key: []byte("Sa"), Version: store.NewVersion(ahead, false)}, c.Nodes[1:]...)
	w := c.Nodes[0].NewWrite()
	localtest.Must(t, errors.Join(w.Add(t.Context(), []byte("Sa")), w.Commit(t.Context(), nil)))
	c.Expect(c.Nodes[1], "Sa")
}

func TestAnotherNodeFinishesACommittedWrite(t *testing.T) {
	c := shardtest.New(t, 3, func(config *shard.Config) {
		if config.Peer != "a" {
			return
		}
		// The first chunk is delivered, and then the coordinator can go no further.
		config.Delivered = func(context.Context, []byte, uint64) error { return errors.New("it has failed") }
	})
	var key []byte
	w := c.Nodes[0].NewWrite()
	w.Deciding = func(k []byte) error {
		key = k
		return nil
	}
	localtest.Must(t, errors.Join(w.Add(t.Context(), []byte("Sa")), w.Add(t.Context(), []byte("Sb"))))
	if err := w.Commit(t.Context(), nil); fault.OutcomeOf(err) != fault.Queued {
		t.Fatalf("the commit gave %v", err)
	}
	c.Expect(c.Nodes[1], "Sa")
	localtest.Must(t, c.Nodes[1].Finish(t.Context(), key))
	c.Expect(c.Nodes[1], "Sa Sb")
}
