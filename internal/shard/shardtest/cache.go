package shardtest

import (
	"context"
	"slices"
	"sync"

	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/protocol"
)

// cache is a Map of shards without cuts. It cannot search, so the router asks the members.
type cache struct {
	mu     sync.Mutex
	shards []*protocol.Shard
}

func (m *cache) Learn(s *protocol.Shard) {
	m.mu.Lock()
	defer m.mu.Unlock()
	overlaps := func(other *protocol.Shard) bool { return region.Overlap(s.Region, other.Region) }
	if !slices.ContainsFunc(m.shards, func(other *protocol.Shard) bool { return overlaps(other) && other.Generation > s.Generation }) {
		m.shards = append(slices.DeleteFunc(m.shards, overlaps), s)
	}
}

func (m *cache) At(key []byte) *protocol.Shard {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, s := range m.shards {
		if region.SpanOf(s.Region).Contains(key) {
			return s
		}
	}
	return nil
}

func (m *cache) Cover(set region.Set) (shards []*protocol.Shard, gap *region.Set) {
	for len(set.Spans) > 0 {
		s := m.At(set.Spans[0].Lo)
		if s == nil {
			return shards, &set
		}
		shards, set.Spans = append(shards, s), set.Spans.From(s.Region.Hi)
	}
	return shards, nil
}

func (*cache) Search(context.Context, region.Set, bool) ([]*protocol.Shard, int) { return nil, 0 }
