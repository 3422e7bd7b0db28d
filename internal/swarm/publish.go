package swarm

import (
	"context"
	"slices"
	"time"

	"github.com/triplemesh/triplemesh/dht"
	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/protocol"
)

const (
	publishInterval = time.Second
	// republishAfter is well within the life of a record.
	republishAfter = time.Hour
	maxPublishing  = 4
)

// publishLoop keeps the DHT's records of the leaves whose first living holder is
// this node. A leaf waits one interval, so those that a load soon replaces cost nothing.
func (m *Member) publishLoop(ctx context.Context) {
	due := map[uint64]time.Time{}
	members := 0
	for run.Sleep(ctx, m.Runtime, publishInterval) == nil {
		// Records live in memory, at the members that were there when they were put.
		if alive := len(m.storageMembers()); alive >= 2*members && members < 20 {
			members = alive
			clear(due)
		}
		now, next := m.Runtime.Now(), map[uint64]time.Time{}
		var leaves []*protocol.Shard
		for _, h := range m.Shards.Holdings() {
			s := h.Shard
			first := slices.IndexFunc(s.Holders, func(h *protocol.Holder) bool { return h.Peer == m.Peer || m.Roster.Alive(h.Peer) })
			if s.Place == nil || s.Holders[first].Peer != m.Peer {
				continue
			}
			at, seen := due[s.Id]
			next[s.Id] = at
			if seen && !at.After(now) {
				leaves = append(leaves, s)
			}
		}
		errs := make([]error, len(leaves))
		run.Each(m.Runtime, len(leaves), maxPublishing, func(i int) { errs[i] = dht.Publish(ctx, m.Records, leaves[i]) })
		for i, s := range leaves {
			next[s.Id] = now.Add(republishAfter)
			if errs[i] != nil {
				next[s.Id] = now.Add(time.Minute)
				m.Logger.Debug("a leaf's record was not published", "error", errs[i])
			}
		}
		due = next
	}
}
