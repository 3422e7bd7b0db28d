// Package dht is the Atlas index on Kademlia. Each quad is indexed under the
// hashes of its subject, predicate and object. The DHT holds no quads: its
// records are the nodes of the overflow trie, and say who holds each leaf.
//
// A node finds the leaf for a key by looking up labels of the trie, as package pht directs, and caches it.
// Records and cached leaves are only hints. Of two that overlap the higher generation wins, and a holder that is
// asked for a leaf which has been replaced names its successors. A missing record means looking again, never that there is no data.
package dht

import (
	"bytes"
	"context"
	"slices"
	"sync"

	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/pht"
	"github.com/triplemesh/triplemesh/protocol"
)

// directory is the shard.Map of one space: a cache of leaves, filled from the records.
type directory struct {
	space   pht.Space
	records Records

	mu sync.RWMutex
	// leaves are sorted and share no key.
	leaves []*protocol.Shard
}

// NewMap returns the map of a space whose shards are the leaves of tries.
func NewMap(space pht.Space, records Records) shard.Map {
	return &directory{space: space, records: records}
}

// firstEndingAfter needs the lock.
func (d *directory) firstEndingAfter(key []byte) int {
	i, _ := slices.BinarySearchFunc(d.leaves, key, func(leaf *protocol.Shard, key []byte) int {
		if bytes.Compare(leaf.Region.Hi, key) <= 0 {
			return -1
		}
		return 1
	})
	return i
}

func (d *directory) Learn(leaf *protocol.Shard) {
	d.mu.Lock()
	defer d.mu.Unlock()
	start := d.firstEndingAfter(leaf.Region.Lo)
	end := start
	for ; end < len(d.leaves) && bytes.Compare(d.leaves[end].Region.Lo, leaf.Region.Hi) < 0; end++ {
		if d.leaves[end].Generation >= leaf.Generation {
			return
		}
	}
	d.leaves = slices.Replace(d.leaves, start, end, leaf)
}

func (d *directory) At(key []byte) *protocol.Shard {
	d.mu.RLock()
	defer d.mu.RUnlock()
	return d.at(key)
}

func (d *directory) at(key []byte) *protocol.Shard {
	if i := d.firstEndingAfter(key); i < len(d.leaves) && bytes.Compare(d.leaves[i].Region.Lo, key) <= 0 {
		return d.leaves[i]
	}
	return nil
}

func (d *directory) Cover(set region.Set) (leaves []*protocol.Shard, gap *region.Set) {
	d.mu.RLock()
	defer d.mu.RUnlock()
	for key := set.Spans[0].Lo; key != nil; {
		leaf := d.at(key)
		if leaf == nil {
			return nil, &region.Set{Spans: set.Spans.From(key)}
		}
		leaves, key = append(leaves, leaf), set.Spans.FirstFrom(leaf.Region.Hi)
	}
	return leaves, nil
}

func (d *directory) Search(ctx context.Context, set region.Set, fresh bool) (found []*protocol.Shard, lookups int) {
	get := d.records.Get
	if fresh {
		get = d.records.GetBest
	}
	leaf := d.space.Lookup(set.Spans[0].Lo, fresh, func(label pht.Label) *protocol.TrieRecord {
		lookups++
		key := recordKey(label)
		value, err := get(ctx, key)
		if err != nil {
			return nil
		}
		record, _, _ := parseRecord(key, value) // a bad record is as good as none
		return record
	})
	if leaf == nil {
		return nil, lookups
	}
	return []*protocol.Shard{leaf}, lookups
}
