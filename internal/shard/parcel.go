package shard

import (
	"bytes"
	"context"
	"fmt"
	"slices"

	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

// parcel is the packed entries that go to one shard.
type parcel struct {
	shard   *protocol.Shard
	entries []byte
}

// addresser packs entries, which come in key order, into a parcel for each shard.
type addresser struct {
	n *Node
	// packed are the parcels whose shards the keys have passed, and filling the others.
	packed  []parcel
	filling []*packing
	byShard map[uint64]*packing
	last    *packing
	// spare holds the buffers of parcels that have been sealed.
	spare [][]byte
	// size is the packed bytes so far, and unpacked those of the keys and values.
	size, unpacked int
	// missed is the space of the last key that no cached shard held.
	missed byte
}

type packing struct {
	store.Packer
	shard *protocol.Shard
	fence region.Fence
}

func (a *addresser) add(ctx context.Context, e store.Entry) error {
	if a.last != nil && bytes.Compare(e.Key, a.last.shard.Region.Hi) >= 0 {
		a.filling = slices.DeleteFunc(a.filling, func(p *packing) bool { return p == a.last })
		a.seal(a.last)
		a.last = nil
	}
	if a.last == nil || !a.last.fence.Admits(e.Key) {
		if err := a.turnTo(ctx, e.Key); err != nil {
			return err
		}
	}
	before := len(a.last.Bytes)
	a.last.Add(e)
	a.size, a.unpacked = a.size+len(a.last.Bytes)-before, a.unpacked+len(e.Key)+len(e.Value)
	return nil
}

func (a *addresser) turnTo(ctx context.Context, key []byte) (err error) {
	if len(key) == 0 || a.n.Maps[key[0]] == nil {
		return fmt.Errorf("the key %.40q lies in no space", key)
	}
	s := a.n.Maps[key[0]].At(key)
	if s == nil {
		// After two misses in a space, it pays to learn all its further shards at once.
		key = bytes.Clone(key)
		upTo := key
		if a.missed == key[0] {
			upTo = region.Prefix(key[:1]).Hi
		}
		a.missed = key[0]
		if s, err = a.n.shardAt(ctx, key, upTo); err != nil {
			return err
		}
	}
	if a.last = a.byShard[s.Id]; a.last != nil {
		return nil
	}
	a.last = &packing{shard: s, fence: region.NewFence(s.Region.Cuts)}
	if last := len(a.spare) - 1; last >= 0 {
		a.last.Bytes, a.spare = a.spare[last], a.spare[:last]
	}
	if a.byShard == nil {
		a.byShard = map[uint64]*packing{}
	}
	a.byShard[s.Id], a.filling = a.last, append(a.filling, a.last)
	return nil
}

// seal makes a parcel of a copy of the entries, since a late call may read it at any time.
func (a *addresser) seal(p *packing) {
	a.packed, a.spare = append(a.packed, parcel{p.shard, bytes.Clone(p.Bytes)}), append(a.spare, p.Bytes[:0])
	delete(a.byShard, p.shard.Id)
}

// take returns the parcels so far.
func (a *addresser) take() []parcel {
	for _, p := range a.filling {
		a.seal(p)
	}
	parcels := a.packed
	a.packed, a.filling, a.last, a.size, a.unpacked = nil, a.filling[:0], nil, 0, 0
	return parcels
}

// address packs entries with one stamp.
func (n *Node) address(ctx context.Context, e *Entries, stamp uint64) ([]parcel, error) {
	e.sort()
	a := addresser{n: n}
	for _, r := range e.refs {
		if err := a.add(ctx, store.Entry{Key: e.key(r), Version: store.NewVersion(stamp, r.live), Value: e.value(r)}); err != nil {
			return nil, err
		}
	}
	return a.take(), nil
}

// readdress packs the entries of some parcels for the shards that hold them now.
func (n *Node) readdress(ctx context.Context, packed [][]byte) ([]parcel, error) {
	a := addresser{n: n}
	err := store.Interleave(packed, func(_ int, e store.Entry) error { return a.add(ctx, e) })
	return a.take(), err
}

// keys returns copies of the parcel's keys, in order.
func (p parcel) keys() (keys [][]byte) {
	for u := store.Unpack(p.entries); u.Next(); {
		keys = append(keys, bytes.Clone(u.Key))
	}
	return keys
}
