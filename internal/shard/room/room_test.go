package room_test

import (
	"errors"
	"testing"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/shard/local/localtest"
	"github.com/triplemesh/triplemesh/internal/shard/shardtest"
	"github.com/triplemesh/triplemesh/protocol"
)

func TestTheSameRoomIsNotReservedTwice(t *testing.T) {
	c := shardtest.New(t, 1, func(config *shard.Config) { config.Disk = shard.Disk{Limit: 1000, Used: func() int64 { return 100 }} })
	n := c.Nodes[0]
	// A reservation lasts while its write does.
	first, second := n.NewWrite(), n.NewWrite()
	defer second.Abort()
	expect := func(write *shard.Write, size uint64, want bool) {
		t.Helper()
		resp, err := n.Call(t.Context(), n.Peer, &protocol.Request{Op: &protocol.Request_Reserve{Reserve: &protocol.Reserve{Write: write.Key(), Bytes: size}}})
		if err != nil || resp.Yes != want {
			t.Fatalf("write %x asked for %d bytes, and got %v (%v)", write.Key(), size, resp, err)
		}
	}
	expect(first, 500, true)
	expect(first, 600, true)
	expect(second, 600, false)
	first.Abort()
	expect(second, 600, true)
}

func TestAPutWithoutRoomIsRefused(t *testing.T) {
	c := shardtest.New(t, 1, func(config *shard.Config) { config.Disk = shard.Disk{Limit: 1000, Used: func() int64 { return 1000 }} })
	w := c.Nodes[0].NewWrite()
	localtest.Must(t, w.Add(t.Context(), []byte("Sa")))
	if _, err := shardtest.Commit(t.Context(), w); !errors.Is(err, fault.ErrNoRoom) || w.Proposed() {
		t.Errorf("the put gave %v", err)
	}
	c.Expect(c.Nodes[0], "")
}
