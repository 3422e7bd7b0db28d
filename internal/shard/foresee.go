package shard

import (
	"context"
	"slices"
	"time"

	"github.com/triplemesh/triplemesh/internal/storage/region"
)

const (
	// maxForeseen is the limit on a run's Sample.
	maxForeseen = 1 << 14
	// A shard made ahead of a write counts as filled, while it is not, for expectationLife,
	// and beyond that for as long as large deliveries keep arriving within bulkPause.
	expectationLife = 30 * time.Second
	bulkPause       = 15 * time.Second
)

// Arrival is the part of a large write that is about to reach one shard.
type Arrival struct {
	Holding
	// Sample is every Step-th key to be put, in order.
	Sample [][]byte
	Step   uint64
}

// foresee shows Config.Foresee where a run will land. Shards that are split and
// placed while empty need not be read or moved afterwards.
func (n *Node) foresee(ctx context.Context, entries Run) error {
	if n.Foresee == nil {
		return nil
	}
	var sample Entries
	step, err := entries.Sample(maxForeseen, func(key []byte, live bool) {
		if live {
			sample.Add(key, nil, true)
		}
	})
	if err != nil || len(sample.refs) == 0 {
		return err
	}
	space := sample.key(sample.refs[0])[:1]
	holdings, err := n.Survey(ctx, region.Set{Spans: region.Spans{region.Prefix(space)}})
	if err != nil {
		return err
	}
	parcels, err := n.address(ctx, &sample, 0)
	if err != nil {
		return err
	}
	byID := map[uint64]Holding{}
	for _, h := range holdings {
		byID[h.Shard.Id] = h
	}
	var arrivals []Arrival
	for _, p := range parcels {
		if h, surveyed := byID[p.shard.Id]; surveyed {
			arrivals = append(arrivals, Arrival{Holding: h, Sample: p.keys(), Step: uint64(step)})
		}
	}
	n.Foresee(ctx, arrivals)
	return nil
}

// expecting returns the live copies that still wait for the write they were made for.
func (n *Node) expecting() []*held {
	copies := n.copiesIn(live)
	n.mu.Lock()
	defer n.mu.Unlock()
	return slices.DeleteFunc(copies, func(c *held) bool { return c.expected == 0 })
}

func (n *Node) expireExpectations() {
	n.writing.Lock()
	arriving := n.Runtime.Now().Sub(n.lastBulk) < bulkPause
	n.writing.Unlock()
	if arriving {
		return
	}
	for _, c := range n.expecting() {
		if n.age(c) > expectationLife {
			n.writing.Lock()
			n.mu.Lock()
			c.expected = 0
			n.mu.Unlock()
			n.writing.Unlock()
		}
	}
}
