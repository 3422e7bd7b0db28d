package read_test

import (
	"errors"
	"testing"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/base/readstats"
	"github.com/triplemesh/triplemesh/internal/shard/local/localtest"
	"github.com/triplemesh/triplemesh/internal/shard/shardtest"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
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

func TestASnapshotInAnOutageLeavesOutNoWriteToItsKeys(t *testing.T) {
	c := shardtest.New(t, 4, nil)
	c.OpenHistory()
	writer, reader, others := c.Nodes[0], c.Nodes[3], c.Nodes[:3]
	halves := []*protocol.Shard{shardtest.Successor("S", "Sm", others...), shardtest.Successor("Sm", "T", reader)}
	localtest.Must(t, writer.Propose(t.Context(), []*protocol.Shard{c.Data}, halves))
	c.Expect(reader, "")
	w := writer.NewWrite()
	defer w.Abort()
	localtest.Must(t, w.Add(t.Context(), []byte("Sa")))
	_, err := shardtest.Commit(t.Context(), w)
	localtest.Must(t, err)

	for _, n := range others {
		n.Down.Store(true)
	}
	session := reader.NewSnapshot()
	found := 0
	read := func(key string) error {
		return session.Entries(t.Context(), region.Spans{region.Point([]byte(key))}, func(store.Entry) bool { found++; return true })
	}
	localtest.Must(t, read("Sz"))
	if err := session.Confirm(t.Context()); !errors.Is(err, fault.ErrUnavailable) {
		t.Errorf("confirming gave %v", err)
	}
	for _, n := range others {
		n.Down.Store(false)
	}
	if err := read("Sa"); found != 1 && !errors.Is(err, fault.ErrUnavailable) {
		t.Errorf("a read of the acknowledged key found nothing (%v)", err)
	}
}
