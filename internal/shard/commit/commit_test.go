package commit_test

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/shard/clock"
	"github.com/triplemesh/triplemesh/internal/shard/local/localtest"
	"github.com/triplemesh/triplemesh/internal/shard/shardtest"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

// atBothLevels runs a test on a cluster of level 1, and on one of level 2.
func atBothLevels(t *testing.T, nodes int, adjust func(*shard.Config), test func(*testing.T, *shardtest.Cluster)) {
	t.Run("level 1", func(t *testing.T) { test(t, shardtest.New(t, nodes, adjust)) })
	t.Run("level 2", func(t *testing.T) {
		c := shardtest.New(t, nodes, adjust)
		c.OpenHistory()
		test(t, c)
	})
}

func write(t *testing.T, n *shardtest.Node, chunks ...string) *shard.Write {
	w := n.NewWrite()
	t.Cleanup(w.Abort)
	for _, chunk := range chunks {
		localtest.Must(t, w.Add(t.Context(), []byte(chunk)))
	}
	return w
}

func put(t *testing.T, n *shardtest.Node, chunks ...string) (stamp uint64) {
	t.Helper()
	stamp, err := shardtest.Commit(t.Context(), write(t, n, chunks...))
	localtest.Must(t, err)
	return stamp
}

func TestASmallWriteIsExpandedOnce(t *testing.T) {
	expansions := map[string]int{}
	atBothLevels(t, 3, func(config *shard.Config) {
		expand := config.Hooks.Expand
		config.Hooks.Expand = func(expansion, chunk []byte, out *shard.Entries) error {
			expansions[string(chunk)]++
			return expand(expansion, chunk, out)
		}
		// With a limit, the write is weighed too.
		config.Disk = shard.Disk{Limit: 1 << 30, Used: func() int64 { return 0 }}
	}, func(t *testing.T, c *shardtest.Cluster) {
		clear(expansions)
		put(t, c.Nodes[0], "Sb Sa", "Sc")
		c.Expect(c.Nodes[1], "Sa Sb Sc")
		if got := fmt.Sprint(expansions); got != "map[Sb Sa:1 Sc:1]" {
			t.Errorf("the expansions were %s", got)
		}
	})
}

func TestAWriteOfManyChunksArrivesWhole(t *testing.T) {
	atBothLevels(t, 1, nil, func(t *testing.T, c *shardtest.Cluster) {
		var keys []string
		for i := range 200 {
			keys = append(keys, fmt.Sprintf("S%03d", i))
		}
		put(t, c.Nodes[0], keys...)
		c.Expect(c.Nodes[0], strings.Join(keys, " "))
	})
}

func TestAWriteIsStampedAboveOneFromAFastClock(t *testing.T) {
	c := shardtest.New(t, 3, nil)
	ahead := clock.StampAt(time.Now().Add(time.Hour))
	c.Plant(store.Entry{Key: []byte("Sa"), Version: store.NewVersion(ahead, false)}, c.Nodes[1:]...)
	put(t, c.Nodes[0], "Sa")
	c.Expect(c.Nodes[1], "Sa")
}

func TestAnotherNodeFinishesACommittedWrite(t *testing.T) {
	var announced atomic.Int32
	atBothLevels(t, 3, func(config *shard.Config) {
		fails := config.Peer == "a"
		config.Hooks.Announce = func(_ context.Context, chunks []shard.Chunk) error {
			if fails {
				return errors.New("it has failed")
			}
			announced.Add(int32(len(chunks)))
			return nil
		}
	}, func(t *testing.T, c *shardtest.Cluster) {
		announced.Store(0)
		w := write(t, c.Nodes[0], "Sa", "Sb")
		if _, err := shardtest.Commit(t.Context(), w); fault.OutcomeOf(err) != fault.Queued {
			t.Fatalf("the commit gave %v", err)
		}
		localtest.Must(t, c.Nodes[1].Finish(t.Context(), w.Key()))
		c.Expect(c.Nodes[1], "Sa Sb")
		if announced.Load() != 2 {
			t.Errorf("%d chunks were announced", announced.Load())
		}
	})
}

func TestAWriteIsOvertakenOnlyByAChangeToWhatItHasRead(t *testing.T) {
	c := shardtest.New(t, 3, nil)
	c.OpenHistory()
	reads := c.Nodes[0].NewSnapshot()
	reads.Track()
	prepare := func(w *shard.Write, meanwhile string) error {
		localtest.Must(t, reads.Renew(t.Context()))
		localtest.Must(t, reads.Entries(t.Context(), region.Spans{region.Prefix([]byte("Sr"))}, func(store.Entry) bool { return true }))
		put(t, c.Nodes[1], meanwhile)
		return w.Prepare(t.Context(), shard.Terms{Notes: []*protocol.CommitNote{{}}, Chunks: 1, Reads: reads})
	}
	w := write(t, c.Nodes[0], "Sw")
	if err := prepare(w, "Sr1"); !errors.Is(err, fault.ErrOvertaken) {
		t.Fatalf("after a put among its reads, the write got %v", err)
	}
	localtest.Must(t, prepare(w, "Sx"))
	_, err := w.Commit(t.Context(), nil)
	localtest.Must(t, err)
	c.Expect(c.Nodes[2], "Sr1 Sw Sx")
}

func TestAReadPushesAWriteThatStallsAboveItself(t *testing.T) {
	c := shardtest.New(t, 3, nil)
	c.OpenHistory()
	w := write(t, c.Nodes[0], "Sa")
	localtest.Must(t, w.Prepare(t.Context(), shard.Terms{Notes: []*protocol.CommitNote{{}}, Chunks: 1}))
	at := c.Nodes[1].StampAbove(put(t, c.Nodes[1], "Sb") + 1<<20)
	keysAt := func() (keys string) {
		localtest.Must(t, c.Nodes[1].NewSnapshotAt(at).Entries(t.Context(), region.Spans{region.Prefix([]byte("S"))}, func(e store.Entry) bool {
			keys += string(e.Key)
			return true
		}))
		return keys
	}
	before := keysAt()
	stamp, err := w.Commit(t.Context(), nil)
	localtest.Must(t, err)
	if after := keysAt(); before != "Sb" || after != "Sb" || stamp <= at {
		t.Errorf("the state at %x was %q and then %q, and the write got the stamp %x", at, before, after, stamp)
	}
	c.Expect(c.Nodes[2], "Sa Sb")
}
